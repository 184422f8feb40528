"""The E step, block by block: summed over the cohort for a round of EM, or repeated until each subject settles."""

import jax
import numpy as np

from bezime.correction.pooled.blocks import BinnedCohort, SubjectBlock
from bezime.kernels.pooled.e_step import Expectations, e_step, sum_moments
from bezime.kernels.pooled.em import SufficientStatistics
from bezime.kernels.pooled.parameters import (
    BinSums,
    PooledParameters,
    SubjectEstimates,
    WorkingParameters,
    sum_bins,
    working_parameters,
)
from bezime.runtime import jit, on_device, on_host, summed

_e_step, _sum_moments, _sum_bins = jit(e_step), jit(sum_moments), jit(sum_bins)


def sum_over_bins(cohort: BinnedCohort, counted: np.ndarray) -> BinSums:
    """Over the cohort, with each subject `counted` so many times."""

    def work(block: SubjectBlock) -> BinSums:
        return on_host(_sum_bins(block.bins.totals, block.bins.epochs, block.counts(counted)[1]))

    return summed(cohort.each_block(work, "Stage one, starting"), len(counted))


class EStep:
    """Steps 1 to 3 of each round of the EM algorithm, for a cohort in which each subject is `counted` so many times.

    Only the zeros' weights carry over from one round to the next, so without zero-inflation no state is kept.
    """

    def __init__(self, cohort: BinnedCohort, counted: np.ndarray, start: SubjectEstimates | None = None) -> None:
        self._cohort, self._counted, self._start = cohort, counted, start
        self._states: dict[int, SubjectEstimates] = {}
        self._done = 0

    def last_state(self, block: SubjectBlock) -> SubjectEstimates | None:
        if self._start is None or not self._cohort.zero_inflated or block.subjects.start in self._states:
            return self._states.get(block.subjects.start)
        return block.part(self._start)

    def expect(self, parameters: PooledParameters) -> SufficientStatistics:
        working = on_device(working_parameters(parameters, self._cohort.basis))

        def work(block: SubjectBlock) -> SufficientStatistics:
            expectations = _step(block, parameters, working, self.last_state(block))
            counted, for_days = block.counts(self._counted)
            moments = _sum_moments(block.bins, expectations, working, counted, for_days)
            if self._cohort.zero_inflated:
                self._states[block.subjects.start] = expectations.state
            # The covariates stay on the host, so that another formula needs no compiling.
            regressors = np.column_stack([np.ones(len(counted)), block.covariates])
            weighted = regressors.T * counted
            moments, effects = on_host((moments, expectations.posterior.subject_mean))
            return SufficientStatistics(moments, weighted @ regressors, weighted @ effects)

        self._done += 1
        return summed(self._cohort.each_block(work, f"Stage one, round {self._done}"), len(self._counted))


class Predictor:
    """Finds subjects' curves under fixed parameters: the EM algorithm's rounds without their M step."""

    def __init__(self, parameters: PooledParameters, basis: np.ndarray, tol: float, max_iter: int) -> None:
        self.parameters, self.working = parameters, working_parameters(parameters, basis)
        self._tol, self._max_iter = tol, max_iter

    def expectations(
        self, block: SubjectBlock, working: WorkingParameters, start: SubjectEstimates | None = None
    ) -> tuple[Expectations, np.ndarray]:
        """The last round's, on the device as `working` is, and whether each row's zero-inflation has converged.

        A subject stops when their own zero-inflation does, so that nobody else's data can matter.
        """
        found = _step(block, self.parameters, working, start)
        # The zeros' weights cannot change when all are valid, or all are structural.
        settled = np.full(len(block.covariates), block.bins.zeros is None or bool(self.parameters.zeros_structural))
        given = None
        for _ in range(1, self._max_iter):
            if settled.all():
                break
            # One who has stopped is given the same again, and so gets the same.
            last = on_host(found.state)
            given = jax.tree.map(lambda old, new, done=settled: np.where(done[:, None], old, new), given or last, last)
            found = _step(block, self.parameters, working, given)
            settled = np.abs(np.asarray(found.state.zero_inflation) - given.zero_inflation).max(axis=1) < self._tol
        return found, settled


def _step(
    block: SubjectBlock, parameters: PooledParameters, working: WorkingParameters, last: SubjectEstimates | None
) -> Expectations:
    """At first everyone has the curve that is expected of them, and every zero is structural."""
    expected = parameters.prior_mean(block.covariates)
    return _e_step(block.bins, expected, last or SubjectEstimates(expected, block.share_of_zeros), working)
