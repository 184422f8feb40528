"""Stage two: quantile regression on the curves, with its bands and tests."""
