"""Pooled: a rich basis, shrunk by the covariances of subjects' and of days' curves as the cohort shows them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from bezime import devices
from bezime.correction.by_subject import collect
from bezime.correction.day_scores import by_segment, gram
from bezime.correction.measurement_model import covariates_and_weights
from bezime.correction.method import Arrays, Layout, Method, MethodContext, StageOne, Subjects
from bezime.correction.pooled.fitted import PooledFit
from bezime.correction.pooled.model import PooledModel
from bezime.correction.pooled.passes import BinnedCohort, EStep, Prediction, Predictor, SubjectBlock
from bezime.correction.pooled.serial import SerialFit, Target, choose_target
from bezime.data.grid.bases import RICH_BASIS
from bezime.data.grid.segments import bin_frame
from bezime.data.recordings.ragged import WEEK
from bezime.errors import caution, counted
from bezime.kernels.day_summaries import summarise_bins
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.kernels.pooled import em
from bezime.kernels.pooled.parameters import (
    PooledParameters,
    SubjectEstimates,
    initial_parameters,
    over_rows,
    warm_start,
)
from bezime.runtime import gathered, summed

_BINS_PER_FUNCTION = 4


class _Curves(NamedTuple):
    """Everyone's, under the cohort's parameters."""

    subjects: Subjects
    reliability: np.ndarray
    """The identity less the mean covariance of the subjects' random effects."""
    settled: bool


