"""Choose, for each quantile, how much to smooth β and the check loss's kink.

Near its minimum the loss is a sum of squares in a working response, for which `fit_ridge` chooses the penalty.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.special import ndtri

from bezime.kernels.solvers.least_squares import Spectrum, diagonalise, fit_ridge
from bezime.kernels.solvers.problem import RoughnessPenalty
from bezime.kernels.solvers.qr import Whitened

_ROUNDS = 6
# The bandwidth follows He, Pan, Tan and Zhou's rule, for a model of this many effective coefficients.
_USUAL_COEFFICIENTS = 8


class Smoothing(NamedTuple):
    """For one quantile."""

    penalty: Float[ndarray, "column column"]
    """Half its quadratic form in the coefficients is added to the mean loss."""
    width: float
    """Of the uniform kernel that rounds the kink."""
    level: float
    """Rounding spreads the residuals. This quantile of the spread ones is the wanted quantile of the true ones."""
    effective_df: float
    """The effective number of coefficients."""
    strength: float
    """See `Fits.strength`."""
    fitted: Float[ndarray, " row"]
    """By the last working regression, which is close to the fit itself."""


def choose_smoothing(
    whitened: Whitened,
    response: Float[ndarray, " row"],
    shares: Float[ndarray, " row"],
    penalty: RoughnessPenalty,
    quantiles: Float[ndarray, " quantile"],
) -> list[Smoothing]:
    subjects = penalty.subjects
    spectrum, response = diagonalise(whitened, shares, penalty), _pulled_in(response, shares)
    bandwidth = np.sqrt(12) * min((_USUAL_COEFFICIENTS + np.log(subjects)) / subjects, 0.25) ** 0.4
    strengths = [None] * len(quantiles) if penalty.strength is None else (penalty.strength / whitened.unit).tolist()
    chosen = [_for_quantile(spectrum, response, bandwidth, *each) for each in zip(quantiles, strengths, strict=True)]
    return [it._replace(strength=it.strength * whitened.unit) for it in chosen]


def _for_quantile(
    spectrum: Spectrum, response: ndarray, bandwidth: float, quantile: float, strength: float | None
) -> Smoothing:
    shares, levels = spectrum.shares, np.array([quantile, 0.25, 0.75])
    fitted = spectrum.design @ fit_ridge(spectrum, response, strength).coefficients
    for _ in range(_ROUNDS):
        residuals = response - fitted
        shift, lower, upper = _quantiles(residuals, shares, levels)
        residuals -= shift
        sizes = np.abs(residuals)
        width = bandwidth * max((upper - lower) / 1.349, 0.01 * (shares @ sizes) + 1e-12)
        ranks, density = (0.5 + residuals / width).clip(0, 1), shares @ (sizes < width / 2) / width
        ridge = fit_ridge(spectrum, fitted + (ranks - shares @ ranks) / density, strength)
        fitted = spectrum.design @ ridge.coefficients

    # One level suits everyone only if their residuals spread alike. Where they do not, the fit is drawn towards the
    # median's by about the normal score times the squared width, which a narrower kernel keeps small.
    narrow = width / (1 + 2 * abs(ndtri(quantile)))
    level = 1 - shares @ (0.5 + residuals / narrow).clip(0, 1)
    penalty = (spectrum.rotation * density * (ridge.strength * spectrum.stiffness)) @ spectrum.rotation.T
    return Smoothing(penalty, narrow, level, ridge.effective_df, ridge.strength, fitted + shift)


def _pulled_in(response: ndarray, shares: ndarray) -> ndarray:
    """The search starts from least squares, which one wild value would ruin. The fit itself sees the true response."""
    low, high = _quantiles(response, shares, np.array([0.1, 0.9]))
    margin = 10 * (high - low) if high > low else np.inf
    return response.clip(low - margin, high + margin)


def _quantiles(values: ndarray, shares: ndarray, levels: ndarray) -> ndarray:
    order = values.argsort()
    # The allowance keeps rounding from deciding a level that the shares reach exactly.
    return values[order.take(shares[order].cumsum().searchsorted(levels - 1e-9), mode="clip")]
