"""Weighted least squares, with or without a penalty on β's roughness, whose strength is chosen from the data.

With a normal prior on β the regression is a linear mixed model, whose restricted likelihood says how smooth β is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy.special import softmax

from bezime.kernels.solvers.problem import Observations, RoughnessPenalty
from bezime.kernels.solvers.qr import Whitened, whiten

_LOG_STRENGTHS = np.linspace(-24.0, 24.0, 121)


class Spectrum(NamedTuple):
    """The problem in Demmler and Reinsch's coordinates, where the Gram matrix and the penalty are both diagonal.

    There each strength of the penalty costs only a sum, so a whole grid of them is tried.
    """

    design: Float[ndarray, "row column"]
    shares: Float[ndarray, " row"]
    rotation: Float[ndarray, "column column"]
    """From these coefficients to the whitened ones."""
    sizes: Float[ndarray, " column"]
    stiffness: Float[ndarray, " column"]
    """The diagonals of the Gram matrix and of the penalty."""
    effective_df: Float[ndarray, " strength"]
    """The effective number of coefficients."""
    complexity: Float[ndarray, " strength"]
    """The log determinant in the restricted likelihood."""
    log_prior: Float[ndarray, " strength"]
    residual_df: float
    least_df: float
    """The least that a choice of strength may make `effective_df`."""


class Ridge(NamedTuple):
    coefficients: Float[ndarray, " column"]
    """Of the spectrum's design."""
    strength: float
    effective_df: float


def diagonalise(whitened: Whitened, shares: Float[ndarray, " row"], penalty: RoughnessPenalty) -> Spectrum:
    stiffness, rotation = np.linalg.eigh(whitened.penalty + 2 * np.diag(~whitened.kept))
    stiffness, design = np.where(stiffness > 1e-13, stiffness, 0.0), whitened.design @ rotation
    sizes, penalties = shares @ design**2, np.exp(_LOG_STRENGTHS)[:, None] * stiffness
    shrinkage, free = sizes / (sizes + penalties), np.count_nonzero(stiffness == 0)
    at_strongest = np.interp(np.log(penalty.strongest / whitened.unit), _LOG_STRENGTHS, shrinkage.sum(axis=1))
    return Spectrum(
        design,
        shares,
        rotation,
        sizes,
        stiffness,
        effective_df=shrinkage.sum(axis=1),
        complexity=np.log1p(sizes / np.where(stiffness > 0, penalties, np.inf)).sum(axis=1),
        # The prior on the strength is flat in the effective number of coefficients. Without it the likelihood often
        # peaks at infinite smoothness.
        log_prior=np.log((shrinkage * (1 - shrinkage)).sum(axis=1) + 1e-300),
        residual_df=max(float(penalty.subjects - free), 1.0),
        least_df=max(free + penalty.least_df, at_strongest),
    )


def fit_ridge(
    spectrum: Spectrum, response: Float[ndarray, " row"], strength: float | None, noise: float | None = None
) -> Ridge:
    """The fit with this strength, or by default with the posterior mean of the effective number of coefficients.

    The response's variance about the fit is estimated, unless that `noise` is given.
    """
    products = (spectrum.shares * response) @ spectrum.design
    if strength is None:
        penalties = np.exp(_LOG_STRENGTHS)[:, None] * spectrum.stiffness
        # The choice does not depend on the response's units, and in these its square cannot overflow.
        unit = np.abs(response).max() or 1.0
        explained = ((products / unit) ** 2 / (spectrum.sizes + penalties)).sum(axis=1)
        squares = np.maximum(spectrum.shares @ (response / unit) ** 2 - explained, 1e-300)
        misfit = np.log(squares) if noise is None else -explained * unit**2 / noise
        log_likelihood = -(spectrum.residual_df * misfit + spectrum.complexity) / 2
        effective_df = max(softmax(spectrum.log_prior + log_likelihood) @ spectrum.effective_df, spectrum.least_df)
        strength = float(np.exp(np.interp(-effective_df, -spectrum.effective_df, _LOG_STRENGTHS)))
    else:
        effective_df = np.interp(np.log(strength), _LOG_STRENGTHS, spectrum.effective_df)
    return Ridge(products / (spectrum.sizes + strength * spectrum.stiffness), strength, float(effective_df))


class LeastSquares(NamedTuple):
    coefficients: Float[ndarray, " column"]
    kept: Bool[ndarray, " column"]
    penalty_root: Float[ndarray, "bend column"]
    """The sum of squares of this matrix times the coefficients was added to the mean squared residual."""
    effective_df: float | None
    """Under a penalty: the effective number of coefficients."""
    strength: float | None


def fit_least_squares(
    data: Observations, wanted: Bool[ndarray, " column"], penalty: RoughnessPenalty | None
) -> LeastSquares:
    shares = data.weights / data.weights.sum()
    whitened = whiten(data.design, shares, wanted, penalty)
    if penalty is None:
        coefficients = whitened.transform @ ((shares * data.response) @ whitened.design)
        return LeastSquares(coefficients, whitened.kept, whitened.penalty_root, None, None)

    spectrum = diagonalise(whitened, shares, penalty)
    # The unpenalised columns are fitted first. Left in, a large mean would drown the residuals in rounding error.
    free = np.where(spectrum.stiffness == 0, (shares * data.response) @ spectrum.design, 0.0)
    given = None if penalty.strength is None else penalty.strength[0] / whitened.unit
    ridge = fit_ridge(spectrum, data.response - spectrum.design @ free, given, penalty.noise)
    coefficients = whitened.transform @ spectrum.rotation @ (free + ridge.coefficients)
    penalty_root = np.sqrt(ridge.strength) * whitened.penalty_root
    return LeastSquares(coefficients, whitened.kept, penalty_root, ridge.effective_df, ridge.strength * whitened.unit)
