"""How far a pooled curve may lie from the truth.

In units of the subjects' habits, let C be a subject's posterior covariance and Λ = I − C their reliability.
Their curve's error has three parts:

    C Λ         the noise of their days that gets through;
    C C         the part of their habit that shrinkage takes away;
    C Λ̄⁻¹ C     times a small share, from the error of the cohort's parameters (as in Prasad and Rao).

Active people vary more, between days and within them, and their habits differ more. So each of the first two parts is
multiplied by a power of the subject's level, which the cohort shows. The curves themselves are left as they are:
giving the active less weight would tie each weight to the subject's own error, which biases the curves downwards and
leaves confounding in θ.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, root

from bezime.correction.by_subject import read_rows
from bezime.correction.measurement_model import LEAST_LEVEL, VarianceFunction
from bezime.correction.pooled.fitted import PooledFit
from bezime.data.recordings.ragged import Ragged
from bezime.kernels.pooled.influence import unshrinking
from bezime.kernels.pooled.parameters import day_weights

LARGEST_POWER = 3.0


class _Factors(NamedTuple):
    """Each subject's, for the first part and for the second."""

    noise: np.ndarray
    habit: np.ndarray


def standard_errors(fit: PooledFit, rows: slice | list[int], posterior_alone: bool) -> np.ndarray:
    """Subjects × times. With `posterior_alone` the error is C, with no allowance for the rest."""
    functions = fit.layout.basis @ fit.parameters.habit_root
    covariance = posterior = fit.covariance(rows)
    fine = np.full(len(posterior), fit.fine_variance)
    if not posterior_alone:
        factors = read_rows(_factors(fit), rows)
        covariance = _own_error(posterior, factors) + _error_of_parameters(fit, posterior, factors, rows)
        fine *= factors.habit
    products = (functions[:, :, None] * functions[:, None]).reshape(len(functions), -1)
    return np.sqrt(covariance.reshape(len(covariance), -1) @ products.T + fine[:, None])


def variance_factors(fit: PooledFit) -> np.ndarray:
    metric, (noise, habit) = fit.parameters.habit_root.T @ fit.cohort.gram @ fit.parameters.habit_root, _factors(fit)
    of_habit = fit.map_covariance(lambda it: np.tensordot(it @ it, metric) / np.tensordot(it, metric))
    return noise * (1 - of_habit) + habit * of_habit


def _own_error(posterior: np.ndarray, factors: _Factors) -> np.ndarray:
    """The first two parts, from subjects × basis × basis of C."""
    squared = posterior @ posterior
    return factors.noise[:, None, None] * (posterior - squared) + factors.habit[:, None, None] * squared


