"""Take out of an outcome the spread that it has only because each subject's true total is not known. In NumPy.

Regression calibration is right for a mean. But what is unknown of a total joins the outcome's error, and widens it most
for the active, so a quantile away from the median gets the wrong slope. A working model says by how much:

    outcome = location + slope × d + scale(d) × ε,

where d is the error of the total, which takes some equally likely values; the location and the log scale are linear in
the regressors; and ε has Jones and Pewsey's sinh-arcsinh distribution, with any skew and tails. It is fitted by maximum
likelihood. Each outcome is then moved to the same quantile of the distribution that it would have were d known to be
zero. Whatever the working model lacks stays in the outcomes, for the quantile regression to find, and where d hardly
matters they hardly move.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtri_exp

# The scale stays above this share of the deviation that d brings, or the likelihood would have a spike at each value.
_LEAST_SCALE = 0.3
_STEP, _SUBJECTS_AT_ONCE, _POLISHING_ROUNDS = 1e-3, 2048, 50


class Regressors(NamedTuple):
    """Columns that are orthonormal under the subjects' shares, and their derivatives in the total."""

    columns: Float[ndarray, "subject column"]
    slopes: Float[ndarray, "subject column"]


class Deconvolved(NamedTuple):
    """The outcomes, and how their error follows from that of the working model's parameters."""

    response: Float[ndarray, " subject"]
    gradient: Float[ndarray, "subject parameter"]
    influence: Float[ndarray, "subject parameter"]
    """The parameters' error is the mean of these rows, under the subjects' shares."""

    def reweighted(self, change_in_shares: Float[ndarray, " subject"]) -> Float[ndarray, " subject"]:
        """The outcomes of a bootstrap replicate, to first order."""
        return self.response + self.gradient @ (change_in_shares @ self.influence)


class _Subjects(NamedTuple):
    response: ndarray
    errors: ndarray
    least_variance: ndarray


