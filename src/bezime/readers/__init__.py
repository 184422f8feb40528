"""Files to Activity. `registry.py` lists the formats, and `format.py` says what a format is."""
