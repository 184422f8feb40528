"""What the residuals about the subjects' curves show: detail finer than the basis, and how much each subject varies."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.pooled.two_level import Variation


def fine_variance(
    residuals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    covariance: Float[Array, "subject basis basis"],
) -> Float[Array, ""]:
    """The variance of subjects' true curves that is too fine for the basis. `residuals` are of the bins' totals.

    It shows as residuals that agree from day to day. Without it they would disagree, by the estimates' own variance.
    """
    products, pairs = (part.sum(axis=1) ** 2 - (part**2).sum(axis=1) for part in (residuals, epochs))
    doubt = covariance.reshape(len(pairs), -1) @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).T
    return jnp.maximum(divide((products + pairs * doubt).sum(), pairs.sum()), 0.0)


def scatter(
    residuals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
) -> tuple[Float[Array, " subject"], Float[Array, " subject"]]:
    """Each subject's mean squared residual over the cohort's usual one, and how many bins that is the mean of."""
    usual = epochs * variation.noise + epochs**2 * ((basis @ variation.within) ** 2).sum(axis=1)
    bins = jnp.minimum(epochs, 1).sum(axis=(1, 2))
    return divide(divide(residuals**2, usual).sum(axis=(1, 2)), bins), bins