def deconvolve(
    response: Float[ndarray, " subject"],
    errors: Float[ndarray, "subject value"],
    location: Regressors,
    scale: Regressors,
    shares: Float[ndarray, " subject"],
) -> Deconvolved | None:
    """None if the working model cannot be fitted."""
    size = 1 / (shares @ shares)
    low, high = np.quantile(response, [0.1, 0.9], weights=shares, method="inverted_cdf")
    # A wild outcome is moved as one at this distance would be, and has no more say in the model.
    tamed = (np.clip(response, low - 3 * (high - low), high + 3 * (high - low)) - low) / (high - low)
    start = (shares * tamed) @ location.columns
    if size < 2 * len(start) or not (deviation := np.sqrt(shares @ (tamed - location.columns @ start) ** 2)) > 1e-9:
        return None
    # The residuals of a fit hold only this share of any error's variance.
    errors = errors * np.sqrt(1 - len(start) / size)
    least = _LEAST_SCALE**2 * errors.var(axis=1) * (location.slopes @ start / deviation) ** 2 + 1e-3
    subjects, ones = _Subjects(tamed / deviation, errors, least), np.ones((len(response), 1))

    # The parameters reach each subject through six numbers: see `_log_likelihood`.
    edges = np.cumsum([0, len(start), scale.columns.shape[1], 1, 1])
    places = [slice(edges[it], edges[it + 1]) for it in (0, 0, 1, 1, 2, 3)]
    blocks = list(zip([*location, *scale, ones, ones], places, strict=True))
    # Weak normal priors, on all but the location.
    precision = np.where(np.arange(edges[-1]) < len(start), 1e-6, 2.0) / size

    def numbers(parameters: ndarray) -> ndarray:
        return np.stack([block @ parameters[place] for block, place in blocks])

    def by_parameter(derivatives: ndarray) -> ndarray:
        rows = np.zeros((len(response), edges[-1]))
        for (block, place), derivative in zip(blocks, derivatives, strict=True):
            rows[:, place] += derivative[:, None] * block
        return rows

    def loss(parameters: ndarray) -> tuple[float, ndarray]:
        found = _in_chunks(_log_likelihood, numbers(parameters), subjects)
        penalty = precision * parameters
        return parameters @ penalty / 2 - shares @ found[0], penalty - shares @ by_parameter(found[1:])

    def nudged(function: Callable[..., ndarray], at: ndarray, number: int) -> ndarray:
        step = _STEP * (np.arange(6) == number)[:, None] / (np.ptp(errors) if number in (1, 3) else 1)
        above, below = (_in_chunks(function, at + it, subjects) for it in (step, -step))
        return (above - below) / (2 * step.sum())

    def hessian_at(parameters: ndarray) -> ndarray:
        at, hessian = numbers(parameters), np.diag(precision)
        for number, (block, place) in enumerate(blocks):
            hessian[place] -= (block.T * shares) @ by_parameter(nudged(_log_likelihood, at, number)[1:])
        return (hessian + hessian.T) / 2

    parameters = np.append(start / deviation, np.zeros(edges[-1] - len(start)))
    parameters = minimize(loss, parameters, jac=True, method="BFGS", options={"gtol": 1e-5, "maxiter": 500}).x
    if not (np.isfinite(hessian := hessian_at(parameters)).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        return None
    # So that the result does not depend on where the search happened to stop.
    for _ in range(_POLISHING_ROUNDS):
        parameters = parameters - (step := np.linalg.solve(hessian, loss(parameters)[1]))
        if np.abs(step).max() < 1e-10:
            break
    else:
        return None

    at, unit = numbers(parameters), deviation * (high - low)
    moves = _in_chunks(_moves, at, subjects)[0]
    gradient = by_parameter(np.concatenate([nudged(_moves, at, number) for number in range(6)]))
    scores = by_parameter(_in_chunks(_log_likelihood, at, subjects)[1:])
    influence = (scores - shares @ scores) @ np.linalg.inv(hessian_at(parameters))
    return Deconvolved(response + unit * moves, unit * gradient, influence)


def _in_chunks(function: Callable[..., ndarray], numbers: ndarray, subjects: _Subjects) -> ndarray:
    chunks = [slice(first, first + _SUBJECTS_AT_ONCE) for first in range(0, numbers.shape[1], _SUBJECTS_AT_ONCE)]
    # A trial step can be far enough out to overflow. The search then takes a shorter one.
    with np.errstate(all="ignore"):
        return np.hstack([function(numbers[:, it, None], _Subjects(*(part[it] for part in subjects))) for it in chunks])


def _standardised(numbers: ndarray, subjects: _Subjects) -> tuple[ndarray, ndarray, ndarray]:
    """For each value of d: the scale, the residual in units of scale × tail weight, and asinh of its normal score."""
    location, slope, log_scale, growth, skew, log_tails = numbers
    scale = np.sqrt(np.exp(2 * (log_scale + growth * subjects.errors)) + subjects.least_variance[:, None])
    residual = (subjects.response[:, None] - location - slope * subjects.errors) / (scale * np.exp(log_tails))
    return scale, residual, (np.exp(log_tails) * (np.arcsinh(residual + skew) - np.arcsinh(skew))).clip(-50, 50)


def _log_likelihood(numbers: ndarray, subjects: _Subjects) -> Float[ndarray, "7 subject"]:
    """And its derivatives in the six numbers: location, its slope in d, log scale, its slope, skew, log tail weight."""
    scale, residual, angle = _standardised(numbers, subjects)
    skew, tails, errors = numbers[4], np.exp(numbers[5]), subjects.errors
    sinh, stretch = np.sinh(angle), 1 + (residual + skew) ** 2
    cosh = np.sqrt(1 + sinh**2)
    least = (sinh**2).min(axis=1, keepdims=True)
    densities = np.exp((least - sinh**2) / 2) * cosh / (np.sqrt(stretch) * scale)
    total = densities.sum(axis=1)

    of_angle = sinh / cosh - sinh * cosh
    of_residual = of_angle * tails / np.sqrt(stretch) - (residual + skew) / stretch
    of_location = -of_residual / (scale * tails)
    of_scale = -(1 + of_residual * residual) * (1 - subjects.least_variance[:, None] / scale**2)
    of_skew, of_tails = of_residual - of_angle * tails / np.sqrt(1 + skew**2), of_angle * angle - of_residual * residual
    parts = of_location, of_location * errors, of_scale, of_scale * errors, of_skew, of_tails
    return np.stack([np.log(total) - least[:, 0] / 2, *(np.einsum("sv,sv->s", densities, it) / total for it in parts)])


def _moves(numbers: ndarray, subjects: _Subjects) -> Float[ndarray, "1 subject"]:
    scores = np.sinh(_standardised(numbers, subjects)[2])
    # From the nearer tail, where the probability does not round to one.
    side = np.where(scores.mean(axis=1) > 0, -1.0, 1.0)
    score = side * ndtri_exp(logsumexp(log_ndtr(side[:, None] * scores), axis=1) - np.log(scores.shape[1]))
    location, _, log_scale, _, skew, log_tails = numbers[..., 0]
    scale, tails = np.sqrt(np.exp(2 * log_scale) + subjects.least_variance), np.exp(log_tails)
    error = tails * (np.sinh(np.arcsinh(score) / tails + np.arcsinh(skew)) - skew)
    return (location + scale * error - subjects.response)[None]
