"""The one pass over the raw counts. No round of Algorithm 1 needs them again.

Times are laid out as segment × slot. A slot that only pads a short segment holds the time -1.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Real, UInt, UInt8

from bezime.kernels.arithmetic import split_missing
from bezime.kernels.pointwise import count_days


class DaySummaries(NamedTuple):
    projections: Float[Array, "subject day segment direction"]
    """Each day on a frame that spans every basis under consideration, so that one pass serves them all."""
    zeros: UInt[Array, "subject segment slot"]
    observed: UInt8[Array, "subject day segment byte"]
    """Which slots were observed, a bit each."""


def summarise_days(
    values: Real[Array, "subject day time"],
    slots: Int[Array, "segment slot"],
    frame: Float[Array, "segment slot direction"],
) -> DaySummaries:
    subjects, days, times = values.shape
    if slots.size == times:
        values = values.reshape(subjects, days, *slots.shape)
    else:
        missing = jnp.nan if jnp.issubdtype(values.dtype, jnp.floating) else -1
        values = jnp.where(slots >= 0, values[..., slots], missing)

    def project(segment: Array) -> Array:
        return split_missing(values[:, :, segment])[0].reshape(subjects * days, -1).astype(float) @ frame[segment]

    # A segment at a time, so that its float64 copy stays in the processor's cache.
    projections = jax.lax.map(project, jnp.arange(len(slots))).reshape(len(slots), subjects, days, -1)
    return DaySummaries(
        projections=jnp.moveaxis(projections, 0, 2),
        zeros=count_days(values == 0),
        observed=jnp.packbits(split_missing(values)[1], axis=3),
    )
