"""How large a formula may be. Each limit is far above real use, and docs/formulas.md states them all."""

MOST_CHARACTERS = 50_000
MOST_TOKENS = 5_000
"""Names, operators and brackets. A call such as `log(age + 1)` counts once."""
MOST_NESTED_CALLS = 30
MOST_ORDER = 10
"""Of an interaction: the variables that it joins. It is also the highest power of a sum of terms."""
MOST_BARE_CATEGORIES = 7
"""Categorical variables in an interaction that lacks its lower-order terms. Each more takes five times as long."""
MOST_PRODUCTS = 100_000
"""Pairs of terms multiplied in expanding the formula, before repeats are dropped."""
MOST_COLUMNS = 2_000
"""Of the covariates' matrix. No formula has fewer columns than terms, so it bounds the terms too."""
MOST_DEGREE = 100
"""Of a polynomial or a spline."""
MOST_LISTED = 10_000
"""Values in a vector such as `1:5` or `seq(0, 1, by=0.1)`."""
