"""Activity, the clock, bases, segments, and subjects matched to a formula."""
