"""A likelihood with no scale to estimate, such as the logistic or Cox's, by Newton's method.

The Hessian need not be a sum over subjects. Each step is least squares on a few made-up rows that have the same Hessian
and gradient, so the penalty and the choice of its strength are those of `newton`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.solvers.least_squares import fit_least_squares
from bezime.kernels.solvers.newton import MOST_STEPS, one_fit, step_length
from bezime.kernels.solvers.problem import Fits, Problem, Rows

# Stop when a step promises to lower the mean deviance by less than this. That step is still taken, which leaves an
# error of about this size.
_TOLERANCE = 1e-11
# If the last step still moves the linear predictor by this much, a coefficient is diverging, as under separation.
_RUNNING_AWAY = 0.05


class Quadratic(NamedTuple):
    """The mean deviance near some coefficients."""

    root: Float[ndarray, "row column"]
    """Its cross-product is the Hessian."""
    descent: Float[ndarray, " column"]
    """Minus the gradient."""
    curvature: float
    """The subjects' mean second derivative in their own predictor."""


def maximise_likelihood(
    deviance: Callable[[ndarray], float], expand: Callable[[ndarray], Quadratic], problem: Problem
) -> Fits:
    """Both functions are of the coefficients."""
    data, wanted, roughness, near = problem
    coefficients = np.zeros(len(wanted))
    if near is not None and deviance(near[0] * wanted) < deviance(coefficients):
        coefficients = near[0] * wanted
    for _ in range(MOST_STEPS):
        quadratic = expand(coefficients)
        # For a deviance, the working response's variance is known.
        known = None if roughness is None else roughness._replace(noise=2 / quadratic.curvature)
        proposal = fit_least_squares(_working_rows(quadratic, coefficients), wanted, known)
        change = proposal.coefficients - coefficients
        if converged := ((quadratic.root @ change) ** 2).sum() <= _TOLERANCE:
            coefficients = proposal.coefficients
            break
        coefficients = coefficients + step_length(deviance, coefficients, proposal, quadratic.curvature) * change

    fits = one_fit(proposal._replace(coefficients=coefficients), deviance(coefficients), bool(converged))
    return fits._replace(unbounded=converged & (np.abs(change) * _reach(data) > _RUNNING_AWAY))


def _working_rows(quadratic: Quadratic, coefficients: ndarray) -> Rows:
    # A row of zeros stands in where no column varies.
    root = np.vstack([quadratic.root, np.zeros(len(coefficients))])
    sizes = np.linalg.norm(root, axis=0)
    sizes = np.where(sizes > 1e-150, sizes, np.inf)
    response = root @ coefficients + np.linalg.lstsq((root / sizes).T, quadratic.descent / sizes)[0]
    # Each row comes with both signs, so that the columns' variance, which scales the penalty, follows the Hessian.
    signs = np.sqrt(len(root) / quadratic.curvature) * np.array([1.0, -1.0])
    return Rows(np.kron(signs[:, None], root), np.kron(signs, response), np.ones(2 * len(root)))


def _reach(data: Rows) -> ndarray:
    """How far a unit of each coefficient can move a subject's predictor against the others', or else everyone's."""
    design = data.design[data.weights > 0]
    spread = np.ptp(design, axis=0)
    return np.where(spread > 0, spread, np.abs(design[0]))
