"""The pooled method's model and its EM algorithm. Start with `em.solve`.

All the work on the subjects' days is one JAX program, `expectation.e_step`, for a block of subjects of a fixed size. So
it compiles once, whatever the cohort's size or the formula, and no more than a few blocks are ever in memory. The small
algebra around it is NumPy.
"""
