"""What the checks and notices need to know of the counts. It is taken in the same launch as the method's summaries."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Real

from bezime.kernels.arithmetic import count_days, divide, split_missing, sums

# Enough times of day to tell a dispersion of 1 from one of 3, at a small part of the cost of using them all.
_DISPERSION_TIMES = 48
_WEAR_TIMES = 96


class Tally(NamedTuple):
    """Each subject's."""

    observed: Int[Array, " subject"]
    """The number of days on which anything was observed."""
    active: Int[Array, " subject"]
    """And anything but zeros."""
    largest: Real[Array, " subject"]
    fractional: Bool[Array, " subject"]
    """Whether the subject has a value that is not a count."""
    dispersion: Float[Array, " subject"]
    """Variance over mean of the positive values at one time on different days: 1 or less for a Poisson."""
    total: Float[Array, " subject"]
    """The sum of all the subject's values."""


class Coverage(NamedTuple):
    """At which times of day there are values."""

    seen: Bool[Array, " time"]
    """For anyone."""
    days: Real[Array, "subject sampled"]
    """On how many days, at every `wear_stride`-th time."""


def tally(values: Real[Array, "subject day time"]) -> tuple[Tally, Bool[Array, "subject day"]]:
    """Also the days on which anything was observed."""
    known, observed = split_missing(values)
    if jnp.issubdtype(values.dtype, jnp.floating):
        largest, totals = _largest_and_sum(jnp.where(observed, values, -jnp.inf), known, -np.inf)
        days, active = largest > -jnp.inf, (known != 0).any(axis=2)
        fractional = (known != jnp.abs(jnp.floor(known))).any(axis=(1, 2))
    else:
        largest, totals = _largest_and_sum(values, known, -1.0)
        days, active, fractional = largest >= 0, largest > 0, jnp.zeros(len(values), bool)
    found = Tally(
        days.sum(axis=1), active.sum(axis=1), largest.max(axis=1), fractional, _dispersion(known), totals.sum(axis=1)
    )
    return found, days


def coverage(values: Real[Array, "subject day time"]) -> Coverage:
    days = count_days(split_missing(values)[1])
    return Coverage(days.any(axis=0), days[:, :: wear_stride(values.shape[2])])


def wear_stride(times: int) -> int:
    """Short enough to place a change in wear to within a quarter of an hour."""
    return max(times // _WEAR_TIMES, 1)


def _largest_and_sum(values: Array, known: Array, lowest: float) -> tuple[Array, Array]:
    """Of each day, in one pass."""
    starts = np.array(lowest, values.dtype), np.zeros((), np.float64)

    def combine(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.maximum(left[0], right[0]), left[1] + right[1]

    return jax.lax.reduce((values, known.astype(float)), starts, combine, (2,))


def _dispersion(known: Real[Array, "subject day time"]) -> Float[Array, " subject"]:
    amounts = jnp.maximum(known[..., :: max(known.shape[2] // _DISPERSION_TIMES, 1)], 0).astype(float)
    days, total, squares = sums(((amounts > 0).astype(float), amounts, amounts**2), axis=1)
    pearson, dof = sums((divide(days * squares, total) - total, jnp.maximum(days - 1, 0)), axis=1)
    return divide(pearson, dof, jnp.nan)
