"""The pooled method's EM algorithm, with M steps lengthened towards Fisher scoring's. `e_step` has the model. A round:

1. Weigh each zero by its probability of being valid.
2. E step: find the posterior of each subject's curve, and of their days' random effects.
3. Update each subject's zero-inflation, given that curve.
4. M step: improve the means, the covariances and the noise, from sums of the posterior moments.

Steps 1 to 3 are `e_step`, and step 4 is `maximise`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.e_step import LevelMoments, PosteriorMoments
from bezime.kernels.pooled.parameters import PooledParameters

# The covariances are bounded below, at these shares of the noise in a subject's mean and in a day's. Maximum likelihood
# often gives a direction a variance of zero, and would then shrink away all that the data do show of it.
LEAST_BETWEEN = 0.1
LEAST_WITHIN = 0.01
# The prior of a weekday's effect is worth so many days. In NHANES the effects are about a fifth of a day's deviation.
_PRIOR_DAYS = 10


class SufficientStatistics(NamedTuple):
    """What the E step hands to the M step, summed over the whole cohort."""

    moments: PosteriorMoments
    regressors: Float[ndarray, "regressor regressor"]
    """The Gram matrix of a constant and the covariates."""
    effects: Float[ndarray, "regressor basis"]
    """Their products with the subjects' random effects: the gradient of the likelihood in the mean and its slopes."""


class _MeanUpdate(NamedTuple):
    change: Float[ndarray, "regressor basis"]
    """To the mean, and then to its slopes."""
    length: float
    explained: Float[ndarray, "basis basis"]
    """The part of the random effects' second moment that the change removes."""
    covariates: float
    """How many the subjects can tell apart."""


class EMResult(NamedTuple):
    parameters: PooledParameters
    converged: bool
    rounds: int


def solve(
    expect: Callable[[PooledParameters], SufficientStatistics], parameters: PooledParameters, tol: float, max_iter: int
) -> EMResult:
    """Repeat the round until convergence.

    Args:
        expect: Steps 1 to 3 for the whole cohort, at any parameters.
        parameters: Where to start.
        tol: Stop once a step's squared length, relative to the size of the data, is under this.
    """
    step_size, last_length = 1.0, np.inf
    for rounds in range(1, max_iter + 1):
        sums = expect(parameters)
        try:
            with np.errstate(all="ignore"):
                updated, step_length = maximise(parameters, sums, step_size)
        except np.linalg.LinAlgError:
            step_length = np.nan
        if not np.isfinite(step_length):
            return EMResult(parameters, False, rounds)

        parameters = updated
        if step_length < tol * _strictness(sums.moments):
            return EMResult(parameters, True, rounds)
        # Faulty monitors can make whole steps circle the optimum, so slow down when a step is longer than the last.
        step_size = max(0.6 * step_size, 0.1) if step_length > last_length else min(1.05 * step_size, 1.0)
        last_length = step_length
    return EMResult(parameters, False, max_iter)


def _strictness(moments: PosteriorMoments) -> float:
    """Only repeated days tell the two covariances apart. With few, steps are short though the optimum is far."""
    repeats = moments.days.count / moments.subjects.count - 1
    return float(np.clip(2 * repeats, 0, 1) ** 3)


def maximise(
    parameters: PooledParameters, sums: SufficientStatistics, step_size: float
) -> tuple[PooledParameters, float]:
    """Take the share `step_size` of the step. Also returns the whole step's squared length, in the data's own units."""
    subjects, days, pearson, residual_df, _, _ = sums.moments

    # The mean and its slopes on the covariates.
    regression = _next_mean(parameters, sums)
    mean = parameters.mean + step_size * regression.change[0]
    slopes = parameters.mean_slopes + step_size * regression.change[1:]

    # The covariance between subjects, about the new means. As in restricted likelihood, it allows for the variance
    # that fitted slopes take from the random effects; otherwise every covariate would add to the shrinkage.
    taken = regression.covariates * subjects.reliability / subjects.count
    centred = subjects._replace(excess=subjects.excess - regression.explained + taken)
    scale = parameters.total_variance
    between, between_step = _next_covariance(centred, parameters.between_root, scale, LEAST_BETWEEN, step_size)

    # The covariance between one subject's days.
    within, within_step = _next_covariance(days, parameters.within_root, scale, LEAST_WITHIN, step_size)

    # The days of the week.
    change, weekday_step = _weekday_step(parameters, sums.moments)
    weekdays = parameters.weekday_effects + step_size * change

    # The noise, which keeps its shape over the day.
    noise_factor = (pearson + 1) / (max(residual_df, 0) + 1)
    noise = parameters.noise * noise_factor**step_size
    noise_step = len(mean) * (noise_factor - 1) ** 2

    updated = parameters._replace(mean=mean, mean_slopes=slopes, between_root=between, within_root=within, noise=noise)
    length = np.max([between_step, within_step, weekday_step, noise_step, regression.length])
    return updated._replace(weekday_effects=weekdays), length


