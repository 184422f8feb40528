"""The paper's methods. The library's own is in `correction.pooled`."""
