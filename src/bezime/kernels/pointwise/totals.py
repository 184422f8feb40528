"""What the methods that treat each time on its own have in common."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Real

from bezime.kernels.arithmetic import count_days, divide, split_missing


def totals(values: Real[Array, "subject day time"]) -> dict[str, Array]:
    """For each subject and time, the number of days observed and the sum over them."""
    known, observed = split_missing(values)
    return {"days": count_days(observed), "total": known.sum(axis=1, dtype=float)}


def interpolate(values: Float[Array, " time"], known: Bool[Array, " time"]) -> Float[Array, " time"]:
    """Bridge the times at which nobody was observed with straight lines, and extend the ends level."""
    index = jnp.arange(len(values))
    before = jax.lax.cummax(jnp.where(known, index, -1))
    after = jax.lax.cummin(jnp.where(known, index, len(values)), reverse=True)
    before, after = jnp.where(before < 0, after, before), jnp.where(after == len(values), before, after)
    return values[before] + divide(index - before, after - before) * (values[after] - values[before])
