"""A cohort with its fitted parameters, and the further passes over its days that errors and influences need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bezime import devices
from bezime.correction.by_subject import collect_days
from bezime.correction.measurement_model import Influence
from bezime.correction.method import Layout
from bezime.correction.pooled.passes import BinnedCohort, Prediction, Predictor, SubjectBlock
from bezime.correction.pooled.serial import SerialFit, Target
from bezime.data.recordings.ragged import Ragged
from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.influence import day_errors, influence, unshrinking
from bezime.kernels.pooled.parameters import PooledParameters, over_rows
from bezime.kernels.pooled.residuals import bin_residuals, fine_detail, scatter, whole_days


class Residuals(NamedTuple):
    """What each subject's days show about their estimated curve. The arrays have a row for each subject."""

    covariance: np.ndarray
    """Of the subject's habit, in units of `habit_root`, if the subject varies as much as is usual."""
    scatter: np.ndarray
    bins: np.ndarray
    fine_products: np.ndarray
    fine_pairs: np.ndarray
    """See `kernels.pooled.residuals` for these four. The `scatter` is a mean over the `bins`."""
    chance_of_zero: np.ndarray
    """For a valid epoch of each bin."""
    sums: np.ndarray
    """Over the epochs of a subject's mean day: of what was recorded, and of their estimated curve."""
    days: Ragged
    """Each day's residual and precision, as `whole_days` gives them."""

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
    target: Target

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
        working, to_habit = self._predictor.working, np.linalg.inv(np.linalg.cholesky(self.parameters.lasting))

        def work(block: SubjectBlock, prediction: Prediction, expectations: Expectations) -> tuple[Any, np.ndarray]:
            residuals, epochs, owners = bin_residuals(expectations, working), expectations.epochs, block.bins.owners
            squares, bins = (over_rows(part, owners) for part in scatter(residuals, epochs, working))
            fitted = epochs * (block.part(self.coefficients) @ working.basis.T)[:, None]
            sums = over_rows(np.stack([expectations.totals, fitted], axis=3).sum(axis=(1, 2)), owners)
            by_row = (
                to_habit @ self._predictor.habits(block, prediction).covariance @ to_habit.T,
                squares / np.where(bins > 0, bins, np.inf),
                bins,
                *fine_detail(residuals, epochs, working.basis @ working.between_root, prediction.covariance, owners),
                np.exp(-working.zero_rates(prediction.state.coefficients)),
                sums / over_rows(epochs.any(axis=2).sum(axis=1), owners).clip(1)[:, None],
            )
            return by_row, np.stack(whole_days(residuals, epochs, working), axis=2)

        by_subject, days = self._pass(work, "Standard errors")
        return Residuals._make([*by_subject, days])

    @property
    def to_recorded(self) -> float:
        """The factor that gives the curves the cohort's recorded mean. A smooth basis misses it by about 1%."""
        recorded, fitted = self.cohort.weights @ self.residuals.sums
        return float(recorded / fitted) if self.parameters.nonnegative and fitted > 0 else 1.0

    @cached_property
    def serial(self) -> SerialFit:
        """The moments from which `persistence` was learnt, if this is the cohort that the parameters are of."""
        with devices.alone():
            fitted = self.cohort, self.cohort.weights, self.parameters, self.target
            return SerialFit.of(*fitted, lambda block: self._predictor.expectations(block)[1])

    def influence(self, slopes: np.ndarray) -> Influence:
        """The kernel works in coefficients. The `slopes` and the result are in scores."""
        parameters, gram, working = self.parameters, self.cohort.gram, self._predictor.working
        inverse, passing = unshrinking(parameters.reliability), np.eye(len(gram)) - parameters.lasting
        excess = np.zeros(len(self.coefficients)) if parameters.persistence is None else self.serial.excess_scatter

        def work(block: SubjectBlock, prediction: Prediction, expectations: Expectations) -> tuple[Influence, None]:
            habits, own = self._predictor.habits(block, prediction), block.part(excess)[:, None, None] * passing
            along_row, offset = influence(expectations, block.bins.owners, habits, own, working, inverse, slopes @ gram)
            return Influence(along_row, offset @ gram), None

        return self._pass(work, "Stage one's uncertainty")[0]

    @cached_property
    def day_errors(self) -> Ragged:
        """Subjects × days × scores: each day's share of the noise in the subject's scores."""

        def work(block: SubjectBlock, prediction: Prediction, expectations: Expectations) -> tuple[None, np.ndarray]:
            habits, working = self._predictor.habits(block, prediction), self._predictor.working
            return None, day_errors(expectations, block.bins.owners, habits, working) @ self.cohort.gram

        return self._pass(work, "The days' errors")[1]

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.parameters, self.cohort.basis, self.layout.tol, self.max_iter)

    def _pass(self, work: Callable[[SubjectBlock, Prediction, Expectations], Any], description: str) -> tuple[Any, Any]:
        """What `work` makes of each block's E step: any arrays by subject, and any one array by day."""

        def of_block(block: SubjectBlock) -> tuple[np.ndarray, Any, Any]:
            by_row, by_day = work(block, *self._predictor.expectations(block))
            subjects = np.arange(block.subjects.start, block.subjects.stop)
            return subjects, block.by_subject(by_row), None if by_day is None else by_day[block.in_use]

        with devices.alone():
            return collect_days(self.cohort.each_block(of_block, description), self.cohort.summaries["totals"].lengths)
