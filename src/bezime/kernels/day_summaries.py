"""The one pass over the raw counts. No round of a method needs them again.

Times are laid out as segment × slot. A slot that only pads a short segment holds the time -1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real, UInt, UInt8

from bezime.kernels.arithmetic import count_days, divide, split_missing, sums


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
    values = _by_slot(values, slots)
    return DaySummaries(
        projections=_project(lambda part: split_missing(part)[0].astype(float), values, frame),
        zeros=count_days(values == 0),
        observed=jnp.packbits(split_missing(values)[1], axis=3),
    )


def summarise_bins(
    values: Real[Array, "subject day time"], slots: Int[Array, "segment slot"], frame: Float[Array, "segment slot part"]
) -> dict[str, Real[Array, "subject day segment part"]]:
    """For each bin that the frame marks out: the total, and how many epochs were zero and how many were not."""
    (segments, length, parts), are_even = frame.shape, slots.size == values.shape[2]
    values = _by_slot(values, slots)
    if are_even and not length % parts:
        # Bins of one length need no frame, and are summed several times as fast without it.
        by_bin = values.reshape(*values.shape[:2], segments, parts, -1)
        known = split_missing(by_bin)[0]
        # Single precision holds every whole number up to 2²⁴, and halves what a cohort's totals take.
        kind = jnp.float32 if values.dtype == jnp.int16 and by_bin.shape[4] <= 2**9 else jnp.float64
        terms = known.astype(kind), (by_bin == 0).astype(jnp.uint16), (known != 0).astype(jnp.uint16)
        return dict(zip(("totals", "zeros", "others"), sums(terms, axis=4), strict=True))

    def count(flags: Callable[[Array], Array]) -> Array:
        return _project(lambda part: flags(part).astype(jnp.float32), values, frame).round().astype(jnp.uint16)

    return {
        "totals": _project(lambda part: split_missing(part)[0].astype(float), values, frame),
        "zeros": count(lambda part: part == 0),
        "others": count(lambda part: split_missing(part)[0] != 0),
    }


def _by_slot(values: Array, slots: Array) -> Real[Array, "subject day segment slot"]:
    if slots.size == values.shape[2]:
        return values.reshape(*values.shape[:2], *slots.shape)
    return jnp.where(slots >= 0, values[..., slots], jnp.nan if jnp.issubdtype(values.dtype, jnp.floating) else -1)


def _project(
    transform: Callable[[Array], Array], values: Array, frame: Array
) -> Float[Array, "subject day segment direction"]:
    subjects, days, segments, _ = values.shape

    def project(segment: Array) -> Array:
        part = transform(values[:, :, segment]).reshape(subjects * days, -1)
        return part @ frame[segment].astype(part.dtype)

    # A segment at a time, so that its copy in floats stays in the processor's cache.
    return jnp.moveaxis(jax.lax.map(project, jnp.arange(segments)).reshape(segments, subjects, days, -1), 0, 2)


def totals(values: Real[Array, "subject day time"]) -> dict[str, Array]:
    """For each subject and time, the number of days observed and the sum over them."""
    known, observed = split_missing(values)
    return {"days": count_days(observed), "total": known.sum(axis=1, dtype=float)}


def interpolate(values: Float[Array, " time"], known: Bool[Array, " time"]) -> Float[Array, " time"]:
    """Bridge the times at which nobody was observed with straight lines, and extend the ends level."""
    index = jnp.arange(len(values))
    before = jax.lax.cummax(jnp.where(known, index, -1))
    after = jax.lax.cummin(jnp.where(known, index, len(values)), reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == len(values), before, after)
    return values[before] + divide(index - before, after - before) * (values[after] - values[before])
