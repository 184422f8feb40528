"""The nearest curve on a basis that is nowhere negative.

A true curve of amounts is one of those, and they form a convex set, so the nearest is no further from the truth than
the curve that it replaces.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.blocks import map_blocks
from bezime.kernels.linear import solve

# The search looks at so many times for each basis function. What it misses between them, the last step mends.
_TIMES_PER_FUNCTION = 8
_ROUNDS = 60
_STIFFNESS = 8.0


def nearest_nonnegative(
    coefficients: Float[Array, "subject basis"], basis: Float[Array, "time basis"], constant: Float[Array, " basis"]
) -> Float[Array, "subject basis"]:
    """In squared distance over time. `constant` has the coefficients of the curve that is 1 throughout."""
    times, size = basis.shape
    coarse = basis[jnp.linspace(0, times - 1, min(times, _TIMES_PER_FUNCTION * size)).round().astype(int)]
    to_coefficients = solve(coarse.T @ coarse, coarse.T).T
    return map_blocks(_project, coefficients, shared=(basis, coarse, to_coefficients, constant))


def _project(given: Array, basis: Array, coarse: Array, to_coefficients: Array, constant: Array) -> Array:
    """By the alternating direction method of multipliers, between the basis and the values that are not negative."""

    def one_round(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients, shortfall = state
        wanted = coefficients @ coarse.T + shortfall
        shortfall = jnp.minimum(wanted, 0)
        target = (wanted - 2 * shortfall) @ to_coefficients
        return (given + _STIFFNESS * target) / (1 + _STIFFNESS), shortfall

    def mend() -> Array:
        near = jax.lax.fori_loop(0, _ROUNDS, one_round, (given, jnp.zeros((len(given), len(coarse)))))[0]
        values = near @ basis.T
        # The margin keeps rounding from taking a value back below zero.
        lift = jnp.maximum(-values.min(axis=1), 0) + 1e-12 * jnp.abs(values).max(axis=1)
        return jnp.where(dips[:, None], near + lift[:, None] * constant, given)

    dips = (given @ basis.T).min(axis=1) < 0
    return jax.lax.cond(dips.any(), mend, lambda: given)
