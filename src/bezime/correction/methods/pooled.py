"""Pooled: a rich basis, shrunk by the covariances of subjects' and of days' curves as the cohort shows them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from bezime.correction.binned import Binned, Block, Prediction, Predictor, Rounds
from bezime.correction.by_subject import collect
from bezime.correction.conditioning import covariates_and_weights
from bezime.correction.day_scores import by_segment, gram
from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.data.bases import RICH_BASIS
from bezime.data.segments import bin_frame
from bezime.errors import counted
from bezime.kernels.day_summaries import summarise_bins
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.kernels.pooled import em
from bezime.kernels.pooled.errors import fine_detail, scatter, whole_days
from bezime.kernels.pooled.influence import Influence, day_errors, influence, unshrinking
from bezime.kernels.pooled.start import initial_population, warm_start
from bezime.kernels.pooled.state import Population, State, Variation
from bezime.runtime import gathered, summed

_BINS_PER_FUNCTION = 4


class Uncertainty(NamedTuple):
    """Each has a row for each subject."""

    covariance: np.ndarray
    """Of the subject's departure u, given the cohort's parameters, if the subject varies as much as is usual."""
    scatter: np.ndarray
    bins: np.ndarray
    fine_products: np.ndarray
    fine_pairs: np.ndarray
    day_residuals: np.ndarray
    day_precisions: np.ndarray
    """See `kernels.pooled.errors` for these six."""
    chance_of_zero: np.ndarray
    """For a valid epoch of each bin."""

    @property
    def fine_variance(self) -> float:
        """The variance of the part of the subjects' true curves that is too fine for the basis."""
        pairs = self.fine_pairs.sum()
        return max(self.fine_products.sum() / pairs, 0.0) if pairs else 0.0


class _Curves(NamedTuple):
    """Everyone's, under the cohort's parameters."""

    subjects: Subjects
    reliability: np.ndarray
    """The identity less the mean covariance of the subjects' departures."""
    settled: bool


