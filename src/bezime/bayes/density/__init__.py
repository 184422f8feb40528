"""The "density" model: one distribution of the outcome given the true curve, from which every quantile is read."""
