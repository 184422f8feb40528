"""Several quantiles on one design: each alone, or outward from the middle so that none cross."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.solvers.interior_point import Penalty, check_loss, minimise
from bezime.kernels.solvers.problem import Fits, Roughness, Rows
from bezime.kernels.solvers.smoothing import choose_smoothing
from bezime.kernels.solvers.whitening import whiten


def corners(
    design: Float[Array, "row column"], shares: Float[Array, " row"], varied: Bool[Array, " column"]
) -> Float[Array, "column+1 column"]:
    """The `varied` columns all at their minima, then each alone at its maximum; the others stay at their means."""
    counted = shares[:, None] > 0
    low, high = jnp.where(counted, design, jnp.inf).min(axis=0), jnp.where(counted, design, -jnp.inf).max(axis=0)
    base = jnp.where(varied, low, shares @ design)
    return jnp.concatenate([base[None], base + jnp.diag(varied * (high - low))])


def fit_quantiles(
    data: Rows,
    quantiles: Float[Array, " quantile"],
    wanted: Bool[Array, " column"],
    varied: Bool[Array, " column"] | None,
    roughness: Roughness | None = None,
) -> Fits:
    """Fit ascending `quantiles`: jointly, with corners in the `varied` columns, or each alone if that is None."""
    shares = data.weights / data.weights.sum()
    whitened = whiten(data.design, shares, wanted, roughness)
    design, transform, kept = whitened.design, whitened.transform, whitened.kept
    # The solver sees least-squares residuals of unit size, so its tolerances are relative.
    least_squares = (shares * data.response) @ design
    residuals = data.response - design @ least_squares
    scale = shares @ jnp.abs(residuals)
    standard = Rows(design, divide(residuals, scale), shares)

    smoothing = None
    if roughness is not None:
        smoothing = choose_smoothing(whitened, data.response, shares, roughness, quantiles)

    if varied is None:
        checked, importance = design[:0], shares[:0]
    else:
        extremes = corners(data.design, shares, varied) @ transform
        checked = jnp.concatenate([design, extremes])
        importance = jnp.concatenate([shares, jnp.concatenate([jnp.ones(1), varied & kept]) / 100])

    # Of two quantiles equally near the median the lower is free; the rounding stops 0.3 and 0.7 from differing.
    middle = jnp.argmin(jnp.round(jnp.abs(quantiles - 0.5), 12))

    def fit_next(solved: Array, index: Array) -> tuple[Array, Array]:
        side = jnp.sign(index - middle)
        neighbour = solved[index - side]
        constraints = Rows(side * checked, side * (checked @ neighbour), jnp.abs(side) * importance)
        level, penalty = quantiles[index], None
        if smoothing is not None:
            matrix, width, level = (part[index] for part in smoothing[:3])
            penalty = Penalty(scale * matrix, -divide(least_squares, scale), divide(width, scale))
        optimum = minimise(standard, constraints, level, neighbour, penalty)
        return solved.at[index].set(optimum.coefficients), optimum.converged

    outward = jnp.argsort(jnp.abs(jnp.arange(len(quantiles)) - middle))
    solved, converged = jax.lax.scan(fit_next, jnp.zeros((len(quantiles), len(kept))), outward)
    loss = check_loss(residuals - scale * solved @ design.T, quantiles[:, None]) @ shares
    fits = Fits((least_squares + scale * solved) @ transform.T, loss, converged[jnp.argsort(outward)], kept)
    if smoothing is None:
        return fits
    return fits._replace(freedom=smoothing.freedom, strength=smoothing.strength, width=smoothing.width)
