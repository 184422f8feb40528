"""Fit a regression, and hold its result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bezime.errors import listed
from bezime.inference.regression import Regression
from bezime.kernels.solvers.problem import Fits
from bezime.terms.term import CURVE


@dataclass(frozen=True, eq=False)
class Estimate:
    """Both stages' result. Its arrays are NumPy, with a row for each of the outcome's targets."""

    regression: Regression
    fits: Fits

    @property
    def converged(self) -> bool:
        return bool(self.regression.correction.result.converged and self.fits.converged.all())

    @property
    def beta_freedom(self) -> np.ndarray | None:
        """How many coefficients a penalised β is worth. None without a penalty."""
        if self.fits.freedom is None:
            return None
        return self.fits.freedom - self.regression.design.without(CURVE).width

    @property
    def bic(self) -> float:
        regression = self.regression
        return regression.outcome.bic(self.fits.loss, regression.design.n_coefficients, regression.study.counted)

    @property
    def fitted(self) -> np.ndarray:
        return self.predict(self.regression.design.matrix)

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        """Subjects × targets, from the design's columns for any subjects."""
        return self.regression.outcome.prediction(matrix @ self.fits.coefficients.T)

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


def regression_notices(estimate: Estimate) -> tuple[str, ...]:
    regression, fits, notices = estimate.regression, estimate.fits, []
    if not fits.converged.all():
        notices.append(
            f"{regression.outcome.non_convergence(fits.converged)} "
            "Look for extreme values in the outcome, the covariates and the weights."
        )
    redundant = np.flatnonzero(regression.correction.usable & ~regression.design.part(CURVE, fits.kept))
    if redundant.size:
        notices.append(
            f"Score {listed(redundant + 1, 12)} is the same for everyone, or collinear with the other terms, and gets "
            "a coefficient of zero. Narrow the window to hours in which subjects differ, or lower n_basis."
        )
    return tuple(notices)