class Pooled(Method):
    """A linear mixed model of whole curves, with a random effect for each subject and each day, fitted by EM."""

    uses_basis = True
    zero_inflated = True
    learns_smoothness = True
    uses_covariates = True
    daily_summaries = ("totals", "zeros", "others")

    @property
    def needs_counts(self) -> bool:
        return self.family == "poisson"

    def frame(self, bases: Sequence[np.ndarray], edges: np.ndarray) -> np.ndarray:
        return bin_frame(_BINS_PER_FUNCTION * max(RICH_BASIS, *(basis.shape[1] for basis in bases)), edges)

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return summarise_bins(values, layout.slots, layout.frame)

    def prepare(self, summaries: Arrays, layout: Layout) -> BinnedCohort:
        covariates, weights = covariates_and_weights(summaries, len(summaries["totals"]))
        means = layout.frame.mT @ by_segment(layout.basis, layout.slots) / layout.frame.sum(axis=1).clip(1)[..., None]
        products = gram(layout.basis)
        constant = np.linalg.solve(products, layout.basis.mean(axis=0))
        basis = means.reshape(-1, len(products))
        return BinnedCohort(summaries, self.zero_inflated, covariates, weights, basis, products, constant)

    def estimate(self, prepared: BinnedCohort, layout: Layout, multiplicity: np.ndarray) -> StageOne:
        weights = multiplicity * prepared.weights
        start, e_step = self._cold_start(prepared, weights), EStep(prepared, weights)
        solution = self._solve(prepared, layout, weights, e_step, start, self._target(prepared))
        # Afresh, so that the fit's own subjects are predicted exactly as new ones are.
        return _stage_one(prepared, solution, self._curves(prepared, layout, solution.parameters, weights))

    def predict(self, prepared: BinnedCohort, layout: Layout, population: PooledParameters) -> Subjects:
        return self._curves(prepared, layout, population, prepared.weights).subjects

    def measurement_model(self, summaries: Arrays, layout: Layout, result: StageOne) -> PooledModel:
        cohort, learnt = self.prepare(summaries, layout), result.population.persistence
        target = Target.of(learnt, self.repeatability, self.repeatability_se, "people" in summaries)
        return PooledModel(
            PooledFit(cohort, layout, self.max_iter, result.population, result.subjects.coordinates, target)
        )

    # The steps after `summarise` are NumPy, and send a block of subjects at a time to kernels of their own.

    def run_estimate(self, summaries: Arrays, layout: Layout, subjects: int) -> StageOne:
        return self.estimate(self.prepare(summaries, layout), layout, np.ones(subjects))

    def run_predict(self, summaries: Arrays, layout: Layout, population: PooledParameters, subjects: int) -> Subjects:
        with devices.alone():
            return self.predict(self.prepare(summaries, layout), layout, population)

    def run_replicates(
        self, summaries: Arrays, layout: Layout, fitted: StageOne, multiplicities: Iterable[np.ndarray], batch_size: int
    ) -> Iterator[StageOne]:
        """Each starts from the fit, and so needs few rounds."""
        cohort, (coefficients, inflation) = self.prepare(summaries, layout), fitted.subjects
        subjects = SubjectEstimates(coefficients, None if inflation is None else np.nan_to_num(inflation))
        # A fit from a file before format 3 has independent days, and so must its replicates.
        target = None if fitted.population.persistence is None else self._target(cohort)
        for multiplicity in multiplicities:
            weights = multiplicity * cohort.weights
            start = warm_start(self._cold_start(cohort, weights), fitted.population)
            e_step = EStep(cohort, weights, subjects)
            result = self._solve(cohort, layout, weights, e_step, start, target)
            yield _stage_one(cohort, result, self._curves(cohort, layout, result.parameters, weights, e_step))

    def _target(self, cohort: BinnedCohort) -> Target:
        return choose_target(cohort, self.repeatability, self.repeatability_se)

    def _solve(
        self,
        cohort: BinnedCohort,
        layout: Layout,
        weights: np.ndarray,
        e_step: EStep,
        start: PooledParameters,
        target: Target | None,
    ) -> em.EMResult:
        """EM, and then how the days go together."""
        result = em.solve(e_step.expect, start, layout.tol, self.max_iter)
        if target is None or not np.isfinite(result.parameters.mean).all():
            return result
        serial = SerialFit.of(cohort, weights, result.parameters, target, e_step.at(result.parameters))
        return result._replace(parameters=result.parameters._replace(persistence=serial.persistence()))

    def _cold_start(self, prepared: BinnedCohort, weights: np.ndarray) -> PooledParameters:
        covariates = prepared.covariates.shape[1]
        # A replicate can draw only subjects of no weight. It is then counted among those that did not converge.
        with np.errstate(invalid="ignore", divide="ignore"):
            return initial_parameters(prepared.sum_bins(weights), prepared.constant, covariates, self.needs_counts)

    def _curves(
        self,
        prepared: BinnedCohort,
        layout: Layout,
        population: PooledParameters,
        weights: np.ndarray,
        after: EStep | None = None,
    ) -> _Curves:
        predictor = Predictor(population, prepared.basis, layout.tol, self.max_iter)
        sums: list[tuple[np.ndarray, float]] = []

        def work(block: SubjectBlock) -> tuple[Subjects, tuple[np.ndarray, float]]:
            prediction = predictor.predict(block, None if after is None else after.last_state(block))
            own, _ = block.counts(weights)
            covariance, unsettled = np.tensordot(own, prediction.covariance, 1), own @ ~prediction.settled
            return _subjects(block, prediction, predictor.habitual_curves(block, prediction)), (covariance, unsettled)

        def by_block() -> Iterator[Subjects]:
            for subjects, block_sums in prepared.each_block(work, "Curves"):
                sums.append(block_sums)
                yield subjects

        subjects = gathered(collect(by_block(), len(prepared.own_rows)), len(weights))
        covariance, unsettled = summed(sums, len(weights))
        if population.nonnegative:
            mended = nearest_nonnegative(subjects.coordinates, layout.basis, prepared.constant)
            subjects = subjects._replace(coordinates=mended)
        with np.errstate(invalid="ignore"):
            return _Curves(subjects, np.eye(len(covariance)) - covariance / weights.sum(), not unsettled)

    def expansion(self, layout: Layout) -> np.ndarray:
        return layout.basis

    def error_variance(self, summaries: Arrays, layout: Layout, result: StageOne, slopes: np.ndarray) -> float:
        on_habits = slopes @ gram(layout.basis) @ result.population.habit_root
        return float(on_habits @ on_habits - on_habits @ result.population.habit_reliability @ on_habits)

    def notices(self, summaries: Arrays, result: StageOne) -> tuple[str, ...]:
        if (learnt := result.population.persistence) is None:
            return ()
        stated, notices = self.repeatability if isinstance(self.repeatability, float) else None, []
        if stated is not None and stated > learnt.highest_repeatability:
            notices.append(
                f"The days themselves rule out a repeatability of {stated:g}: they vary so much that even if no week "
                f"differed from another, two such recordings would correlate {learnt.highest_repeatability:.2f}. That "
                "value was used. Check that the one stated is for this measure, population and number of days."
            )
        if stated is not None and (days := np.median(summaries["day_numbers"].lengths)) > 2 * WEEK:
            notices.append(
                f"The repeatability of {stated:g} is taken to be that of two recordings of {days:.0f} days, as these "
                "are. A value that was published for one week is too low for them, and would correct too much. Such "
                "long recordings can estimate their own."
            )
        if np.isnan(learnt.repeatability) and np.isnan(learnt.correlation) and learnt.usual_pairs[0] > 0.5:
            notices.append(
                "Two days in a row cannot show how far consecutive days go together, so they are taken as independent. "
                "Real days are not, and the effect then comes out too small. State a repeatability, or record more "
                "days."
            )
        if np.isnan(learnt.repeatability) and learnt.correlation > 0.15 and learnt.usual_pairs[2:].sum() < 0.05:
            notices.append(
                f"Consecutive days correlate {learnt.correlation:.2f}, but that rests on only three days in a row. "
                "If the first or the last day is unlike the others, as when it is cut short, the correction can be off "
                "by a third. Compare with the uncorrected estimate."
            )
        if learnt.bounded:
            cause = "The days go together so closely" if stated is None else f"A repeatability of {stated:g} is so low"
            notices.append(
                f"{cause} that almost no lasting difference in activity is left between subjects with the same "
                "covariates. The correction was stopped short of that, and neither its estimate nor its intervals can "
                f"be trusted. {'Record more days.' if stated is None else 'Check the value against these covariates.'}"
            )
        return tuple(map(caution, notices))

    def non_convergence(self, result: StageOne) -> str:
        return (
            f"in {counted(int(result.iterations), 'round')}, so its estimates may be inaccurate. Screen out faulty "
            "monitors, use a window of waking hours, or raise max_iter."
        )

    def expects_valid_zeros(self, dispersion: float, result: StageOne) -> bool:
        return not result.population.zeros_structural

    def description(self, context: MethodContext) -> tuple[str, ...]:
        given, cite = " for subjects with the same covariates" if context.given_covariates else "", context.cite
        return (
            "A few days measure a person's usual activity with error, which we corrected by regression calibration "
            f"{cite('regression calibration')}.",
            f"Each day's curve was modelled on {context.basis}, as the sum of the mean{given}, the subject's departure "
            f"from it, and the day's, as in multilevel functional data analysis {cite('multilevel curves')}. The "
            "covariances of both departures were estimated from the cohort by the EM algorithm"
            f"{', with the survey weights' if context.weighted else ''}, and each subject's usual curve was taken to "
            "be its expected value given their days.",
            "This is bezime's “pooled” method, which is not part of the method of Qin and others "
            f"{cite('be-zime')} and has not been peer reviewed.",
        )


class PooledValid(Pooled):
    """The same, with every zero taken at its word."""

    zero_inflated = False


def _stage_one(cohort: BinnedCohort, result: em.EMResult, curves: _Curves) -> StageOne:
    parameters = result.parameters._replace(reliability=curves.reliability)
    to_scores = cohort.gram @ parameters.habit_root
    of_scores = ((to_scores @ parameters.habit_reliability) * to_scores).sum(axis=1) / (to_scores**2).sum(axis=1)
    converged = np.array(result.converged and curves.settled)
    return StageOne(curves.subjects, parameters, np.maximum(of_scores, 0), converged, np.array(result.rounds))


def _subjects(block: SubjectBlock, prediction: Prediction, coefficients: np.ndarray) -> Subjects:
    bins, inflation = block.bins, prediction.state.zero_inflation
    if bins.zeros is not None and inflation is not None:
        informative = over_rows(bins.epochs.reshape(bins.zeros.shape).sum(axis=(1, 3)), bins.owners) > 0
        inflation = np.where(informative, inflation, np.nan)
    return block.by_subject(Subjects(coefficients, inflation))
