"""The pooled method's arithmetic. `e_step` states the model, and `em.solve` fits it.

The work on the subjects' days is JAX, for a block of subjects of a fixed size. So it compiles once, whatever the
cohort's size or the formula, and only a few blocks are ever in memory. The small algebra around it is NumPy.
"""