def _factors(fit: PooledFit) -> _Factors:
    residuals, days, parameters = fit.findings.residuals, fit.findings.days, fit.parameters
    weights = fit.cohort.weights
    if not fit.parameters.nonnegative:
        # A measure that can be negative has no level for its variance to follow.
        return _Factors(np.ones(len(weights)), np.ones(len(weights)))

    coordinates, to_level = fit.coefficients, fit.layout.basis.mean(axis=0)
    levels = fit.levels
    log_levels = np.log(levels / np.average(levels, weights=weights) + LEAST_LEVEL)
    bins = residuals.bins * day_weights(days.holding(days.flat[:, 1] > 0).sums())
    noise, power = _grow(log_levels, residuals.scatter, 1.0, 0.0, weights * bins, LARGEST_POWER)

    # Compare subjects by the shape of their random effect from the expected curve, with its level projected out. A
    # random effect in level would grow with the level by construction.
    level = parameters.habit_reliability @ parameters.habit_root.T @ to_level
    shape = np.eye(len(level)) - np.outer(level, level) / (level @ level)
    effects = (coordinates - fit.prior_means) @ np.linalg.inv(parameters.habit_root).T

    def expected_squares(posterior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.eye(len(level)) - posterior
        return np.tensordot(own @ own, shape), np.tensordot(own @ posterior, shape)

    of_habit, of_noise = fit.map_covariance(expected_squares)
    habit, _ = _grow(log_levels, ((effects @ shape) ** 2).sum(axis=1), of_habit, noise * of_noise, weights, power)
    return _Factors(noise, habit)


def _grow(
    log_levels: np.ndarray,
    squares: np.ndarray,
    growing: np.ndarray | float,
    fixed: np.ndarray | float,
    weights: np.ndarray,
    largest: float,
) -> tuple[np.ndarray, float]:
    """A gamma regression, in which the `squares` have the mean `fixed` + `growing` × a constant × levelᵖ.

    Returns each subject's levelᵖ, scaled to a mean of one, and the power p.
    """
    shares = weights / weights.sum()
    regressors = np.column_stack([np.ones(len(shares)), log_levels - shares @ log_levels])

    def deviance(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        grown = growing * np.exp(regressors @ parameters)
        mean = grown + fixed + 1e-12
        return shares @ (np.log(mean) + squares / mean), (shares * grown * (mean - squares) / mean**2) @ regressors

    bounds, closely = [(-10, 10), (0, largest)], {"ftol": 1e-14, "gtol": 1e-10}
    found = minimize(deviance, [0.0, largest / 2], jac=True, bounds=bounds, options=closely).x
    # Where that search stops turns on rounding error, in the eighth digit. The gradient's root does not.
    with np.errstate(all="ignore"):
        exact = root(lambda it: deviance(it)[1], found, options={"xtol": 1e-14}).x
    power = exact[1] if 0 < found[1] < largest and np.abs(exact - found).max() < 1e-5 else found[1]
    factors = np.exp(power * regressors[:, 1])
    return factors / (shares @ factors), power


def _error_of_parameters(
    fit: PooledFit, posterior: np.ndarray, factors: _Factors, rows: slice | list[int]
) -> np.ndarray:
    covariates, weights = fit.cohort.covariates, fit.cohort.weights
    inverse = unshrinking(fit.parameters.habit_reliability)
    # The error of the estimated mean enters by the subject's leverage, (1 + ‖z‖²) / n. That of the estimated
    # covariances enters twice, because it also makes the posterior covariance C too small.
    shares = (1 + (covariates[rows] ** 2).sum(axis=1) + 2 * len(inverse) * factors.noise) / weights.sum()
    return shares[:, None, None] * (posterior @ inverse @ posterior)


def learn_variance_function(fit: PooledFit) -> VarianceFunction:
    """For the uncertainty of a curve's overall level, in which the noise of single epochs matters less.

    If the variance of a subject's days is a power of their true level, the posterior variance of that level is the same
    power of its posterior mean. That is exact for Poisson and gamma days under conjugate priors, and log-normal.
    """
    if not fit.parameters.nonnegative:
        # A measure that can be negative has no level for its variance to follow.
        return VarianceFunction(0.0, 1.0, 1.0)
    whole_days, levels = fit.findings.days, fit.levels
    weights = fit.cohort.weights
    mean = float(np.average(levels, weights=weights))
    departures, precisions = np.asarray(whole_days.flat).T
    days = whole_days.holding((levels[whole_days.owners] + departures) / mean)
    power = variance_power(days, precisions, weights)
    return VarianceFunction(power, mean, float(np.average(_relative(levels, mean) ** power, weights=weights)))


def variance_power(levels: Ragged, precisions: np.ndarray, weights: np.ndarray) -> float:
    """The power of a subject's true level with which their days' variance grows, from the days' `levels`.

    A day that is high by chance raises both the subject's mean and their variance, which would overstate the power.
    So each day in turn serves as an instrument for the others: the power is by how much their variance rises with
    that day's logarithm, over by how much their mean does, each as a share of its average.
    """
    days, owners = levels.flat, levels.owners

    def over_days(values: np.ndarray) -> np.ndarray:
        return levels.holding(values).sums()[owners]

    total = np.maximum(over_days(precisions), np.finfo(float).tiny)
    means = over_days(precisions * days) / total
    squares, dof = precisions * (days - means) ** 2, over_days(precisions > 0) - 1
    own_share = np.minimum(precisions / total, 1 - 1e-9)
    other_means = means - own_share * (days - means) / (1 - own_share)
    if weights @ (dof[levels.starts] > 1) > weights @ (dof[levels.starts] == 1):
        instruments, counts = days, weights[owners] * day_weights(dof + 1) * precisions * (dof > 1)
        variances = (over_days(squares) - squares / (1 - own_share)) / np.maximum(dof - 1, 1)
    else:
        # Most subjects have only two days, so none can be set aside as an instrument. The subject's own mean serves
        # instead, which is valid if the days are Poisson or gamma.
        instruments, counts, other_means = means, (weights / levels.lengths)[owners] * (dof > 0), means
        variances = over_days(squares) / np.maximum(dof, 1)
    rise_in_variance, rise_in_level = (
        _relative_rise(values, np.log(_relative(instruments, 1.0)), counts)
        for values in (variances, _relative(other_means, 1.0))
    )
    return float(np.clip(rise_in_variance / rise_in_level, 0, LARGEST_POWER)) if rise_in_level > 0 else 0.0


def _relative_rise(values: np.ndarray, instruments: np.ndarray, counts: np.ndarray) -> float:
    """The covariance of the values with the instruments, over the mean of the values."""
    if (total := (counts * values).sum()) <= 0:
        return 0.0
    return (counts * values * (instruments - np.average(instruments, weights=counts))).sum() / total


def _relative(levels: np.ndarray, mean: float) -> np.ndarray:
    return np.maximum(levels, 0) / mean + LEAST_LEVEL
