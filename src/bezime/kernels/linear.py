"""Linear algebra that is safe in batches.

On a CPU, jaxlib spreads a batched LAPACK call over its thread pool and blocks a thread of that pool until it is done.
Two such calls at once deadlock a two-core machine (jaxlib 0.10). So no kernel calls `jnp.linalg` directly: a stack of
small systems goes to `solve_each`, and the rest to wrappers that `vmap` turns into a loop on a CPU.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float


def _one_at_a_time(routine: Callable[..., Any]) -> Callable[..., Any]:
    looped = sequential_vmap(lambda *arrays: routine(*arrays))
    return lambda *arrays: jax.lax.platform_dependent(*arrays, cpu=looped, default=routine)


solve = _one_at_a_time(jnp.linalg.solve)


def solve_padded(matrix: Float[Array, "size size"], right: Float[Array, "size *more"]) -> Float[Array, "size *more"]:
    """Solve a system in which the unknowns that only pad it to a common shape have rows of zeros."""
    return solve(matrix + jnp.diag(jnp.all(matrix == 0, axis=1)), right)


def solve_each(
    matrices: Float[Array, "subject size size"], right: Float[Array, "subject size more"]
) -> Float[Array, "subject size more"]:
    """Gauss–Jordan for positive definite systems, with the subjects innermost so that it vectorises."""
    size = matrices.shape[1]
    rows = jnp.arange(size)[:, None, None]

    def eliminate(column: Array, system: Array) -> Array:
        pivot_row = system[column] / system[column, column]
        return jnp.where(rows == column, pivot_row, system - system[:, column, None] * pivot_row)

    system = jnp.moveaxis(jnp.concatenate([matrices, right], axis=2), 0, 2)
    return jnp.moveaxis(jax.lax.fori_loop(0, size, eliminate, system)[:, size:], 2, 0)


def invert_each(matrices: Float[Array, "size size stack"]) -> Float[Array, "size size stack"]:
    """Matrices that exceed the identity, by the sweep operator."""
    size = len(matrices)

    def pivots(swept: Array, column: Array | int) -> tuple[Array, Array]:
        # With one subtracted from the pivot, a single outer product updates the pivot's row and column along with the
        # rest.
        row = jax.lax.dynamic_index_in_dim(swept, column, keepdims=False)
        shifted = row - (jnp.arange(size) == column)[:, None]
        return shifted, shifted / jax.lax.dynamic_index_in_dim(row, column, keepdims=False)

    def sweep(column: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # The next pivots are carried, so that the matrices can be updated in place: four times as fast.
        swept = state[0] - state[2][:, None] * state[1]
        return swept, *pivots(swept, column + 1)

    return 2 * jnp.eye(size)[..., None] - jax.lax.fori_loop(0, size, sweep, (matrices, *pivots(matrices, 0)))[0]
