"""Arrays in, NamedTuples out. The work on subjects' days is JAX, for which callers switch float64 on."""
