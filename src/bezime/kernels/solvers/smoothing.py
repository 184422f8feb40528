"""Choose, for each quantile, how much to smooth β and the check loss's kink.

Near its minimum the loss is a sum of squares in a working response, for which `ridge` chooses the penalty.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from bezime.kernels.solvers.problem import Roughness
from bezime.kernels.solvers.ridge import diagonalise, fit_ridge
from bezime.kernels.solvers.whitening import Whitened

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
    strength: Float[Array, "*quantile"]
    """See `Fits.strength`."""


def choose_smoothing(
    whitened: Whitened,
    response: Float[Array, " row"],
    shares: Float[Array, " row"],
    roughness: Roughness,
    quantiles: Float[Array, " quantile"],
) -> Smoothing:
    subjects = roughness.subjects
    spectrum, response = diagonalise(whitened, shares, subjects), _pulled_in(response, shares)
    bandwidth = jnp.sqrt(12) * jnp.minimum((_USUAL_COEFFICIENTS + jnp.log(subjects)) / subjects, 0.25) ** 0.4

    def for_quantile(quantile: Array, given: Array | None) -> Smoothing:
        def one_round(fitted: Array, _: None) -> tuple[Array, Smoothing]:
            residuals = response - fitted
            shift, lower, upper = _quantiles(residuals, shares, jnp.stack([quantile, 0.25, 0.75]))
            spread = jnp.maximum((upper - lower) / 1.349, 0.01 * shares @ jnp.abs(residuals - shift) + 1e-12)
            width = bandwidth * spread
            # One level suits everyone only if their residuals spread alike. Where they do not, the fit is drawn
            # towards the median's by about the normal score times the squared width, which this keeps small.
            narrow = width / (1 + 2 * jnp.abs(ndtri(quantile)))
            ranks, narrow_ranks = ((0.5 + (residuals - shift) / it).clip(0, 1) for it in (width, narrow))
            density = shares @ (jnp.abs(residuals - shift) < width / 2) / width
            ridge = fit_ridge(spectrum, fitted + (ranks - shares @ ranks) / density, given)
            matrix = (spectrum.rotation * density * (ridge.strength * spectrum.stiffness)) @ spectrum.rotation.T
            smoothing = Smoothing(
                matrix, narrow, 1 - shares @ narrow_ranks, ridge.freedom, ridge.strength * whitened.unit
            )
            return spectrum.design @ ridge.coefficients, smoothing

        start = spectrum.design @ fit_ridge(spectrum, response, given).coefficients
        rounds = jax.lax.scan(one_round, start, length=_ROUNDS)[1]
        return jax.tree.map(lambda each: each[-1], rounds)

    strengths = None if roughness.strength is None else roughness.strength / whitened.unit
    return jax.vmap(for_quantile)(quantiles, strengths)


def _pulled_in(response: Array, shares: Array) -> Array:
    """The search starts from least squares, which one wild value would ruin. The fit itself sees the true response."""
    low, high = _quantiles(response, shares, jnp.array([0.1, 0.9]))
    margin = jnp.where(high > low, 10 * (high - low), jnp.inf)
    return response.clip(low - margin, high + margin)


def _quantiles(values: Array, shares: Array, levels: Array) -> Array:
    order = jnp.argsort(values)
    # The allowance keeps rounding from deciding a level that the shares reach exactly.
    return values[order][jnp.searchsorted(jnp.cumsum(shares[order]), levels - 1e-9)]
