"""A cohort with its fitted parameters, and the further passes over its days that errors and influences need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bezime import devices
from bezime.correction.by_subject import collect
from bezime.correction.measurement_model import Influence
from bezime.correction.method import Layout
from bezime.correction.pooled.passes import BinnedCohort, Prediction, Predictor, SubjectBlock
from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.influence import day_errors, influence, unshrinking
from bezime.kernels.pooled.parameters import PooledParameters
from bezime.kernels.pooled.residuals import fine_detail, scatter, whole_days


class Residuals(NamedTuple):
    """What each subject's days show about their estimated curve. Each has a row for each subject."""

    covariance: np.ndarray
    """Of the subject's random effect u, given the cohort's parameters, if the subject varies as much as is usual."""
    scatter: np.ndarray
    bins: np.ndarray
    fine_products: np.ndarray
    fine_pairs: np.ndarray
    day_residuals: np.ndarray
    day_precisions: np.ndarray
    """See `kernels.pooled.residuals` for these six."""
    chance_of_zero: np.ndarray
    """For a valid epoch of each bin."""

    @property
    def fine_variance(self) -> float:
        """The variance of the part of the subjects' true curves that is too fine for the basis."""
        pairs = self.fine_pairs.sum()
        return max(self.fine_products.sum() / pairs, 0.0) if pairs else 0.0


@dataclass(frozen=True, eq=False)
class PooledFit:
    """A cohort's days, the parameters that were learnt from it or from another, and its curves under those."""

    cohort: BinnedCohort
    layout: Layout
    max_iter: int
    parameters: PooledParameters
    coefficients: np.ndarray
    """Subjects × basis."""
    day_numbers: np.ndarray | None
    """Subjects × days, by which two activities' days are paired."""

    @property
    def prior_means(self) -> np.ndarray:
        """The coefficients of the curve that each subject's covariates alone would suggest."""
        return self.parameters.prior_mean(self.cohort.covariates)

    @property
    def levels(self) -> np.ndarray:
        """The mean of each subject's curve."""
        return self.coefficients @ self.layout.basis.mean(axis=0)

    @cached_property
    def residuals(self) -> Residuals:
        working = self._predictor.working

        def work(block: SubjectBlock, prediction: Prediction, expectations: Expectations) -> Residuals:
            coefficients, covariance, epochs = prediction.state.coefficients, prediction.covariance, expectations.epochs
            residuals = block.bins.totals - epochs * (coefficients @ working.basis.T)[:, None]
            return Residuals(
                covariance,
                *scatter(residuals, epochs, working),
                *fine_detail(residuals, epochs, working.basis @ working.between_root, covariance),
                *whole_days(residuals, epochs, working),
                np.exp(-working.zero_rates(coefficients)),
            )

        return self._pass(work, "Standard errors")

    def influence(self, slopes: np.ndarray) -> Influence:
        """The kernel works in coefficients. The `slopes` and the result are in scores."""
        inverse, gram = unshrinking(self.parameters.reliability), self.cohort.gram

        def work(block: SubjectBlock, prediction: Prediction, expectations: Expectations) -> Influence:
            along_row, offset = influence(expectations, self._predictor.working, inverse, slopes @ gram)
            return Influence(along_row, offset @ gram)

        return self._pass(work, "Stage one's uncertainty")

    @cached_property
    def day_errors(self) -> np.ndarray:
        """Subjects × days × scores: each day's share of the noise in the subject's scores."""
        working, gram = self._predictor.working, self.cohort.gram
        return self._pass(lambda _, __, expectations: day_errors(expectations, working) @ gram, "The days' errors")

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.parameters, self.cohort.basis, self.layout.tol, self.max_iter)

    def _pass(self, work: Callable[[SubjectBlock, Prediction, Expectations], Any], description: str) -> Any:
        """What `work` makes of each block's E step, with a row for each subject of the cohort."""
        with devices.alone():
            parts = self.cohort.each_block(lambda block: work(block, *self._predictor.expectations(block)), description)
            return collect(parts, len(self.coefficients))
