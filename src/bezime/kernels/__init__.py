"""Pure JAX: arrays in, NamedTuples out. Callers switch float64 on."""