class Pooled(Method):
    uses_basis = True
    zero_inflated = True
    learns_smoothness = True
    uses_covariates = True
    goes_by_blocks = True

    @property
    def needs_counts(self) -> bool:
        return self.family == "poisson"

    def frame(self, bases: Sequence[np.ndarray], edges: np.ndarray) -> np.ndarray:
        return bin_frame(_BINS_PER_FUNCTION * max(RICH_BASIS, *(basis.shape[1] for basis in bases)), edges)

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return summarise_bins(values, layout.slots, layout.frame)

    def days_with_data(self, summaries: Arrays) -> np.ndarray:
        """In NumPy: each subject's number of days with data."""
        return np.count_nonzero((summaries["zeros"] | summaries["others"]).any(axis=(2, 3)), axis=1)

    def prepare(self, summaries: Arrays, layout: Layout) -> Binned:
        covariates, weights = covariates_and_weights(summaries, len(summaries["totals"]))
        means = layout.frame.mT @ by_segment(layout.basis, layout.slots) / layout.frame.sum(axis=1).clip(1)[..., None]
        products = gram(layout.basis)
        constant = np.linalg.solve(products, layout.basis.mean(axis=0))
        basis = means.reshape(-1, len(products))
        return Binned(summaries, self.zero_inflated, covariates, weights, basis, products, constant)

    def estimate(self, prepared: Binned, layout: Layout, multiplicity: np.ndarray) -> StageOne:
        weights = multiplicity * prepared.weights
        solution = em.solve(
            Rounds(prepared, weights).expect, self._cold_start(prepared, weights), layout.tol, self.max_iter
        )
        # Afresh, so that the fit's own subjects are predicted exactly as new ones are.
        return _stage_one(prepared, solution, self._curves(prepared, layout, solution.population, weights))

    def re_estimate(self, prepared: Binned, layout: Layout, multiplicity: np.ndarray, fitted: StageOne) -> StageOne:
        weights, (coordinates, inflation) = multiplicity * prepared.weights, fitted.subjects
        start = warm_start(self._cold_start(prepared, weights), _population_of(fitted.population, prepared))
        rounds = Rounds(prepared, weights, State(coordinates, None if inflation is None else np.nan_to_num(inflation)))
        solution = em.solve(rounds.expect, start, layout.tol, self.max_iter)
        return _stage_one(prepared, solution, self._curves(prepared, layout, solution.population, weights, rounds))

    def predict(self, prepared: Binned, layout: Layout, population: Arrays) -> Subjects:
        return self._curves(prepared, layout, _population_of(population, prepared), prepared.weights).subjects

    def uncertainty(self, prepared: Binned, layout: Layout, population: Arrays) -> Uncertainty:
        predictor = Predictor(_population_of(population, prepared), prepared.basis, layout.tol, self.max_iter)
        model = predictor.model

        def work(block: Block) -> Uncertainty:
            prediction, beliefs = predictor.beliefs(block)
            coefficients, covariance, epochs = prediction.state.coefficients, prediction.covariance, beliefs.epochs
            residuals = block.bins.totals - epochs * (coefficients @ model.basis.T)[:, None]
            return Uncertainty(
                covariance,
                *scatter(residuals, epochs, model),
                *fine_detail(residuals, epochs, model.basis @ model.between, covariance),
                *whole_days(residuals, epochs, model),
                np.exp(-model.zero_rates(coefficients)),
            )

        return collect(prepared.each_block(work, "Standard errors"), len(prepared.weights))

    def influence(self, prepared: Binned, layout: Layout, population: Arrays, slopes: np.ndarray) -> Influence:
        """Of each subject, on a regression with these targets × `slopes` on the scores, in the scores' units."""
        predictor = Predictor(_population_of(population, prepared), prepared.basis, layout.tol, self.max_iter)
        inverse = unshrinking(population["reliability"])

        def work(block: Block) -> Influence:
            found = influence(predictor.beliefs(block)[1], predictor.model, inverse, slopes @ prepared.gram)
            return found._replace(offset=found.offset @ prepared.gram)

        return collect(prepared.each_block(work, "Stage one's uncertainty"), len(prepared.weights))

    def day_errors(self, prepared: Binned, layout: Layout, population: Arrays) -> np.ndarray:
        """Subjects × days × scores: see `kernels.pooled.influence.day_errors`."""
        predictor = Predictor(_population_of(population, prepared), prepared.basis, layout.tol, self.max_iter)

        def work(block: Block) -> np.ndarray:
            return day_errors(predictor.beliefs(block)[1], predictor.model) @ prepared.gram

        return collect(prepared.each_block(work, "The days' errors"), len(prepared.weights))

    def _cold_start(self, prepared: Binned, weights: np.ndarray) -> Population:
        covariates = prepared.covariates.shape[1]
        # A replicate can draw only subjects of no weight. It is then counted among those that did not converge.
        with np.errstate(invalid="ignore", divide="ignore"):
            return initial_population(prepared.sum_bins(weights), prepared.constant, covariates, self.needs_counts)

    def _curves(
        self, prepared: Binned, layout: Layout, population: Population, weights: np.ndarray, after: Rounds | None = None
    ) -> _Curves:
        predictor = Predictor(population, prepared.basis, layout.tol, self.max_iter)
        sums: list[tuple[np.ndarray, float]] = []

        def work(block: Block) -> tuple[Subjects, tuple[np.ndarray, float]]:
            prediction = predictor.predict(block, None if after is None else after.last_state(block))
            own = block.part(weights)
            return _subjects(block, prediction), (
                np.tensordot(own, prediction.covariance, 1),
                own @ ~prediction.settled,
            )

        def by_block() -> Iterator[Subjects]:
            for subjects, block_sums in prepared.each_block(work, "Curves"):
                sums.append(block_sums)
                yield subjects

        subjects = gathered(collect(by_block(), len(prepared.own_rows)), len(weights))
        covariance, unsettled = summed(sums, len(weights))
        if population.amounts:
            mended = nearest_nonnegative(subjects.coordinates, layout.basis, prepared.constant)
            subjects = subjects._replace(coordinates=mended)
        with np.errstate(invalid="ignore"):
            return _Curves(subjects, np.eye(len(covariance)) - covariance / weights.sum(), not unsettled)

    def expansion(self, layout: Layout) -> np.ndarray:
        return layout.basis

    def unknown_variance(self, summaries: Arrays, layout: Layout, result: StageOne, slopes: np.ndarray) -> float:
        on_departures = slopes @ gram(layout.basis) @ result.population["between"]
        return float(on_departures @ on_departures - on_departures @ result.population["reliability"] @ on_departures)

    def non_convergence(self, result: StageOne) -> str:
        return (
            f"in {counted(int(result.iterations), 'round')}, so its estimates may be inaccurate. Screen out faulty "
            "monitors, use a window of waking hours, or raise max_iter."
        )

    def expects_valid_zeros(self, dispersion: float, result: StageOne) -> bool:
        return not result.population["bouts"]


class PooledValid(Pooled):
    """The same, with every zero taken at its word."""

    zero_inflated = False


def _stage_one(prepared: Binned, solution: em.Solution, curves: _Curves) -> StageOne:
    variation, shares, bouts, amounts = solution.population
    # These keys are part of the format of saved fits.
    population = {
        "mean": variation.mean,
        "slopes": variation.slopes,
        "between": variation.between,
        "within": variation.within,
        "noise": variation.noise,
        "flat": variation.flat,
        "scale": variation.scale,
        "shares": shares,
        "bouts": bouts,
        "amounts": amounts,
        "reliability": curves.reliability,
    }
    to_scores = prepared.gram @ variation.between
    of_scores = ((to_scores @ curves.reliability) * to_scores).sum(axis=1) / (to_scores**2).sum(axis=1)
    converged = np.array(solution.converged and curves.settled)
    return StageOne(curves.subjects, population, np.maximum(of_scores, 0), converged, np.array(solution.rounds))


def _population_of(arrays: Arrays, prepared: Binned) -> Population:
    # A fit saved in format 1 has no slopes.
    slopes = np.pad(arrays["slopes"], ((0, prepared.covariates.shape[1] - len(arrays["slopes"])), (0, 0)))
    others = (arrays[name] for name in ("between", "within", "noise", "flat", "scale"))
    return Population(Variation(arrays["mean"], slopes, *others), arrays["shares"], arrays["bouts"], arrays["amounts"])


def _subjects(block: Block, prediction: Prediction) -> Subjects:
    bins, (coefficients, inflation) = block.bins, prediction.state
    if bins.zeros is None or inflation is None:
        return Subjects(coefficients)
    informative = bins.epochs.reshape(bins.zeros.shape).any(axis=(1, 3))
    return Subjects(coefficients, np.where(informative, inflation, np.nan))
