"""Stage two, for any outcome and any terms: the estimate, its bands, tests, folds and the choice of K."""
