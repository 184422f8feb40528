"""Choose, for each quantile, how much to smooth β and the check loss's kink.

Near its minimum the loss is a sum of squares in a working outcome. With a normal prior on β, that is a linear mixed
model, whose restricted likelihood says how smooth β is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from bezime.kernels.linear import eigh

_ROUNDS = 6
# The bandwidth follows He, Pan, Tan and Zhou's rule, for a model of this many effective coefficients.
_USUAL_COEFFICIENTS = 8


class Smoothing(NamedTuple):
    penalty: Float[Array, "*quantile column column"]
    """Half its quadratic form in the coefficients is added to the mean loss."""
    width: Float[Array, "*quantile"]
    """Of the uniform kernel that rounds the kink."""
    level: Float[Array, "*quantile"]
    """Rounding spreads the residuals. This quantile of the spread ones is the wanted quantile of the true ones."""
    freedom: Float[Array, "*quantile"]
    """The effective number of coefficients."""


def choose_smoothing(
    design: Float[Array, "row column"],
    outcome: Float[Array, " row"],
    shares: Float[Array, " row"],
    roughness: Float[Array, "column column"],
    subjects: Float[Array, ""],
    quantiles: Float[Array, " quantile"],
    given_freedom: Float[Array, " quantile"] | None,
) -> Smoothing:
    """The design's Gram matrix and `roughness` add up to the identity, but for columns of zeros.

    `subjects` is their effective number. `given_freedom` settles the penalties' strength in place of the data.
    """
    # In Demmler and Reinsch's coordinates both are diagonal, so every strength of the penalty costs only a sum.
    absent = jnp.diag(~design.any(axis=0) & ~roughness.any(axis=0))
    stiffness, rotation = eigh(roughness + 2 * absent)
    stiffness, design = jnp.where(stiffness > 1e-13, stiffness, 0.0), design @ rotation
    sizes, log_strengths = shares @ design**2, jnp.linspace(-24.0, 24.0, 121)
    penalties = jnp.exp(log_strengths)[:, None] * stiffness
    kept = sizes / (sizes + penalties)
    freedom, residual_freedom = kept.sum(axis=1), jnp.maximum(subjects - (stiffness == 0).sum(), 1)
    complexity = jnp.log1p(sizes / jnp.where(stiffness > 0, penalties, jnp.inf)).sum(axis=1)
    # Flat in the effective number of coefficients. The likelihood's maximum alone often lies at infinite smoothness.
    log_prior = jnp.log((kept * (1 - kept)).sum(axis=1) + 1e-300)
    bandwidth = jnp.sqrt(12) * jnp.minimum((_USUAL_COEFFICIENTS + jnp.log(subjects)) / subjects, 0.25) ** 0.4

    outcome = _pulled_in(outcome, shares)

    def smooth(working: Array, given: Array | None) -> tuple[Array, Array, Array]:
        """The fitted values, the penalty, and the effective number of coefficients."""
        products = (shares * working) @ design
        squares = jnp.maximum(shares @ working**2 - (products**2 / (sizes + penalties)).sum(axis=1), 1e-300)
        chances = jax.nn.softmax(log_prior - (residual_freedom * jnp.log(squares) + complexity) / 2)
        expected = chances @ freedom if given is None else given
        penalty = jnp.exp(jnp.interp(-expected, -freedom, log_strengths)) * stiffness
        return design @ (products / (sizes + penalty)), penalty, expected

    def for_quantile(quantile: Array, given: Array | None) -> Smoothing:
        def one_round(fitted: Array, _: None) -> tuple[Array, Smoothing]:
            residuals = outcome - fitted
            shift, lower, upper = _quantiles(residuals, shares, jnp.stack([quantile, 0.25, 0.75]))
            spread = jnp.maximum((upper - lower) / 1.349, 0.01 * shares @ jnp.abs(residuals - shift) + 1e-12)
            width = bandwidth * spread
            # One level suits everyone only if their residuals spread alike. Where they do not, the fit is drawn
            # towards the median's by about the normal score times the squared width, which this keeps small.
            narrow = width / (1 + 2 * jnp.abs(ndtri(quantile)))
            ranks, narrow_ranks = ((0.5 + (residuals - shift) / it).clip(0, 1) for it in (width, narrow))
            density = shares @ (jnp.abs(residuals - shift) < width / 2) / width
            fitted, penalty, effective = smooth(fitted + (ranks - shares @ ranks) / density, given)
            matrix = (rotation * density * penalty) @ rotation.T
            return fitted, Smoothing(matrix, narrow, 1 - shares @ narrow_ranks, effective)

        rounds = jax.lax.scan(one_round, smooth(outcome, given)[0], length=_ROUNDS)[1]
        return jax.tree.map(lambda each: each[-1], rounds)

    return jax.vmap(for_quantile)(quantiles, given_freedom)


def _pulled_in(outcome: Array, shares: Array) -> Array:
    """The search starts from least squares, which one wild value would ruin. The fit itself sees the true outcome."""
    low, high = _quantiles(outcome, shares, jnp.array([0.1, 0.9]))
    margin = jnp.where(high > low, 10 * (high - low), jnp.inf)
    return outcome.clip(low - margin, high + margin)


def _quantiles(values: Array, shares: Array, levels: Array) -> Array:
    order = jnp.argsort(values)
    # The allowance keeps rounding from deciding a level that the shares reach exactly.
    return values[order][jnp.searchsorted(jnp.cumsum(shares[order]), levels - 1e-9)]
