"""The pooled method's M step: the mean given the covariates, the two covariances, and the size of the noise."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.moments import Level, Moments
from bezime.kernels.pooled.state import Variation

# The covariances are bounded below, at these shares of the noise in a subject's mean and in a day's. Maximum likelihood
# often gives a direction a variance of zero, and would then shrink away all that the data do show of it.
LEAST_BETWEEN = 0.1
LEAST_WITHIN = 0.01


class Sums(NamedTuple):
    """Over the whole cohort."""

    moments: Moments
    regressors: Float[ndarray, "regressor regressor"]
    """The Gram matrix of a constant and the covariates."""
    departures: Float[ndarray, "regressor basis"]
    """Their products with the subjects' departures: the gradient of the likelihood in the mean and its slopes."""


class _Regression(NamedTuple):
    change: Float[ndarray, "regressor basis"]
    """To the mean, and then to its slopes."""
    length: float
    explained: Float[ndarray, "basis basis"]
    """The part of the departures' second moment that the change removes."""
    covariates: float
    """How many the subjects can tell apart."""


def maximise(variation: Variation, sums: Sums, pace: float) -> tuple[Variation, float]:
    """Take the share `pace` of the step. Also returns the whole step's squared length, in the data's own units."""
    subjects, days, pearson, freedom = sums.moments

    # The mean and its slopes on the covariates.
    regression = _next_regression(variation, sums)
    mean, slopes = variation.mean + pace * regression.change[0], variation.slopes + pace * regression.change[1:]

    # The covariance between subjects, about the new means. As in restricted likelihood, it allows for the variance
    # that fitted slopes take from the departures; otherwise every covariate would add to the shrinkage.
    taken = regression.covariates * subjects.precision / subjects.count
    centred = subjects._replace(excess=subjects.excess - regression.explained + taken)
    between, between_step = _next_covariance(centred, variation.between, variation.scale, LEAST_BETWEEN, pace)

    # The covariance between one subject's days.
    within, within_step = _next_covariance(days, variation.within, variation.scale, LEAST_WITHIN, pace)

    # The noise, which keeps its shape over the day.
    noise_factor = (pearson + 1) / (max(freedom, 0) + 1)
    noise = variation.noise * noise_factor**pace
    noise_step = len(mean) * (noise_factor - 1) ** 2

    longest_step = np.max([between_step, within_step, noise_step, regression.length])
    return variation._replace(mean=mean, slopes=slopes, between=between, within=within, noise=noise), longest_step


def _next_regression(variation: Variation, sums: Sums) -> _Regression:
    """Newton's step. Giving every subject the mean precision parts it into a small system for each regressor.

    A weak prior settles the hours that nobody observed, and a category that a bootstrap replicate lacks.
    """
    subjects, prior = sums.moments.subjects, variation.between.T / variation.scale
    gradient = sums.departures + np.vstack([variation.flat - variation.mean, -variation.slopes]) @ prior.T
    sizes, directions = np.linalg.eigh(sums.regressors / subjects.count)
    gradient, present = directions.T @ gradient, sizes > 1e-9
    curvatures = (present * sizes)[:, None, None] * subjects.precision + prior @ variation.between
    shift = np.linalg.solve(curvatures, gradient[..., None])[..., 0]
    return _Regression(
        change=directions @ shift @ variation.between.T,
        length=(shift * gradient).sum() / subjects.count,
        explained=gradient.T / np.where(present, sizes, np.inf) @ gradient / subjects.count,
        covariates=present.sum() - 1.0,
    )


def _next_covariance(
    level: Level, present: Float[ndarray, "basis basis"], scale: ndarray, least: float, pace: float
) -> tuple[Float[ndarray, "basis basis"], float]:
    """From the `present` root of a covariance to the next, with the whole step's squared length.

    EM would add `excess`, and take thousands of rounds where a variance is small. This takes the same direction in a
    metric that bounds Fisher's information from above (by Lieb's concavity theorem), so it is long but safe.
    """
    faint = 0.03 * present.T @ present / scale
    values, vectors = np.linalg.eigh(level.squared_precision / level.count + faint @ faint)
    root, inverse = ((vectors * np.maximum(values, 1e-14) ** power) @ vectors.T for power in (0.25, -0.25))
    values, vectors = np.linalg.eigh(root @ root + inverse @ level.excess @ inverse / level.count)
    values = np.maximum(values, least / (1 + least))
    step = (vectors * values) @ vectors.T - root @ root
    return present @ inverse @ np.linalg.cholesky(root @ root + pace * step), (step**2).sum()
