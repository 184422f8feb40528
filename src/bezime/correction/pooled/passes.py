"""A cohort as the pooled method sees it, and the passes that take it through the kernels a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from bezime.correction.by_subject import read_rows
from bezime.correction.method import Arrays
from bezime.data.recordings.ragged import EMPTY, WEEK, gather_days
from bezime.data.recordings.recording import NO_DAY, NO_WEEKDAY
from bezime.kernels.pooled.e_step import Expectations, e_step, share_of_zeros, sum_moments
from bezime.kernels.pooled.em import SufficientStatistics
from bezime.kernels.pooled.parameters import (
    Bins,
    BinSums,
    PooledParameters,
    SubjectEstimates,
    WorkingParameters,
    day_weights,
    over_rows,
    sum_bins,
    working_parameters,
)
from bezime.kernels.pooled.persistence import Habits, shrink_again
from bezime.kernels.pooled.weeks import Weeks, weeks_of
from bezime.progress import with_progress
from bezime.runtime import block_size, in_parallel, on_host, own_share, pad, summed, take

_e_step, _sum_moments, _sum_bins = jax.jit(e_step), jax.jit(sum_moments), jax.jit(sum_bins)


class SubjectBlock(NamedTuple):
    """Some subjects, in the rows of `Bins`, padded to the kernels' size."""

    subjects: slice
    bins: Bins
    covariates: np.ndarray
    day_numbers: np.ndarray
    in_use: np.ndarray
    """Rows × days: which are more than padding."""
    members: np.ndarray
    """Each row's subject, from 0, for the rows that are more than padding."""

    @property
    def first_rows(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.members, prepend=-1))

    def part(self, by_subject: Any) -> Any:
        """From arrays with a row for each subject of the cohort to the block's rows."""
        return self.by_row(read_rows(by_subject, self.subjects))

    def by_row(self, by_subject: Any) -> Any:
        """Likewise, from arrays with a row for each of these subjects."""
        return pad(take(by_subject, self.members), len(self.covariates))

    def by_subject(self, by_row: Any) -> Any:
        return take(by_row, self.first_rows)

    def counts(self, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many times each row's subject is counted, and each of its days. A subject counts in their first row."""
        own, days = self.part(counted), over_rows((self.day_numbers != NO_DAY).sum(axis=1), self.bins.owners)
        is_first = True if self.bins.owners is None else self.bins.owners == np.arange(len(own))
        return own * is_first, own * day_weights(days)

    def weeks(self, epochs: np.ndarray) -> tuple[Weeks, np.ndarray]:
        """Of the days that have any of these valid `epochs`. Also rows × days: which those are."""
        seen = epochs.sum(axis=2) >= 0.5
        return weeks_of(self.members[np.nonzero(seen)[0]], self.day_numbers[seen], int(self.members[-1]) + 1), seen


class Prediction(NamedTuple):
    """The curves of a block's subjects, once the cohort's parameters are known."""

    state: SubjectEstimates
    covariance: np.ndarray
    """Of each subject's random effect."""
    settled: np.ndarray
    """Whether each subject's zero-inflation has converged."""
    epochs: np.ndarray
    """Rows × days × 1: how many were taken to be valid."""


@dataclass(frozen=True, eq=False)
class BinnedCohort:
    """A cohort's days as totals over short bins, with its covariates and weights. It goes to the kernels in blocks."""

    summaries: Arrays
    """Subjects × days × segments × bins, ragged: the `totals`, and how many epochs were `zeros` and how many `others`.
    Also each day's `day_numbers` and `weekdays`."""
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
        days, size, spans = self._shape
        results = in_parallel(lambda span: work(self._block(span, size, days)), spans)
        return with_progress(results, [span.stop - span.start for span in spans], description)

    def sum_bins(self, counted: np.ndarray) -> BinSums:
        """Sum over the cohort, with each subject `counted` so many times."""

        def work(block: SubjectBlock) -> BinSums:
            return on_host(_sum_bins(block.bins.totals, block.bins.epochs, block.counts(counted)[1]))

        return summed(self.each_block(work, "Stage one, starting"), len(counted))

    @cached_property
    def _shape(self) -> tuple[int, int, list[slice]]:
        """The days in a row, which are enough for most subjects; the rows in a block; and each block's subjects."""
        lengths, own = self.summaries["totals"].lengths, self.own_rows
        days = min(int(np.quantile(lengths, 0.9, method="higher")), 2 * WEEK)
        rows = -(-lengths[own] // days)
        size, ends = max(block_size(), -(-int(rows.max()) // 32) * 32), np.cumsum(rows)
        edges = [0]
        while edges[-1] < len(own):
            edges.append(int(np.searchsorted(ends, ends[edges[-1]] - rows[edges[-1]] + size, "right")))
        return days, size, [slice(int(own[0]) + first, int(own[0]) + last) for first, last in pairwise(edges)]

    def _block(self, subjects: slice, size: int, days: int) -> SubjectBlock:
        lengths, starts = self.summaries["totals"].lengths, self.summaries["totals"].starts[subjects]
        members = np.repeat(np.arange(len(starts)), -(-lengths[subjects] // days))
        first_rows = np.searchsorted(members, members)
        slots = (np.arange(len(members)) - first_rows)[:, None] * days + np.arange(days)
        places = pad(
            np.where(slots < lengths[subjects][members, None], starts[members, None] + slots, EMPTY), size, EMPTY
        )
        fillers = {"totals": 0, "zeros": 0, "others": 0, "day_numbers": NO_DAY, "weekdays": NO_WEEKDAY}
        totals, zeros, others, numbers, weekdays = (
            gather_days(self.summaries[name].flat, places, filler) for name, filler in fillers.items()
        )
        owners = np.append(first_rows, np.arange(len(members), size)) if self._has_long_recordings else None
        flat = (*totals.shape[:2], -1)
        if self.zero_inflated:
            # A segment that is never positive says nothing about the curve, so it is a gap on every day.
            informative = over_rows(others.sum(axis=(1, 3), keepdims=True), owners) > 0
            bins = Bins(totals.reshape(flat), others.reshape(flat), zeros * informative, weekdays, owners)
        else:
            bins = Bins(totals.reshape(flat), (zeros + others).reshape(flat), None, weekdays, owners)
        covariates = pad(self.covariates[subjects][members], size)
        return SubjectBlock(subjects, bins, covariates, numbers, places != EMPTY, members)

    @cached_property
    def _has_long_recordings(self) -> bool:
        return bool(self.summaries["totals"].lengths.max() > self._shape[0])


class EStep:
    """Steps 1 to 3 of each round of the EM algorithm, for a cohort in which each subject is `counted` so many times.

    Only the zeros' weights carry over from one round to the next, so without zero-inflation no state is kept.
    """

    def __init__(self, cohort: BinnedCohort, counted: np.ndarray, start: SubjectEstimates | None = None) -> None:
        self._cohort, self._counted, self._start = cohort, counted, start
        self._states: dict[int, SubjectEstimates] = {}
        self._done = 0

    def last_state(self, block: SubjectBlock) -> SubjectEstimates | None:
        if block.subjects.start in self._states:
            return self._states[block.subjects.start]
        return None if self._start is None else block.part(self._start)

    def at(self, parameters: PooledParameters) -> Callable[[SubjectBlock], Expectations]:
        """What one more round would find of a block."""
        working = working_parameters(parameters, self._cohort.basis)
        return lambda block: on_host(_step(block, parameters, working, self.last_state(block)))

    def expect(self, parameters: PooledParameters) -> SufficientStatistics:
        working = working_parameters(parameters, self._cohort.basis)

        def work(block: SubjectBlock) -> SufficientStatistics:
            expectations = _step(block, parameters, working, self.last_state(block))
            counted, for_days = block.counts(self._counted)
            moments = on_host(_sum_moments(block.bins, expectations, working, counted, for_days))
            if self._cohort.zero_inflated:
                self._states[block.subjects.start] = on_host(expectations.state)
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

    def habits(self, block: SubjectBlock, prediction: Prediction) -> Habits:
        """What lasts of each row's curve."""
        if (persistence := self.parameters.persistence) is None:
            identity = np.broadcast_to(np.eye(len(self.parameters.mean)), prediction.covariance.shape)
            return Habits(identity, prediction.covariance, np.zeros_like(identity))
        pairs = block.by_row(block.weeks(prediction.epochs)[0].pairs(int(persistence.far_days)))
        return shrink_again(prediction.covariance, persistence.own_passing(pairs), persistence.passing)

    def habitual_curves(self, block: SubjectBlock, prediction: Prediction) -> np.ndarray:
        """Rows × coefficients."""
        expected, root = self.parameters.prior_mean(block.covariates), self.parameters.between_root
        effects = np.linalg.solve(root, (prediction.state.coefficients - expected).T).T
        return expected + np.einsum("rkl,rl->rk", self.habits(block, prediction).gain, effects) @ root.T

    def _takes_one_round(self, block: SubjectBlock) -> bool:
        """The zeros' weights cannot change when all are valid, or all are structural."""
        return block.bins.zeros is None or bool(self.parameters.zeros_structural)

    def _round(self, block: SubjectBlock, last: SubjectEstimates | None) -> Prediction:
        return self._as_prediction(block, _step(block, self.parameters, self.working, last))

    def _as_prediction(self, block: SubjectBlock, expectations: Expectations) -> Prediction:
        state, covariance = on_host((expectations.state, expectations.posterior.subject_covariance))
        epochs = np.asarray(expectations.epochs).sum(axis=2, keepdims=True)
        return Prediction(state, covariance, np.full(len(covariance), self._takes_one_round(block)), epochs)


def _step(
    block: SubjectBlock, parameters: PooledParameters, working: WorkingParameters, last: SubjectEstimates | None
) -> Expectations:
    """At first everyone has the curve that is expected of them, and every zero is structural."""
    expected = parameters.prior_mean(block.covariates)
    return _e_step(block.bins, expected, last or SubjectEstimates(expected, share_of_zeros(block.bins)), working)
