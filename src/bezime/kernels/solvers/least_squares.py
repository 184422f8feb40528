"""Weighted least squares, with or without a penalty on β's roughness."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from bezime.kernels.solvers.problem import Roughness, Rows
from bezime.kernels.solvers.ridge import diagonalise, fit_ridge
from bezime.kernels.solvers.whitening import whiten


class LeastSquares(NamedTuple):
    coefficients: Float[ndarray, " column"]
    kept: Bool[ndarray, " column"]
    bends: Float[ndarray, "bend column"]
    """The sum of squares of this matrix times the coefficients was added to the mean squared residual."""
    freedom: float | None
    """Under a penalty: the effective number of coefficients."""
    strength: float | None


def fit_least_squares(data: Rows, wanted: Bool[ndarray, " column"], roughness: Roughness | None) -> LeastSquares:
    shares = data.weights / data.weights.sum()
    whitened = whiten(data.design, shares, wanted, roughness)
    if roughness is None:
        coefficients = whitened.transform @ ((shares * data.response) @ whitened.design)
        return LeastSquares(coefficients, whitened.kept, whitened.bends, None, None)

    spectrum = diagonalise(whitened, shares, roughness.subjects)
    # The unpenalised columns are fitted first. Left in, a large mean would drown the residuals in rounding error.
    free = np.where(spectrum.stiffness == 0, (shares * data.response) @ spectrum.design, 0.0)
    given = None if roughness.strength is None else roughness.strength[0] / whitened.unit
    ridge = fit_ridge(spectrum, data.response - spectrum.design @ free, given, roughness.noise)
    coefficients = whitened.transform @ spectrum.rotation @ (free + ridge.coefficients)
    bends = np.sqrt(ridge.strength) * whitened.bends
    return LeastSquares(coefficients, whitened.kept, bends, ridge.freedom, ridge.strength * whitened.unit)
