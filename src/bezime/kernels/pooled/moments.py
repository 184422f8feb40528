"""The sums over subjects and days that the E step hands to the M step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import solve
from bezime.kernels.pooled.two_level import Posterior, Variation, multiply_each


class Level(NamedTuple):
    """Sums over subjects, or over days."""

    count: Float[Array, "*part"]
    mean: Float[Array, "*part basis"]
    excess: Float[Array, "*part basis basis"]
    """The posterior second moment less the prior's: EM's step, and the gradient of the likelihood."""
    precision: Float[Array, "*part basis basis"]
    squared_precision: Float[Array, "*part basis basis"]


class Moments(NamedTuple):
    subjects: Level
    days: Level
    pearson: Float[Array, "*part"]
    """The sum of the bins' squared residuals, each over its variance."""
    freedom: Float[Array, "*part"]
    """What that sum would be if the noise were of the right size."""


def sum_moments(
    totals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
    belief: Posterior,
    multiplicity: Float[Array, " subject"],
) -> Moments:
    """Each subject counts `multiplicity` times."""
    identity = jnp.eye(basis.shape[1])
    subjects = _level(belief.subject_mean, identity[..., None] - belief.subject_covariance, multiplicity)

    # The days' departures, from the subject's own curve rather than from the cohort's.
    to_day_units = solve(variation.within, variation.between)
    subject_mean = to_day_units @ belief.subject_mean
    day_precision = identity[..., None, None] - belief.day_covariance
    day_mean = belief.day_mean - multiply_each(day_precision, subject_mean[:, None])
    days = _level(day_mean, day_precision, (epochs.sum(axis=2) > 0).T * multiplicity)

    # What is not known of the subject's curve is not known of the days' departures from it either.
    subject_covariance = jnp.einsum("ka,abs,lb->kls", to_day_units, belief.subject_covariance, to_day_units)
    passed_on = jnp.einsum("kads,als->klds", day_precision, subject_covariance)
    shared_variance = jnp.einsum("kads,lads->kl", passed_on * multiplicity, day_precision)

    # The residuals about each day's own curve show the noise.
    departures = jnp.einsum("bk,kds->sdb", basis @ variation.within, subject_mean[:, None] + day_mean)
    residuals = totals - epochs * (basis @ variation.mean + departures)
    pearson = residuals**2 / (jnp.maximum(epochs, 1e-12) * variation.noise)
    # A bin of much less than an epoch is a zero that was probably structural, and is that much less an observation.
    observations = multiplicity @ jnp.minimum(epochs, 1).sum(axis=(1, 2))
    parameters = jnp.trace(days.precision - shared_variance) + jnp.trace(passed_on).sum(axis=0) @ multiplicity

    return Moments(
        subjects,
        days._replace(excess=days.excess + shared_variance),
        pearson=multiplicity @ pearson.sum(axis=(1, 2)),
        freedom=observations - parameters,
    )


def _level(
    mean: Float[Array, "basis *stack"], precision: Float[Array, "basis basis *stack"], counted: Float[Array, "*stack"]
) -> Level:
    size = len(mean)
    mean, precision, counted = mean.reshape(size, -1), precision.reshape(size, size, -1), counted.ravel()
    total = precision @ counted
    squared = jnp.einsum("kan,lan->kl", precision * counted, precision)
    return Level(counted.sum(), mean @ counted, (mean * counted) @ mean.T - total, total, squared)
