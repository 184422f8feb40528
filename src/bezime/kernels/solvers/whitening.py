"""Orthonormal columns for a design, so that no result depends on the units of the columns."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bezime.kernels.linear import invert_triangle, qr_triangle
from bezime.kernels.solvers.problem import Roughness

# A column is taken to be redundant when those before it leave less than this share of its length.
REDUNDANT = 1e-9


class Whitened(NamedTuple):
    design: Float[Array, "row column"]
    """The original times `transform`. Its Gram matrix, plus any `roughness`, is the identity in the kept columns."""
    transform: Float[Array, "column column"]
    kept: Bool[Array, " column"]
    """False for a column that was not wanted or is redundant. It is zero in the whitened design."""
    bends: Float[Array, "bend column"] | None = None
    """Under a penalty: the sum of squares of this matrix times the original coefficients is what is penalised."""
    freedom: Float[Array, " fit"] | None = None
    """If the penalty's strength is given: the effective number of coefficients of the kept columns."""

    @property
    def roughness(self) -> Float[Array, "column column"]:
        """The penalty, as a quadratic form in the whitened coefficients."""
        bends = self.bends @ self.transform
        return bends.T @ bends


def whiten(
    design: Float[Array, "row column"],
    shares: Float[Array, " row"],
    wanted: Bool[Array, " column"],
    roughness: Roughness | None,
) -> Whitened:
    """`shares` are the rows' weights, which add up to one."""
    if roughness is None:
        transform, kept = _orthonormalise(design, shares, wanted)
        return Whitened(design @ transform, transform, kept)

    # With the penalty's rows, scores that are collinear still have coefficients.
    bends = _like_in_size(roughness.differences, design, shares)
    weights = jnp.pad(shares, (0, len(bends)), constant_values=1)
    transform, kept = _orthonormalise(jnp.concatenate([design, bends]), weights, wanted)
    # A covariate that a replicate lacks takes its share of the freedom with it, or β would be left rougher.
    freedom = None if roughness.freedom is None else roughness.freedom - (wanted & ~kept).sum()
    return Whitened(design @ transform, transform, kept, bends, freedom)


def _orthonormalise(design: Array, weights: Array, wanted: Array) -> tuple[Array, Array]:
    triangle = qr_triangle(design * wanted * jnp.sqrt(weights)[:, None])
    kept = jnp.abs(jnp.diag(triangle)) > REDUNDANT * jnp.linalg.norm(triangle, axis=0)
    triangle = qr_triangle(jnp.concatenate([triangle * kept, jnp.diag(1.0 - kept)]))
    return invert_triangle(triangle) * jnp.outer(kept, kept), kept


def _like_in_size(differences: Array, design: Array, shares: Array) -> Float[Array, "bend column"]:
    """Scaled to the spread of the columns that they penalise, so that the columns' units do not matter."""
    penalised = differences.any(axis=0)
    return differences * jnp.sqrt(shares @ (design - shares @ design) ** 2 @ penalised / penalised.sum() + 1e-30)
