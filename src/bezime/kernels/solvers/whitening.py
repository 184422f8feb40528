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
    unit: Float[Array, ""] | None = None
    """Their sum of squares over that of the `Roughness.differences` that they were scaled from."""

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
    unit = _mean_variance(design, shares, roughness.differences.any(axis=0))
    bends = roughness.differences * jnp.sqrt(unit)
    weights = jnp.pad(shares, (0, len(bends)), constant_values=1)
    transform, kept = _orthonormalise(jnp.concatenate([design, bends]), weights, wanted)
    return Whitened(design @ transform, transform, kept, bends, unit)


def _orthonormalise(design: Array, weights: Array, wanted: Array) -> tuple[Array, Array]:
    triangle = qr_triangle(design * wanted * jnp.sqrt(weights)[:, None])
    kept = jnp.abs(jnp.diag(triangle)) > REDUNDANT * jnp.linalg.norm(triangle, axis=0)
    triangle = qr_triangle(jnp.concatenate([triangle * kept, jnp.diag(1.0 - kept)]))
    return invert_triangle(triangle) * jnp.outer(kept, kept), kept


def _mean_variance(design: Array, shares: Array, penalised: Array) -> Float[Array, ""]:
    """The penalty is scaled to the spread of the columns that it acts on, so that their units do not matter."""
    return shares @ (design - shares @ design) ** 2 @ penalised / penalised.sum() + 1e-30
