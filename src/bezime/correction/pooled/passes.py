"""A cohort as the pooled method sees it, and the passes that take it through the kernels a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from bezime.correction.by_subject import read_rows
from bezime.correction.method import Arrays
from bezime.kernels.pooled.e_step import Expectations, e_step, share_of_zeros, sum_moments
from bezime.kernels.pooled.em import SufficientStatistics
from bezime.kernels.pooled.parameters import (
    Bins,
    BinSums,
    PooledParameters,
    SubjectEstimates,
    WorkingParameters,
    sum_bins,
    working_parameters,
)
from bezime.progress import with_progress
from bezime.runtime import block_size, in_parallel, on_host, own_share, pad, summed

_e_step, _sum_moments, _sum_bins = jax.jit(e_step), jax.jit(sum_moments), jax.jit(sum_bins)


class SubjectBlock(NamedTuple):
    """Some subjects, padded to the kernels' size."""

    rows: slice
    bins: Bins
    covariates: np.ndarray

    def part(self, by_subject: Any) -> Any:
        """These subjects' rows of the cohort's arrays, padded alike."""
        return pad(read_rows(by_subject, self.rows), len(self.covariates))


class Prediction(NamedTuple):
    """The curves of a block's subjects, once the cohort's parameters are known."""

    state: SubjectEstimates
    covariance: np.ndarray
    """Of each subject's random effect."""
    settled: np.ndarray
    """Whether each subject's zero-inflation has converged."""


@dataclass(frozen=True, eq=False)
class BinnedCohort:
    """A cohort's days as totals over short bins, with its covariates and weights. It goes to the kernels in blocks."""

    summaries: Arrays
    """Subjects × days × segments × bins: the `totals`, and how many epochs were `zeros` and how many `others`."""
    zero_inflated: bool
    covariates: np.ndarray
    """Subjects × standardised columns."""
    weights: np.ndarray
    basis: np.ndarray
    """Bins × functions: each function's mean over each bin."""
    gram: np.ndarray
    """The functions' inner products, which turn a curve's coefficients into its scores."""
    constant: np.ndarray
    """The coefficients of the curve that is 1 throughout."""

    @property
    def own_rows(self) -> np.ndarray:
        """The subjects that this process works on."""
        return own_share(np.arange(len(self.weights)))

    def each_block(self, work: Callable[[SubjectBlock], Any], description: str) -> Iterator[Any]:
        rows, size = self.own_rows, block_size()
        spans = [slice(first, min(first + size, rows[-1] + 1)) for first in rows[::size].tolist()]
        results = in_parallel(lambda span: work(self._block(span, size)), spans)
        return with_progress(results, [span.stop - span.start for span in spans], description)

    def sum_bins(self, counted: np.ndarray) -> BinSums:
        """Sum over the cohort, with each subject `counted` so many times."""

        def work(block: SubjectBlock) -> BinSums:
            return on_host(_sum_bins(block.bins.totals, block.bins.epochs, block.part(counted)))

        return summed(self.each_block(work, "Stage one, starting"), len(counted))

    def _block(self, rows: slice, size: int) -> SubjectBlock:
        totals, zeros, others = pad(read_rows([self.summaries[it] for it in ("totals", "zeros", "others")], rows), size)
        flat = (*totals.shape[:2], -1)
        if self.zero_inflated:
            # A segment that is never positive says nothing about the curve, so it is a gap on every day.
            bins = Bins(totals.reshape(flat), others.reshape(flat), zeros * others.any(axis=(1, 3), keepdims=True))
        else:
            bins = Bins(totals.reshape(flat), (zeros + others).reshape(flat), None)
        return SubjectBlock(rows, bins, pad(self.covariates[rows], size))


class EStep:
    """Steps 1 to 3 of each round of the EM algorithm, for a cohort in which each subject is `counted` so many times.

    Only the zeros' weights carry over from one round to the next, so without zero-inflation no state is kept.
    """

    def __init__(self, cohort: BinnedCohort, counted: np.ndarray, start: SubjectEstimates | None = None) -> None:
        self._cohort, self._counted, self._start = cohort, counted, start
        self._states: dict[int, SubjectEstimates] = {}
        self._done = 0

    def last_state(self, block: SubjectBlock) -> SubjectEstimates | None:
        if block.rows.start in self._states:
            return self._states[block.rows.start]
        return None if self._start is None else block.part(self._start)

    def expect(self, parameters: PooledParameters) -> SufficientStatistics:
        working = working_parameters(parameters, self._cohort.basis)

        def work(block: SubjectBlock) -> SufficientStatistics:
            counted, expectations = block.part(self._counted), _step(block, parameters, working, self.last_state(block))
            moments = on_host(_sum_moments(block.bins.totals, expectations, working, counted))
            if self._cohort.zero_inflated:
                self._states[block.rows.start] = on_host(expectations.state)
            regressors = np.column_stack([np.ones(len(counted)), block.covariates])
            weighted = regressors.T * counted
            effects = on_host(expectations.posterior.subject_mean)
            return SufficientStatistics(moments, weighted @ regressors, weighted @ effects)

        self._done += 1
        return summed(self._cohort.each_block(work, f"Stage one, round {self._done}"), len(self._counted))


class Predictor:
    """Finds subjects' curves under fixed parameters: the EM algorithm's rounds without their M step."""

    def __init__(self, parameters: PooledParameters, basis: np.ndarray, tol: float, max_iter: int) -> None:
        self.parameters, self.working = parameters, working_parameters(parameters, basis)
        self._tol, self._max_iter = tol, max_iter

    def predict(self, block: SubjectBlock, start: SubjectEstimates | None = None) -> Prediction:
        """A subject stops when their own zero-inflation does, so that nobody else's data can matter."""
        last = self._round(block, start)
        for _ in range(1, self._max_iter):
            if last.settled.all():
                break
            new = self._round(block, last.state)
            change = np.abs(np.asarray(new.state.zero_inflation) - last.state.zero_inflation).max(axis=1)
            new = new._replace(settled=change < self._tol)
            last = jax.tree.map(lambda old, now, done=last.settled: np.where(done, old.T, now.T).T, last, new)
        return last

    def expectations(self, block: SubjectBlock) -> tuple[Prediction, Expectations]:
        """The prediction, and all that the E step finds with the zeros weighed as they are there."""
        prediction = None if self._takes_one_round(block) else self.predict(block)
        last = None if prediction is None else prediction.state
        expectations = on_host(_step(block, self.parameters, self.working, last))
        return prediction or self._as_prediction(block, expectations), expectations

    def _takes_one_round(self, block: SubjectBlock) -> bool:
        """The zeros' weights cannot change when all are valid, or all are structural."""
        return block.bins.zeros is None or bool(self.parameters.zeros_structural)

    def _round(self, block: SubjectBlock, last: SubjectEstimates | None) -> Prediction:
        return self._as_prediction(block, _step(block, self.parameters, self.working, last))

    def _as_prediction(self, block: SubjectBlock, expectations: Expectations) -> Prediction:
        state, covariance = on_host((expectations.state, expectations.posterior.subject_covariance))
        return Prediction(state, covariance, np.full(len(covariance), self._takes_one_round(block)))


def _step(
    block: SubjectBlock, parameters: PooledParameters, working: WorkingParameters, last: SubjectEstimates | None
) -> Expectations:
    """At first everyone has the curve that is expected of them, and every zero is structural."""
    expected = parameters.prior_mean(block.covariates)
    return _e_step(block.bins, expected, last or SubjectEstimates(expected, share_of_zeros(block.bins)), working)
