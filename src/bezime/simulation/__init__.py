"""The paper's designs, metrics and tables."""
