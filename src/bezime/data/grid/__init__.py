"""The times of day: the clock, its segments, and basis functions on it."""
