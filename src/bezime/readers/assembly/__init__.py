"""`Rows` from all files put in order, on one clock, as one `Recording`."""
