"""Any smooth, convex loss, by Newton's method in the form of iteratively reweighted least squares.

Each step is a least-squares fit to a working response. Under a penalty each step also chooses the penalty's strength,
for that working response, as in penalised quasi-likelihood. A squared error is at its minimum after the first step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.linalg import norm

from bezime.kernels.solvers.least_squares import LeastSquares, fit_least_squares
from bezime.kernels.solvers.problem import Fits, Problem, Rows

MOST_STEPS = 100
_MOST_HALVINGS = 60
# Stop at a step this small, relative to the working response. Convergence is quadratic, so the error left is far
# smaller.
_TOLERANCE = 1e-9


class Expansion(NamedTuple):
    """Each subject's loss, and its first two derivatives in their linear predictor."""

    loss: ndarray
    slope: ndarray
    curvature: ndarray


Loss = Callable[[ndarray, ndarray], Expansion]
"""Of the linear predictor and the response, element by element."""


def minimise_loss(loss: Loss, problem: Problem) -> Fits:
    """One fit, starting from the coefficients that it is expected to be near, or else from zero."""
    data, wanted, roughness, near = problem
    # A row of no weight may be far enough out to have an infinite loss.
    data = data.only(data.weights > 0)
    shares = data.weights / data.weights.sum()

    def mean_loss(coefficients: ndarray) -> float:
        return float(shares @ loss(data.design @ coefficients, data.response).loss)

    coefficients = np.zeros(len(wanted)) if near is None else near[0] * wanted
    unknown = None if roughness is None else np.nan
    proposal, converged = LeastSquares(coefficients, wanted, data.design[:0], unknown, unknown), False
    for _ in range(MOST_STEPS):
        predictor = data.design @ coefficients
        _, slope, curvature = loss(predictor, data.response)
        response = predictor - np.divide(slope, curvature, out=np.zeros(len(slope)), where=curvature != 0)
        working = Rows(data.design, response, shares * curvature)
        if not (np.isfinite(response).all() and np.isfinite(curvature).all() and curvature.any()):
            break
        proposal = fit_least_squares(working, wanted, roughness)

        change = proposal.coefficients - coefficients
        # Not weighted by the curvature, which vanishes for subjects whose predictor is running off to infinity.
        moved = _root_mean_square(data.design @ change, shares)
        if converged := moved <= _TOLERANCE * _root_mean_square(response, working.weights):
            coefficients = proposal.coefficients
            break
        coefficients = coefficients + step_length(mean_loss, coefficients, proposal, working.weights.sum()) * change

    return one_fit(proposal._replace(coefficients=coefficients), mean_loss(coefficients), bool(converged))


def one_fit(last: LeastSquares, loss: float, converged: bool) -> Fits:
    """The result for one target, from the last working regression with the final coefficients put in it."""
    freedom, strength = (None if it is None else np.array([it]) for it in (last.freedom, last.strength))
    return Fits(last.coefficients[None], np.array([loss]), np.array([converged]), last.kept, freedom, strength)


def _root_mean_square(values: ndarray, weights: ndarray) -> float:
    """SciPy's norm, unlike NumPy's, does not overflow in squaring."""
    return float(norm(values * np.sqrt(weights / weights.sum()), check_finite=False))


@np.errstate(over="ignore", invalid="ignore")
def step_length(
    mean_loss: Callable[[ndarray], float], present: ndarray, proposal: LeastSquares, curvature: float
) -> float:
    """The whole step, or the longest of its halves that does not raise the penalised loss."""

    def objective(length: float) -> float:
        coefficients = present + length * (proposal.coefficients - present)
        return mean_loss(coefficients) + curvature / 2 * ((proposal.bends @ coefficients) ** 2).sum()

    now, length = objective(0.0), 1.0
    # Near the minimum, rounding error is all that is left to compare.
    ceiling = now + 1e-10 * abs(now)
    while not objective(length) <= ceiling and length > 2.0**-_MOST_HALVINGS:
        length /= 2
    return length
