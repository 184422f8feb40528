"""The sums over subjects and days that the E step hands to the M step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import solve
from bezime.kernels.pooled.state import Bins
from bezime.kernels.pooled.two_level import Posterior, Variation, day_departures, prior_mean


class Level(NamedTuple):
    """Sums over subjects, or over days."""

    count: Float[Array, "*part"]
    excess: Float[Array, "*part basis basis"]
    """The posterior second moment less the prior's: EM's step, and the gradient of the likelihood."""
    precision: Float[Array, "*part basis basis"]
    squared_precision: Float[Array, "*part basis basis"]


class Moments(NamedTuple):
    subjects: Level
    days: Level
    regressors: Float[Array, "*part regressor regressor"]
    """The Gram matrix of a constant and the covariates."""
    departures: Float[Array, "*part regressor basis"]
    """Their products with the subjects' departures: the gradient of the likelihood in the mean and its slopes."""
    pearson: Float[Array, "*part"]
    """The sum of the bins' squared residuals, each over its variance."""
    freedom: Float[Array, "*part"]
    """What that sum would be if the noise were of the right size."""


def sum_moments(
    bins: Bins,
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
    belief: Posterior,
    multiplicity: Float[Array, " subject"],
) -> Moments:
    """Each subject counts `multiplicity` times."""
    identity = jnp.eye(basis.shape[1])
    subjects = _level(belief.subject_mean, identity[..., None] - belief.subject_covariance, multiplicity)
    regressors = jnp.pad(bins.covariates, ((0, 0), (1, 0)), constant_values=1.0)

    day_mean, day_precision = day_departures(belief, variation)
    days = _level(day_mean, day_precision, (epochs.sum(axis=2) > 0).T * multiplicity)

    # What is not known of the subject's curve is not known of the days' departures from it either.
    to_day_units = solve(variation.within, variation.between)
    subject_covariance = jnp.einsum("ka,abs,lb->kls", to_day_units, belief.subject_covariance, to_day_units)
    passed_on = jnp.einsum("kads,als->klds", day_precision, subject_covariance)
    shared_variance = jnp.einsum("kads,lads->kl", passed_on * multiplicity, day_precision)

    # The residuals about each day's own curve show the noise.
    subject_mean = to_day_units @ belief.subject_mean
    departures = jnp.einsum("bk,kds->sdb", basis @ variation.within, subject_mean[:, None] + day_mean)
    residuals = bins.totals - epochs * ((prior_mean(bins.covariates, variation) @ basis.T)[:, None] + departures)
    pearson = residuals**2 / (jnp.maximum(epochs, 1e-12) * variation.noise)
    # A bin of much less than an epoch is a zero that was probably structural, and is that much less an observation.
    observations = multiplicity @ jnp.minimum(epochs, 1).sum(axis=(1, 2))
    parameters = jnp.trace(days.precision - shared_variance) + jnp.trace(passed_on).sum(axis=0) @ multiplicity

    return Moments(
        subjects,
        days._replace(excess=days.excess + shared_variance),
        regressors=(regressors.T * multiplicity) @ regressors,
        departures=(regressors.T * multiplicity) @ belief.subject_mean.T,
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
    return Level(counted.sum(), (mean * counted) @ mean.T - total, total, squared)
