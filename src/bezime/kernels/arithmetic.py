"""Small pieces of arithmetic that several kernels share."""

from functools import reduce
from operator import add, mul

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Real

_LONGEST_WRITTEN_OUT = 32


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: ArrayLike = 0.0) -> Array:
    """The quotient, or `otherwise` where the denominator is zero."""
    empty = jnp.asarray(denominator) == 0
    return jnp.where(empty, otherwise, jnp.asarray(numerator, float) / jnp.where(empty, 1.0, denominator))


def sums(terms: tuple[Array, ...], axis: int) -> tuple[Array, ...]:
    """Several sums in one pass, so that what their terms share is computed once and never stored."""
    nothing = tuple(np.zeros((), term.dtype) for term in terms)
    return jax.lax.reduce(terms, nothing, lambda left, right: tuple(map(jnp.add, left, right)), (axis,))


def add_up(*factors: Array, axis: int) -> Array:
    """The sum of the `factors`' product along a short axis, written out term by term.

    On a CPU XLA vectorises that, but takes many times as long to reduce any axis other than the last.
    """
    length = factors[0].shape[axis]
    if length > _LONGEST_WRITTEN_OUT:
        return reduce(mul, factors).sum(axis=axis)
    terms = (
        reduce(mul, (jax.lax.index_in_dim(factor, index, axis, keepdims=False) for factor in factors))
        for index in range(length)
    )
    return reduce(add, terms)


def split_missing(values: Real[Array, "*shape"]) -> tuple[Real[Array, "*shape"], Bool[Array, "*shape"]]:
    """Compact values (NaN or -1 for missing) as the values with 0 in their gaps, and where they were observed."""
    observed = ~jnp.isnan(values) if jnp.issubdtype(values.dtype, jnp.floating) else values >= 0
    return jnp.where(observed, values, 0), observed


def count_days(flags: Bool[Array, "subject day *time"]) -> Real[Array, "subject *time"]:
    return flags.sum(axis=1, dtype=jnp.uint8 if flags.shape[1] < 256 else jnp.uint32)
