"""Stage two's regressions: a design, a response and weights in, coefficients out."""
