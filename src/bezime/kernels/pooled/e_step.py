"""The pooled method's model, and the E step that gives each subject's posterior under it. In coefficients on the basis,

    a day's curve = mean + covariates @ mean_slopes + weekday_effects[weekday] + between_root @ u + within_root @ v,

where u is the subject's random effect and v the day's, both of mean zero and unit variance. A subject's days are taken
to be independent given u, and `persistence` then splits u into what lasts and what does not. With the covariates in the
model, the posterior mean is the best linear predictor (BLUP) of the curve given the days and covariates, which is what
regression calibration needs.

Days come as totals over short bins of time. A bin's mean has the curves' sum as its expectation and `noise / epochs`
as its variance, so a bin that was not observed needs no special case, and a zero counts as an epoch by its probability
of being valid.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy import ndarray

from bezime.kernels.arithmetic import add_up
from bezime.kernels.linear import invert_each
from bezime.kernels.pooled.day_reliability import DayReliability, change_units
from bezime.kernels.pooled.parameters import Bins, Gaps, SubjectEstimates, WorkingParameters, over_rows
from bezime.kernels.pooled.weeks import DAYS
from bezime.kernels.zero_inflation import CEILING, maximise_poisson


class RandomEffects(NamedTuple):
    """The posterior of the subjects' random effects u, and of their days' v."""

    subject_mean: Float[Array, "row basis"]
    subject_covariance: Float[Array, "row basis basis"]
    day_mean: Float[Array, "row day basis"]
    day_reliability: DayReliability


class Expectations(NamedTuple):
    """What the E step finds of each subject."""

    state: SubjectEstimates
    totals: Float[Array, "row day bin"]
    """Less the effect of the day of the week."""
    epochs: Float[Array, "row day bin"]
    """Those that were taken to be valid."""
    posterior: RandomEffects


def e_step(
    bins: Bins, expected: Float[Array, "row basis"], last: SubjectEstimates, working: WorkingParameters
) -> Expectations:
    """Steps 1 to 3 of `em`, for one block of subjects.

    Args:
        expected: Each subject's `prior_mean`, from their covariates.
        last: The previous round's estimates, by which the zeros are weighed.
    """
    # Step 1: weigh the zeros.
    epochs = valid_epochs(bins, working, last)

    # Step 2: the posterior.
    totals = bins.totals - epochs * working.weekday_effects[bins.weekdays]
    posterior = random_effects(totals, epochs, bins.gaps, expected, working, bins.owners)
    curves = expected + posterior.subject_mean @ working.between_root.T

    # Step 3: update the zero-inflation.
    zero_inflation = update_zero_inflation(bins, working, curves, last.zero_inflation)

    return Expectations(SubjectEstimates(curves, zero_inflation), totals, epochs, posterior)


def random_effects(
    totals: Float[Array, "row day bin"],
    epochs: Float[Array, "row day bin"],
    gaps: Gaps,
    expected: Float[Array, "row basis"],
    working: WorkingParameters,
    owners: Int[Array, " row"] | None = None,
) -> RandomEffects:
    """`expected` is each subject's `prior_mean`."""
    to_day_units, identity = working.to_day_units, jnp.eye(expected.shape[1])

    # Each day alone, as if the subject's curve were the expected one: a Bayesian regression of its bins on the basis.
    residuals = totals - epochs * (expected @ working.basis.T)[:, None]
    products = residuals @ (working.functions / working.noise[:, None])
    day_reliability = DayReliability.of(epochs, gaps, working)
    alone = products - day_reliability.times(products)

    # Then the subject, with the days' random effects integrated out. Their evidence adds up over days.
    precision, evidence = (over_rows(part, owners) for part in (day_reliability.over_days(), add_up(alone, axis=1)))
    subject_covariance = invert_each((identity + change_units(precision, to_day_units.T)).T).T
    subject_mean = (subject_covariance * (evidence @ to_day_units)[:, None]).sum(axis=2)

    # Then each day again, from the subject's own curve.
    own = jnp.broadcast_to((subject_mean @ to_day_units.T)[:, None], alone.shape)
    return RandomEffects(subject_mean, subject_covariance, alone - day_reliability.times(own), day_reliability)


def valid_epochs(bins: Bins, working: WorkingParameters, state: SubjectEstimates) -> Float[Array, "row day bin"]:
    """The epochs that are surely valid, and each zero's probability of being so."""
    if bins.zeros is None or state.zero_inflation is None:
        return bins.epochs.astype(float)
    rates = working.zero_rates(state.coefficients).reshape(len(bins.zeros), *bins.zeros.shape[2:])
    valid = (1 - state.zero_inflation[..., None]) * jnp.exp(-rates)
    probability = jnp.where(working.zeros_structural, 0.0, valid / (state.zero_inflation[..., None] + valid))
    return bins.epochs + (bins.zeros * probability[:, None]).reshape(bins.epochs.shape)


def share_of_zeros(bins: Bins) -> Float[ndarray, "row segment"] | None:
    """In NumPy: where the zero-inflation starts."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs, bins.owners)
    return np.minimum(zeros.sum(axis=2) / np.maximum(observations, 1), CEILING)


def update_zero_inflation(
    bins: Bins,
    working: WorkingParameters,
    coefficients: Float[Array, "row basis"],
    last: Float[Array, "row segment"] | None,
) -> Float[Array, "row segment"] | None:
    """The maximum of the likelihood, given the subjects' curves, as in step 3 of the paper's algorithm."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs, bins.owners)
    return maximise_poisson(zeros, observations, working.zero_rates(coefficients).reshape(zeros.shape), last)