def _weekday_step(parameters: PooledParameters, moments: PosteriorMoments) -> tuple[Float[ndarray, "7 basis"], float]:
    """Newton's, with its squared length. Contrasts say nothing of the effects' sum, so the prior keeps that at zero."""
    effects = np.linalg.solve(parameters.within_root, parameters.weekday_effects.T).T
    sizes, contrasts = np.linalg.eigh(moments.weekday_design)
    gradient = contrasts.T @ (moments.weekday_contrasts - _PRIOR_DAYS * effects)
    of_day = moments.days.reliability / moments.days.count
    curvatures = sizes[:, None, None] * of_day + _PRIOR_DAYS * np.eye(len(of_day))
    step = np.linalg.solve(curvatures, gradient[..., None])[..., 0]
    return contrasts @ step @ parameters.within_root.T, float((step * gradient).sum() / moments.days.count)


def _next_mean(parameters: PooledParameters, sums: SufficientStatistics) -> _MeanUpdate:
    """Newton's step. Giving every subject the mean reliability parts it into a small system for each regressor.

    A weak prior settles the hours that nobody observed, and a category that a bootstrap replicate lacks.
    """
    subjects, prior = sums.moments.subjects, parameters.between_root.T / parameters.total_variance
    gradient = sums.effects + np.vstack([parameters.flat_mean - parameters.mean, -parameters.mean_slopes]) @ prior.T
    sizes, directions = np.linalg.eigh(sums.regressors / subjects.count)
    gradient, present = directions.T @ gradient, sizes > 1e-9
    curvatures = (present * sizes)[:, None, None] * subjects.reliability + prior @ parameters.between_root
    shift = np.linalg.solve(curvatures, gradient[..., None])[..., 0]
    return _MeanUpdate(
        change=directions @ shift @ parameters.between_root.T,
        length=(shift * gradient).sum() / subjects.count,
        explained=gradient.T / np.where(present, sizes, np.inf) @ gradient / subjects.count,
        covariates=present.sum() - 1.0,
    )


def _next_covariance(
    level: LevelMoments, present: Float[ndarray, "basis basis"], scale: ndarray, least: float, step_size: float
) -> tuple[Float[ndarray, "basis basis"], float]:
    """From the `present` root of a covariance to the next, with the whole step's squared length.

    In units in which the covariance is I, EM would add G, the mean `excess`, and take thousands of rounds where a
    variance is small. Fisher scoring would add the Δ that solves mean(Λ Δ Λ) = G, where Λ is each one's reliability.
    This adds the Δ that solves M Δ M = G, with M² = mean(Λ²). That bounds the information from above (by Lieb's
    concavity theorem), so the step is long but safe. `root` is M's, and the bound `least` is applied to its scale.
    """
    # A little information for a direction that nobody observed, whose M would have no inverse.
    faint = 0.03 * present.T @ present / scale
    values, vectors = np.linalg.eigh(level.squared_reliability / level.count + faint @ faint)
    root, inverse = ((vectors * np.maximum(values, 1e-14) ** power) @ vectors.T for power in (0.25, -0.25))
    values, vectors = np.linalg.eigh(root @ root + inverse @ level.excess @ inverse / level.count)
    values = np.maximum(values, least / (1 + least))
    step = (vectors * values) @ vectors.T - root @ root
    return present @ inverse @ np.linalg.cholesky(root @ root + step_size * step), (step**2).sum()
