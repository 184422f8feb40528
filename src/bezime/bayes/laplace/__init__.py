"""The "modular" and "joint" models: an asymmetric Laplace likelihood, and a posterior, for each quantile."""
