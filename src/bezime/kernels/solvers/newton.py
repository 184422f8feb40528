"""Any smooth, convex loss, by Newton's method in the form of iteratively reweighted least squares.

Each step is a least-squares fit to a working response. Under a penalty each step also chooses the penalty's strength,
for that working response, as in penalised quasi-likelihood. A squared error is at its minimum after the first step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.solvers.least_squares import LeastSquares, fit_least_squares
from bezime.kernels.solvers.problem import Fits, Roughness, Rows

Loss = Callable[[Array, Array], Array]
"""From the linear predictor and the response to each subject's loss, element by element."""

_MOST_STEPS = 100
_MOST_HALVINGS = 60
# Of a step's size, relative to the working response's. Convergence is quadratic, so the error left is far smaller.
_TOLERANCE = 1e-9


class Slopes(NamedTuple):
    """The first two derivatives of each subject's loss in their linear predictor."""

    first: Float[Array, "*shape"]
    second: Float[Array, "*shape"]


class _Search(NamedTuple):
    coefficients: Float[Array, " column"]
    kept: Bool[Array, " column"]
    freedom: Float[Array, ""] | None
    strength: Float[Array, ""] | None
    converged: Bool[Array, ""]
    steps: Array


def slopes(loss: Loss, predictor: Float[Array, "*shape"], response: Float[Array, "..."]) -> Slopes:
    gradient = jax.grad(lambda at: loss(at, response).sum())
    return Slopes(*jax.jvp(gradient, (predictor,), (jnp.ones_like(predictor),)))


def minimise_loss(loss: Loss, data: Rows, wanted: Bool[Array, " column"], roughness: Roughness | None) -> Fits:
    """One fit, starting from coefficients of zero."""
    shares, counted = data.weights / data.weights.sum(), data.weights > 0

    def mean_loss(coefficients: Array) -> Array:
        # A row of no weight may be far enough out to have an infinite loss.
        return shares @ jnp.where(counted, loss(data.design @ coefficients, data.response), 0.0)

    def step(last: _Search) -> _Search:
        predictor = data.design @ last.coefficients
        first, second = (jnp.where(counted, part, 0.0) for part in slopes(loss, predictor, data.response))
        working = Rows(data.design, predictor - divide(first, second), shares * second)
        proposal = fit_least_squares(working, wanted, roughness)

        change = proposal.coefficients - last.coefficients
        # Not weighted by the curvature, which vanishes for subjects whose predictor is running off to infinity.
        moved = shares @ (data.design @ change) ** 2
        converged = moved <= _TOLERANCE**2 * (working.weights @ working.response**2) / working.weights.sum()
        length = _step_length(mean_loss, last.coefficients, proposal, working.weights.sum())
        coefficients = last.coefficients + jnp.where(converged, 1.0, length) * change
        return _Search(coefficients, proposal.kept, proposal.freedom, proposal.strength, converged, last.steps + 1)

    def unfinished(search: _Search) -> Array:
        return ~search.converged & (search.steps < _MOST_STEPS) & jnp.isfinite(search.coefficients).all()

    unknown = None if roughness is None else jnp.array(0.0)
    start = _Search(jnp.zeros(len(wanted)), wanted, unknown, unknown, jnp.array(False), jnp.array(0))
    end = jax.lax.while_loop(unfinished, step, start)
    return Fits(
        end.coefficients[None],
        mean_loss(end.coefficients)[None],
        end.converged[None],
        end.kept,
        None if end.freedom is None else end.freedom[None],
        None if end.strength is None else end.strength[None],
    )


def _step_length(
    mean_loss: Callable[[Array], Array], present: Array, proposal: LeastSquares, curvature: Array
) -> Float[Array, ""]:
    """The whole step, or the longest of its halves that does not raise the penalised loss."""

    def objective(length: Array) -> Array:
        coefficients = present + length * (proposal.coefficients - present)
        return mean_loss(coefficients) + curvature / 2 * ((proposal.bends @ coefficients) ** 2).sum()

    now = objective(jnp.array(0.0))
    # Near the minimum, rounding error is all that is left to compare.
    ceiling = now + 1e-10 * jnp.abs(now)
    return jax.lax.while_loop(
        lambda length: ~(objective(length) <= ceiling) & (length > 2.0**-_MOST_HALVINGS),
        lambda length: length / 2,
        jnp.array(1.0),
    )
