"""Results in sentences: what `summary` prints, and what the report quotes."""
