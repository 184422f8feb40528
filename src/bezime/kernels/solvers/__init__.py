"""Stage two's regressions: a design, a response and weights in, coefficients out.

They are NumPy. Their shapes change with every formula, and compiling for one would take far longer than solving it.
"""
