"""The asymmetric Laplace density, whose mode is a quantile, alone and with normal uncertainty in its location."""

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float


def log_density(
    residuals: Float[Array, " subject"], scale: Float[Array, ""], quantile: Float[Array, ""]
) -> Float[Array, " subject"]:
    return jnp.log(quantile * (1 - quantile) / scale) - residuals * (quantile - (residuals < 0)) / scale


def sides(
    residuals: Float[Array, " subject"],
    deviation: Float[Array, " subject"],
    scale: Float[Array, ""],
    quantile: Float[Array, ""],
) -> Float[Array, "2 subject"]:
    """The log density of a normal error plus a Laplace one, split by whether the latter is positive or negative."""
    rates, signs = jnp.stack([quantile, 1 - quantile])[:, None] / scale, jnp.array([[1.0], [-1.0]])
    tails = log_ndtr(signs * residuals / deviation - rates * deviation)
    return jnp.log(quantile * (1 - quantile) / scale) + rates * (rates * deviation**2 / 2 - signs * residuals) + tails
