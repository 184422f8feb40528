"""Penalised least squares, with the penalty's strength chosen from the data.

With a normal prior on β the regression is a linear mixed model, whose restricted likelihood says how smooth β is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.special import softmax

from bezime.kernels.solvers.whitening import Whitened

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
    freedom: Float[ndarray, " strength"]
    """The effective number of coefficients."""
    complexity: Float[ndarray, " strength"]
    """The log determinant in the restricted likelihood."""
    log_prior: Float[ndarray, " strength"]
    residual_freedom: float


class Ridge(NamedTuple):
    coefficients: Float[ndarray, " column"]
    """Of the spectrum's design."""
    strength: float
    freedom: float


def diagonalise(whitened: Whitened, shares: Float[ndarray, " row"], subjects: float) -> Spectrum:
    """`subjects` is their effective number."""
    stiffness, rotation = np.linalg.eigh(whitened.roughness + 2 * np.diag(~whitened.kept))
    stiffness, design = np.where(stiffness > 1e-13, stiffness, 0.0), whitened.design @ rotation
    sizes, penalties = shares @ design**2, np.exp(_LOG_STRENGTHS)[:, None] * stiffness
    shrinkage = sizes / (sizes + penalties)
    return Spectrum(
        design,
        shares,
        rotation,
        sizes,
        stiffness,
        freedom=shrinkage.sum(axis=1),
        complexity=np.log1p(sizes / np.where(stiffness > 0, penalties, np.inf)).sum(axis=1),
        # The prior on the strength is flat in the effective number of coefficients. Without it the likelihood often
        # peaks at infinite smoothness.
        log_prior=np.log((shrinkage * (1 - shrinkage)).sum(axis=1) + 1e-300),
        residual_freedom=max(float(subjects - (stiffness == 0).sum()), 1.0),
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
        log_likelihood = -(spectrum.residual_freedom * misfit + spectrum.complexity) / 2
        freedom = softmax(spectrum.log_prior + log_likelihood) @ spectrum.freedom
        strength = float(np.exp(np.interp(-freedom, -spectrum.freedom, _LOG_STRENGTHS)))
    else:
        freedom = np.interp(np.log(strength), _LOG_STRENGTHS, spectrum.freedom)
    return Ridge(products / (spectrum.sizes + strength * spectrum.stiffness), strength, float(freedom))