def _zero_counts(
    zeros: Array | ndarray, others: Array | ndarray, owners: Array | ndarray | None
) -> tuple[Array | ndarray, Array | ndarray]:
    """The zeros in each subject's segments × parts, and all the observations in each segment."""
    zeros, others = (over_rows(part.sum(axis=1, dtype=float), owners) for part in (zeros, others))
    return zeros, (zeros + others.reshape(zeros.shape)).sum(axis=2)


class LevelMoments(NamedTuple):
    """Sums over subjects, or over days."""

    count: Float[Array, ""]
    excess: Float[Array, "basis basis"]
    """The posterior second moment less the prior's: EM's step, and the gradient of the likelihood."""
    reliability: Float[Array, "basis basis"]
    squared_reliability: Float[Array, "basis basis"]


class PosteriorMoments(NamedTuple):
    """The moments of the random effects at both levels, and of the residuals, summed over subjects."""

    subjects: LevelMoments
    days: LevelMoments
    pearson: Float[Array, ""]
    """The sum of the bins' squared residuals, each over its variance."""
    residual_df: Float[Array, ""]
    """What that sum would be if the noise were of the right size."""
    weekday_design: Float[Array, "7 7"]
    weekday_contrasts: Float[Array, "7 basis"]
    """The normal equations for the days' random effects on the days of the week, within subjects."""


def sum_moments(
    bins: Bins,
    expectations: Expectations,
    working: WorkingParameters,
    for_subjects: Float[Array, " row"],
    for_days: Float[Array, " row"],
) -> PosteriorMoments:
    """The sums that the M step needs, with each row's subject counted so many times, and each of its days."""
    state, totals, epochs, (subject_mean, subject_covariance, day_mean, day_reliability) = expectations
    size, seen = subject_mean.shape[1], epochs.sum(axis=2) > 0
    reliability = jnp.eye(size) - subject_covariance
    matrices, for_matrices = day_reliability.matrices, day_reliability.by_matrix(for_days)
    subjects = _level(for_subjects.sum(), _squares(subject_mean[:, None], for_subjects), reliability, for_subjects)
    days = _level(for_days @ seen.sum(axis=1), _squares(day_mean, for_days), matrices, for_matrices)

    # What is not known of the subject's curve is not known of the days' random effects from it either.
    variance = change_units(subject_covariance, working.to_day_units) * for_days[:, None, None]
    passed_on = day_reliability.by_matrix(variance) @ matrices
    shared_variance = passed_on.reshape(-1, size).T @ matrices.reshape(-1, size)

    # The residuals about each day's own curve show the noise.
    own = state.coefficients[:, None] + day_mean @ working.within_root.T
    residuals = totals - epochs * (own @ working.basis.T)
    pearson = residuals**2 / (jnp.maximum(epochs, 1e-12) * working.noise)
    # A bin of much less than an epoch is a zero that was probably structural, and is that much less an observation.
    observations = for_days @ jnp.minimum(epochs, 1).sum(axis=(1, 2))
    of_subjects = (for_days * (for_subjects > 0)) @ jnp.trace(reliability, axis1=1, axis2=2)
    residual_df = observations - jnp.trace(days.reliability - shared_variance) - of_subjects

    days = days._replace(excess=days.excess + shared_variance)
    by_weekday = _weekday_sums(bins, seen, day_mean, for_days)
    return PosteriorMoments(subjects, days, for_days @ pearson.sum(axis=(1, 2)), residual_df, *by_weekday)


def _weekday_sums(
    bins: Bins, seen: Bool[Array, "row day"], day_mean: Float[Array, "row day basis"], for_days: Float[Array, " row"]
) -> tuple[Float[Array, "7 7"], Float[Array, "7 basis"]]:
    """Only a subject's own days are compared: those who are seen at weekends may be more active on every day."""
    indicators = ((bins.weekdays[..., None] == jnp.arange(DAYS)) & seen[..., None]).astype(float)
    counts = over_rows(indicators.sum(axis=1), bins.owners)
    centred = indicators - (counts / jnp.maximum(counts.sum(axis=1, keepdims=True), 1))[:, None]
    weighted = (centred * (for_days[:, None] * indicators.sum(axis=2))[..., None]).reshape(-1, DAYS).T
    return weighted @ indicators.reshape(-1, DAYS), weighted @ day_mean.reshape(-1, day_mean.shape[2])


def _level(
    count: Float[Array, ""],
    squared_means: Float[Array, "basis basis"],
    reliability: Float[Array, "stack basis basis"],
    multiplicity: Float[Array, " stack"],
) -> LevelMoments:
    total = jnp.tensordot(multiplicity, reliability, 1)
    return LevelMoments(count, squared_means - total, total, _squares(reliability, multiplicity))


def _squares(
    vectors: Float[Array, "stack part basis"], multiplicity: Float[Array, " stack"]
) -> Float[Array, "basis basis"]:
    """The sum of their outer products."""
    size = vectors.shape[2]
    return (vectors * multiplicity[:, None, None]).reshape(-1, size).T @ vectors.reshape(-1, size)
