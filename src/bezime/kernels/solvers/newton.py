"""Any smooth, convex loss or likelihood, by Newton's method in the form of iteratively reweighted least squares.

Each step is a least-squares fit to a working response. Under a penalty each step also chooses the penalty's strength,
for that working response, as in penalised quasi-likelihood. A squared error is at its minimum after the first step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.linalg import norm

from bezime.kernels.solvers.least_squares import LeastSquares, fit_least_squares
from bezime.kernels.solvers.problem import Fits, Observations, RegressionProblem

_MOST_STEPS = 100
_MOST_HALVINGS = 60
# Stop at a step this small, relative to the working response. Convergence is quadratic, so the error left is far
# smaller.
_TOLERANCE = 1e-9
# A likelihood stops when a step promises to lower the mean deviance by less than this. That step is still taken, which
# leaves an error of about this size.
_LEAST_GAIN = 1e-11
# If the last step still moves the linear predictor by this much, a coefficient is diverging, as under separation.
_RUNNING_AWAY = 0.05
# A coefficient that spreads the linear predictor over this range has made some probabilities exactly 0 and 1.
_RUN_AWAY = 70


class LossDerivatives(NamedTuple):
    """Each subject's loss, and its first two derivatives in their linear predictor."""

    loss: ndarray
    slope: ndarray
    curvature: ndarray


Loss = Callable[[ndarray, ndarray], LossDerivatives]
"""Of the linear predictor and the response, element by element."""


class Quadratic(NamedTuple):
    """The mean deviance near some coefficients."""

    root: Float[ndarray, "row column"]
    """Its cross-product is the Hessian."""
    descent: Float[ndarray, " column"]
    """Minus the gradient."""
    curvature: float
    """The subjects' mean second derivative in their own predictor."""


def minimise_loss(loss: Loss, problem: RegressionProblem) -> Fits:
    """One fit, starting from the coefficients that it is expected to be near, or else from zero."""
    data, wanted, penalty, near = problem
    # A row of no weight may be far enough out to have an infinite loss.
    data = data.only(data.weights > 0)
    shares = data.weights / data.weights.sum()

    def mean_loss(coefficients: ndarray) -> float:
        return float(shares @ loss(data.design @ coefficients, data.response).loss)

    coefficients = np.zeros(len(wanted)) if near is None else near[0] * wanted
    unknown = None if penalty is None else np.nan
    proposal, converged = LeastSquares(coefficients, wanted, data.design[:0], unknown, unknown), False
    for _ in range(_MOST_STEPS):
        predictor = data.design @ coefficients
        _, slope, curvature = loss(predictor, data.response)
        response = predictor - np.divide(slope, curvature, out=np.zeros(len(slope)), where=curvature != 0)
        working = Observations(data.design, response, shares * curvature)
        if not (np.isfinite(response).all() and np.isfinite(curvature).all() and curvature.any()):
            break
        proposal = fit_least_squares(working, wanted, penalty)

        change = proposal.coefficients - coefficients
        # Not weighted by the curvature, which vanishes for subjects whose predictor is running off to infinity.
        moved = _root_mean_square(data.design @ change, shares)
        if converged := moved <= _TOLERANCE * _root_mean_square(response, working.weights):
            coefficients = proposal.coefficients
            break
        coefficients = coefficients + _step_length(mean_loss, coefficients, proposal, working.weights.sum()) * change

    return _one_fit(proposal._replace(coefficients=coefficients), mean_loss(coefficients), bool(converged))


def maximise_likelihood(
    deviance: Callable[[ndarray], float], expand: Callable[[ndarray], Quadratic], problem: RegressionProblem
) -> Fits:
    """For a likelihood with no scale to estimate, such as the logistic or Cox's, given as functions of coefficients.

    The Hessian need not be a sum over subjects. Each step is least squares on a few made-up rows that have the same
    Hessian and gradient, so the penalty and the choice of its strength are those of `minimise_loss`.
    """
    data, wanted, penalty, near = problem
    coefficients = np.zeros(len(wanted))
    if near is not None and deviance(near[0] * wanted) < deviance(coefficients):
        coefficients = near[0] * wanted
    for _ in range(_MOST_STEPS):
        quadratic = expand(coefficients)
        # For a deviance, the working response's variance is known.
        known = None if penalty is None else penalty._replace(noise=2 / quadratic.curvature)
        proposal = fit_least_squares(_working_rows(quadratic, coefficients), wanted, known)
        change = proposal.coefficients - coefficients
        if converged := ((quadratic.root @ change) ** 2).sum() <= _LEAST_GAIN:
            coefficients = proposal.coefficients
            break
        coefficients = coefficients + _step_length(deviance, coefficients, proposal, quadratic.curvature) * change

    fits = _one_fit(proposal._replace(coefficients=coefficients), deviance(coefficients), bool(converged))
    # A penalty whose strength falls with every step, or an overflow, keeps a separated fit from seeming to converge.
    distance, limit = (change, _RUNNING_AWAY) if converged else (coefficients, _RUN_AWAY)
    return fits._replace(unbounded=np.abs(distance) * _reach(data) > limit)


def _one_fit(last: LeastSquares, loss: float, converged: bool) -> Fits:
    """The result for one target, from the last working regression with the final coefficients put in it."""
    effective_df, strength = (None if it is None else np.array([it]) for it in (last.effective_df, last.strength))
    return Fits(last.coefficients[None], np.array([loss]), np.array([converged]), last.kept, effective_df, strength)


def _root_mean_square(values: ndarray, weights: ndarray) -> float:
    """SciPy's norm, unlike NumPy's, does not overflow in squaring."""
    return float(norm(values * np.sqrt(weights / weights.sum()), check_finite=False))


@np.errstate(over="ignore", invalid="ignore")
def _step_length(
    mean_loss: Callable[[ndarray], float], present: ndarray, proposal: LeastSquares, curvature: float
) -> float:
    """The whole step, or the longest of its halves that does not raise the penalised loss."""

    def objective(length: float) -> float:
        coefficients = present + length * (proposal.coefficients - present)
        return mean_loss(coefficients) + curvature / 2 * ((proposal.penalty_root @ coefficients) ** 2).sum()

    now, length = objective(0.0), 1.0
    # Near the minimum, rounding error is all that is left to compare.
    ceiling = now + 1e-10 * abs(now)
    while not objective(length) <= ceiling and length > 2.0**-_MOST_HALVINGS:
        length /= 2
    return length


def _working_rows(quadratic: Quadratic, coefficients: ndarray) -> Observations:
    # A row of zeros stands in where no column varies.
    root = np.vstack([quadratic.root, np.zeros(len(coefficients))])
    sizes = np.linalg.norm(root, axis=0)
    sizes = np.where(sizes > 1e-150, sizes, np.inf)
    response = root @ coefficients + np.linalg.lstsq((root / sizes).T, quadratic.descent / sizes)[0]
    # Each row comes with both signs, so that the columns' variance, which scales the penalty, follows the Hessian.
    signs = np.sqrt(len(root) / quadratic.curvature) * np.array([1.0, -1.0])
    return Observations(np.kron(signs[:, None], root), np.kron(signs, response), np.ones(2 * len(root)))


def _reach(data: Observations) -> ndarray:
    """How far a unit of each coefficient can move a subject's predictor against the others', or else everyone's."""
    design = data.design[data.weights > 0]
    spread = np.ptp(design, axis=0)
    return np.where(spread > 0, spread, np.abs(design[0]))
