"""The pooled method's model and its EM algorithm. Start with `em.solve`.

The work on the subjects' days is JAX, in `expectation`, `moments` and `start`, for a block of subjects of a fixed size.
So it compiles once, whatever the cohort's size or the formula, and only a few blocks are ever in memory. The small
algebra around it is NumPy.
"""
