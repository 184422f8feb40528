"""Results as labelled arrays and tables."""
