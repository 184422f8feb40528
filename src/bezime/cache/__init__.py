"""The folder in which JAX keeps compiled kernels between processes."""
