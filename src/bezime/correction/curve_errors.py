"""How far a pooled curve may lie from the truth.

In units of the subjects' departures, let C be a subject's posterior covariance and Λ = I − C their reliability. Their
curve's error has three parts:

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
from scipy.optimize import minimize

from bezime.correction.by_subject import map_rows, read_rows
from bezime.correction.conditioning import covariates_and_weights
from bezime.correction.curves import Correction
from bezime.correction.day_scores import gram
from bezime.kernels.pooled.influence import unshrinking

# As a share of the cohort's mean level. Added to each level, it leaves some noise to those who hardly move.
LEAST_LEVEL = 0.1
LARGEST_POWER = 3.0


class _Factors(NamedTuple):
    """Each subject's, for the first part and for the second."""

    noise: np.ndarray
    habit: np.ndarray


def standard_errors(correction: Correction, rows: slice | list[int] = slice(None)) -> np.ndarray:
    """Subjects × times."""
    uncertainty, functions = correction.uncertainty, correction.layout.basis @ correction.result.population["between"]
    covariance = posterior = read_rows(uncertainty.covariance, rows)
    fine = np.full(len(posterior), uncertainty.fine_variance)
    if not correction.is_from_format_1:
        factors = read_rows(_factors(correction), rows)
        covariance = _own_error(posterior, factors) + _error_of_parameters(correction, posterior, factors, rows)
        fine *= factors.habit
    products = (functions[:, :, None] * functions[:, None]).reshape(len(functions), -1)
    return np.sqrt(covariance.reshape(len(covariance), -1) @ products.T + fine[:, None])


def variance_factors(correction: Correction) -> np.ndarray:
    """For each subject: their curve's mean squared error, over what it would be if they varied as much as is usual."""
    posterior, root = np.asarray(correction.uncertainty.covariance), correction.result.population["between"]
    metric = root.T @ gram(correction.layout.basis) @ root
    return np.tensordot(_own_error(posterior, _factors(correction)), metric) / np.tensordot(posterior, metric)


def _own_error(posterior: np.ndarray, factors: _Factors) -> np.ndarray:
    """The first two parts, from subjects × basis × basis of C."""
    squared = posterior @ posterior
    return factors.noise[:, None, None] * (posterior - squared) + factors.habit[:, None, None] * squared


def _factors(correction: Correction) -> _Factors:
    uncertainty, population = correction.uncertainty, correction.result.population
    _, weights = covariates_and_weights(correction.cohort.summaries, len(uncertainty.scatter))
    if not correction.never_negative:
        # A measure that can be negative has no level for its variance to follow.
        return _Factors(np.ones(len(weights)), np.ones(len(weights)))

    coordinates, to_level = correction.result.subjects.coordinates, correction.layout.basis.mean(axis=0)
    levels = correction.levels
    log_levels = np.log(levels / np.average(levels, weights=weights) + LEAST_LEVEL)
    noise, power = _grow(log_levels, uncertainty.scatter, 1.0, 0.0, weights * uncertainty.bins, LARGEST_POWER)

    # Compare subjects by the shape of their departure from the expected curve, with its level projected out. A
    # departure in level would grow with the level by construction.
    level = population["reliability"] @ population["between"].T @ to_level
    shape = np.eye(len(level)) - np.outer(level, level) / (level @ level)
    departures = (coordinates - correction.prior_means) @ np.linalg.inv(population["between"]).T

    def expected_squares(posterior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = np.eye(len(level)) - posterior
        return np.tensordot(own @ own, shape), np.tensordot(own @ posterior, shape)

    of_habit, of_noise = map_rows(expected_squares, uncertainty.covariance)
    habit, _ = _grow(log_levels, ((departures @ shape) ** 2).sum(axis=1), of_habit, noise * of_noise, weights, power)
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
    power = minimize(deviance, [0.0, largest / 2], jac=True, bounds=bounds, options=closely).x[1]
    factors = np.exp(power * regressors[:, 1])
    return factors / (shares @ factors), power


def _error_of_parameters(
    correction: Correction, posterior: np.ndarray, factors: _Factors, rows: slice | list[int]
) -> np.ndarray:
    covariates, weights = covariates_and_weights(correction.cohort.summaries, len(correction.cohort.ids))
    inverse = unshrinking(correction.result.population["reliability"])
    # The error of the estimated mean enters by the subject's leverage, (1 + ‖z‖²) / n. That of the estimated
    # covariances enters twice, because it also makes the posterior covariance C too small.
    shares = (1 + (covariates[rows] ** 2).sum(axis=1) + 2 * len(inverse) * factors.noise) / weights.sum()
    return shares[:, None, None] * (posterior @ inverse @ posterior)
