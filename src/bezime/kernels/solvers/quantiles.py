"""Several quantiles on one design: each alone, or outward from the middle so that none cross."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.linear import invert_triangle, qr_triangle
from bezime.kernels.solvers.interior_point import Penalty, Rows, check_loss, minimise
from bezime.kernels.solvers.smoothing import choose_smoothing

# A column is taken to be redundant when those before it leave less than this share of its length.
REDUNDANT = 1e-9


class Whitened(NamedTuple):
    """`design @ transform` has orthonormal columns, and zeros in place of those that are not `kept`."""

    transform: Float[Array, "column column"]
    kept: Bool[Array, " column"]


class QuantileFits(NamedTuple):
    coefficients: Float[Array, "quantile column"]
    loss: Float[Array, " quantile"]
    """The weighted mean check loss."""
    converged: Bool[Array, " quantile"]
    kept: Bool[Array, " column"]
    """False for a column whose coefficient was set to zero, because it was not wanted or was redundant."""
    freedom: Float[Array, " quantile"] | None = None
    """Of a penalised fit: the effective number of coefficients."""


class Roughness(NamedTuple):
    differences: Float[Array, "bend column"]
    """The sum of squares of this matrix times the coefficients is penalised. Its singular values lie around 1."""
    subjects: Float[Array, ""]
    """Their effective number, given their weights."""
    freedom: Float[Array, " quantile"] | None = None
    """The effective number of the wanted columns' coefficients, if it is not to be chosen from the data."""


def whiten(
    design: Float[Array, "row column"], shares: Float[Array, " row"], wanted: Bool[Array, " column"]
) -> Whitened:
    """Orthonormalise under weights that add up to one, so that results do not depend on the columns' units."""
    triangle = qr_triangle(design * wanted * jnp.sqrt(shares)[:, None])
    kept = jnp.abs(jnp.diag(triangle)) > REDUNDANT * jnp.linalg.norm(triangle, axis=0)
    triangle = qr_triangle(jnp.concatenate([triangle * kept, jnp.diag(1.0 - kept)]))
    return Whitened(invert_triangle(triangle) * jnp.outer(kept, kept), kept)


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
) -> QuantileFits:
    """Fit ascending `quantiles`: jointly, with corners in the `varied` columns, or each alone if that is None."""
    shares = data.weights / data.weights.sum()
    if roughness is None:
        transform, kept = whiten(data.design, shares, wanted)
    else:
        # With the penalty's rows, scores that are collinear still have coefficients.
        bends = _like_in_size(roughness.differences, data.design, shares)
        transform, kept = whiten(
            jnp.concatenate([data.design, bends]), jnp.pad(shares, (0, len(bends)), constant_values=1), wanted
        )
    design = data.design @ transform
    # The solver sees least-squares residuals of unit size, so its tolerances are relative.
    least_squares = (shares * data.target) @ design
    residuals = data.target - design @ least_squares
    scale = shares @ jnp.abs(residuals)
    standard = Rows(design, divide(residuals, scale), shares)

    smoothing = None
    if roughness is not None:
        bends = bends @ transform
        # A covariate that a replicate lacks takes its share of the freedom with it, or β would be left rougher.
        freedom = None if roughness.freedom is None else roughness.freedom - (wanted & ~kept).sum()
        smoothing = choose_smoothing(
            design, data.target, shares, bends.T @ bends, roughness.subjects, quantiles, freedom
        )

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
    fits = QuantileFits((least_squares + scale * solved) @ transform.T, loss, converged[jnp.argsort(outward)], kept)
    return fits if smoothing is None else fits._replace(freedom=smoothing.freedom)


def _like_in_size(differences: Array, design: Array, shares: Array) -> Float[Array, "bend column"]:
    """Scaled to the spread of the columns that they penalise, so that the columns' units do not matter."""
    penalised = differences.any(axis=0)
    return differences * jnp.sqrt(shares @ (design - shares @ design) ** 2 @ penalised / penalised.sum() + 1e-30)
