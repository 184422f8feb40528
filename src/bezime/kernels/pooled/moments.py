"""The sums over subjects and days that the E step hands to the M step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.pooled.expectation import Beliefs
from bezime.kernels.pooled.state import Model


class Level(NamedTuple):
    """Sums over subjects, or over days."""

    count: Float[Array, ""]
    excess: Float[Array, "basis basis"]
    """The posterior second moment less the prior's: EM's step, and the gradient of the likelihood."""
    precision: Float[Array, "basis basis"]
    squared_precision: Float[Array, "basis basis"]


class Moments(NamedTuple):
    subjects: Level
    days: Level
    pearson: Float[Array, ""]
    """The sum of the bins' squared residuals, each over its variance."""
    freedom: Float[Array, ""]
    """What that sum would be if the noise were of the right size."""


def sum_moments(
    totals: Float[Array, "subject day bin"], beliefs: Beliefs, model: Model, multiplicity: Float[Array, " subject"]
) -> Moments:
    """The sums that the M step needs, with each subject counted `multiplicity` times."""
    state, epochs, (subject_mean, subject_covariance, day_mean, day_precision) = beliefs
    size = subject_mean.shape[1]
    precision = jnp.eye(size) - subject_covariance
    subjects = _level(multiplicity.sum(), subject_mean[:, None], precision[:, :, None], multiplicity)
    days = _level(multiplicity @ (epochs.sum(axis=2) > 0).sum(axis=1), day_mean, day_precision, multiplicity)

    # What is not known of the subject's curve is not known of the days' departures from it either.
    doubt = model.to_day_units @ (subject_covariance * multiplicity[:, None, None]) @ model.to_day_units.T
    passed_on = doubt @ day_precision.reshape(len(doubt), size, -1)
    shared_variance = passed_on.reshape(-1, size).T @ day_precision.reshape(-1, size)

    # The residuals about each day's own curve show the noise.
    departures = day_mean @ model.functions.T
    residuals = totals - epochs * ((state.coefficients @ model.basis.T)[:, None] + departures)
    pearson = residuals**2 / (jnp.maximum(epochs, 1e-12) * model.noise)
    # A bin of much less than an epoch is a zero that was probably structural, and is that much less an observation.
    observations = multiplicity @ jnp.minimum(epochs, 1).sum(axis=(1, 2))
    parameters = jnp.trace(days.precision - shared_variance + subjects.precision)

    days = days._replace(excess=days.excess + shared_variance)
    return Moments(subjects, days, multiplicity @ pearson.sum(axis=(1, 2)), observations - parameters)


def _level(
    count: Float[Array, ""],
    mean: Float[Array, "subject part basis"],
    precision: Float[Array, "subject basis part basis"],
    multiplicity: Float[Array, " subject"],
) -> Level:
    def second_moment(rows: Array) -> Array:
        weighted = rows.reshape(len(rows), -1) * multiplicity[:, None]
        return weighted.reshape(-1, rows.shape[-1]).T @ rows.reshape(-1, rows.shape[-1])

    total = jnp.tensordot(multiplicity, precision, 1).sum(axis=1)
    return Level(count, second_moment(mean) - total, total, second_moment(precision))
