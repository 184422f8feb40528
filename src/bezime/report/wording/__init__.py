"""Numbers, labels and phrases as a reader sees them, and the titled sections that hold them."""
