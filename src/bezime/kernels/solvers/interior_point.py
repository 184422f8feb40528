"""Weighted quantile regression under linear inequalities, by the Frisch–Newton interior point method.

This is Mehrotra's predictor–corrector on the linear programme of Portnoy and Koenker (1997), with the constraints of
Koenker and Ng (2005). Weights multiply the barrier as well as the loss, so a weight of 2 follows the very path of a
repeated row, and rows of weight 0 are padding. Columns should be of like scale: `whitening` sees to that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.linear import cholesky, solve_cholesky
from bezime.kernels.solvers.problem import Rows

_GAP = 1e-12
_BOLD_STEPS = 40
_MOST_STEPS = 300
_TO_BOUNDARY = 0.9995


class Penalty(NamedTuple):
    """Half the quadratic form in the coefficients' distance from the centre."""

    matrix: Float[Array, "column column"]
    centre: Float[Array, " column"]
    width: Float[Array, ""]
    """The check loss is averaged over residuals within half of this, which rounds its kink."""


class Optimum(NamedTuple):
    coefficients: Float[Array, " column"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


class _Point(NamedTuple):
    """Each of the three primal vectors is complementary to the dual vector in the same place."""

    coefficients: Float[Array, " column"]
    primal: tuple[Array, Array, Array]
    """The residuals' positive and negative parts, and the constraints' slack."""
    dual: tuple[Array, Array, Array]
    """One minus the rank scores, the rank scores, and the constraints' multipliers."""


def check_loss(residuals: Float[Array, "*shape"], quantile: Float[Array, "..."]) -> Float[Array, "*shape"]:
    return residuals * (quantile - (residuals < 0))


def minimise(
    data: Rows,
    constraints: Rows,
    quantile: Float[Array, ""],
    start: Float[Array, " column"],
    penalty: Penalty | None = None,
) -> Optimum:
    """Minimise the weighted check loss, plus any penalty. A column of zeros keeps its starting coefficient."""
    weights = (data.weights, data.weights, constraints.weights)
    width = 0.0 if penalty is None else penalty.width
    total_weight = sum(weight.sum() for weight in weights)

    def gap(primal: tuple[Array, ...], dual: tuple[Array, ...]) -> Array:
        return jnp.stack([w @ (p * d) for w, p, d in zip(weights, primal, dual, strict=True)]).sum() / total_weight

    def reach(values: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
        """The longest step, up to 1, that keeps `values` positive."""
        shrinking = jnp.stack([(-c / v).max(initial=0.0) for v, c in zip(values, changes, strict=True)]).max()
        return _TO_BOUNDARY / jnp.maximum(shrinking, _TO_BOUNDARY)

    def advance(point: _Point, change: _Point) -> _Point:
        primal, dual = reach(point.primal, change.primal), reach(point.dual, change.dual)
        if penalty is not None:
            # The penalty puts the coefficients into the dual equations, which unequal steps would then break.
            primal = dual = jnp.minimum(primal, dual)
        return _Point(
            point.coefficients + primal * change.coefficients,
            jax.tree.map(lambda value, by: value + primal * by, point.primal, change.primal),
            jax.tree.map(lambda value, by: value + dual * by, point.dual, change.dual),
        )

    def violation(point: _Point) -> Array:
        return constraints.design @ point.coefficients - constraints.response - point.primal[2]

    def step(state: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, _, steps = state
        (above, below, slack), (rest, rank, multiplier) = point.primal, point.dual
        curvature, stiffness = 1 / (above / rest + below / rank + width), multiplier / slack
        hessian = _gram(data.design, data.weights * curvature) + _gram(
            constraints.design, constraints.weights * stiffness
        )
        restoring = jnp.zeros_like(start)
        if penalty is not None:
            hessian, restoring = hessian + penalty.matrix, penalty.matrix @ (penalty.centre - point.coefficients)
        # Where the optimum is a whole edge the matrix tends to a singular one.
        diagonal = jnp.diag(hessian)
        factor = cholesky(hessian + jnp.diag(1e-14 * diagonal + (diagonal == 0)))
        violated = violation(point)

        def direction(aims: tuple[Array, ...]) -> _Point:
            """The Newton step that changes each complementary product by its aim."""
            pull = aims[1] / rank - aims[0] / rest
            push = (aims[2] - multiplier * violated) / slack
            gradient = (data.weights * (rank - (1 - quantile) + curvature * pull)) @ data.design
            gradient += (constraints.weights * (multiplier + push)) @ constraints.design + restoring
            move = solve_cholesky(factor, gradient)
            ranks = curvature * (pull - data.design @ move)
            slacks = constraints.design @ move + violated
            primal = ((aims[0] + above * ranks) / rest, (aims[1] - below * ranks) / rank, slacks)
            dual = (-ranks, ranks, (aims[2] - multiplier * slacks) / slack)
            primal, dual = (
                tuple(jnp.where(w > 0, v, 0) for w, v in zip(weights, part, strict=True)) for part in (primal, dual)
            )
            return _Point(move, primal, dual)

        products = jax.tree.map(jnp.multiply, point.primal, point.dual)
        predictor = direction(jax.tree.map(jnp.negative, products))
        now, trial = gap(point.primal, point.dual), advance(point, predictor)
        centre = now * (gap(trial.primal, trial.dual) / now) ** 3
        # Mehrotra's correction can cycle for ever after a predictor that was cut short. Scaled by the steps that
        # were really possible, it cannot outweigh the centring.
        trust = jnp.where(
            steps < _BOLD_STEPS, 1.0, reach(point.primal, predictor.primal) * reach(point.dual, predictor.dual)
        )
        aims = jax.tree.map(
            lambda product, p, d: centre - product - trust * p * d, products, predictor.primal, predictor.dual
        )
        point = advance(point, direction(aims))
        feasible = (jnp.abs(violation(point)) * (constraints.weights > 0)).max(initial=0.0) < 1e-10
        return point, feasible & (gap(point.primal, point.dual) < _GAP), steps + 1

    residuals = data.response - data.design @ start - width * (0.5 - quantile)
    offset = 0.1
    above, below = jnp.maximum(residuals, 0) + offset, jnp.maximum(-residuals, 0) + offset
    slack = jnp.maximum(constraints.design @ start - constraints.response, 0) + 1.0
    ones = jnp.ones_like(residuals)
    first = _Point(start, (above, below, slack), (quantile * ones, (1 - quantile) * ones, 0.01 / slack))
    point, converged, steps = jax.lax.while_loop(
        lambda state: ~state[1] & (state[2] < _MOST_STEPS) & jnp.isfinite(state[0].coefficients).all(),
        step,
        (first, jnp.array(False), jnp.array(0)),
    )
    return Optimum(point.coefficients, converged, steps)


def _gram(design: Float[Array, "row column"], weights: Float[Array, " row"]) -> Float[Array, "column column"]:
    return (design.T * weights) @ design
