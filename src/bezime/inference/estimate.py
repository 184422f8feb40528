"""Fit a regression, and hold its result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bezime.inference.regression import Regression
from bezime.kernels.solvers.problem import Fits


@dataclass(frozen=True, eq=False)
class Estimate:
    """Both stages' result. Its arrays are NumPy, with a row for each of the outcome's targets."""

    regression: Regression
    fits: Fits

    @property
    def converged(self) -> bool:
        return bool(self.regression.curve_set.converged and self.fits.converged.all() and not self.unbounded.any())

    @property
    def unbounded(self) -> np.ndarray:
        """Which coefficients have no finite estimate, and so no interval."""
        return np.zeros(len(self.fits.kept), bool) if self.fits.unbounded is None else self.fits.unbounded

    @property
    def beta_freedom(self) -> np.ndarray | None:
        """How many coefficients a penalised β is worth, or several together. None without a penalty."""
        if self.fits.freedom is None:
            return None
        regression = self.regression
        return self.fits.freedom - (regression.design.width - sum(curve.width for curve in regression.curves))

    @property
    def coefficients_used(self) -> float:
        """How many the fit has kept, or under a penalty the most that any target's are worth."""
        return float(self.fits.kept.sum() if self.fits.freedom is None else self.fits.freedom.max())

    @property
    def bic(self) -> float:
        regression = self.regression
        return regression.outcome.bic(self.fits.loss, regression.design.n_coefficients, regression.study.counted)

    @property
    def fitted(self) -> np.ndarray:
        return self.predict(self.regression.design.matrix)

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """Subjects × targets, from the design's columns for any subjects."""
        regression = self.regression
        if regression.outcome.is_relative:
            matrix = matrix - np.average(regression.design.matrix, axis=0, weights=regression.study.survey.weights)
        return regression.outcome.prediction(matrix @ self.fits.coefficients.T)

    @cached_property
    def tuned(self) -> Fits:
        """The fits, with the strength of any penalty. A file of format 1 lacks that, so it is chosen again."""
        if self.fits.freedom is None or self.fits.strength is not None:
            return self.fits
        again = regress(self.regression).fits
        return self.fits._replace(strength=again.strength, width=again.width)


def regress(regression: Regression) -> Estimate:
    study = regression.study
    fits = regression.outcome.fit(regression.design, study.response, study.survey.weights, regression.roughness())
    return Estimate(regression, fits)
