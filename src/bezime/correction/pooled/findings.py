"""The last pass over a cohort's days. Curves, errors and influences all follow from what it keeps of each subject."""

from typing import Any, NamedTuple, Self

import numpy as np

from bezime.correction.by_subject import collect_days, gathered_days, map_rows, weighted_sum
from bezime.correction.pooled.blocks import BinnedCohort, SubjectBlock
from bezime.correction.pooled.rounds import EStep, Predictor
from bezime.correction.pooled.serial import SerialMoments, serial_moments
from bezime.data.recordings.ragged import Ragged
from bezime.kernels.pooled.parameters import PooledParameters
from bezime.kernels.pooled.persistence import habit_gain
from bezime.kernels.pooled.residuals import Residuals, examine_residuals
from bezime.runtime import gathered, jit, on_device, on_host

_examine_residuals = jit(examine_residuals)


class Habits(NamedTuple):
    """Of the part of each subject's random effect that lasts."""

    gain: np.ndarray
    """See `habit_gain`."""
    mean: np.ndarray


class Findings(NamedTuple):
    """Each array has a row for each subject."""

    effect: np.ndarray
    covariance: np.ndarray
    """The posterior mean and covariance of the random effect."""
    zero_inflation: np.ndarray | None
    settled: np.ndarray
    """Whether that has converged."""
    residuals: Residuals
    serial: SerialMoments
    days: Ragged
    """The two parts of `WholeDays`."""
    habits: Habits | None = None
    """None until it has been learnt how the days go together."""

    def mean_reliability(self, weights: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.eye(self.effect.shape[1]) - weighted_sum(weights, self.covariance) / weights.sum()

    def with_habits(self, parameters: PooledParameters) -> Self:
        def of_some(effect: np.ndarray, covariance: np.ndarray, pairs: np.ndarray) -> Habits:
            gain = habit_gain(covariance, parameters.excess_passing(pairs), parameters.lasting)
            return Habits(gain, np.einsum("skl,sl->sk", gain, effect))

        return self._replace(habits=map_rows(of_some, self.effect, self.covariance, self.serial.pairs))


def examine(cohort: BinnedCohort, predictor: Predictor, far_days: int, after: EStep | None = None) -> Findings:
    """Under the `predictor`'s parameters. The zeros are first weighed as `after` last did."""
    parameters, working, own = predictor.parameters, on_device(predictor.working), cohort.own_rows
    to_level = parameters.epoch_shares @ cohort.basis

    def work(block: SubjectBlock) -> tuple[np.ndarray, Any, np.ndarray]:
        expectations, settled = predictor.expectations(block, working, after.last_state(block) if after else None)
        examined = _examine_residuals(expectations, block.bins.owners, working)
        effect, covariance, inflation, (residuals, whole, standardised) = on_host(
            (*expectations.posterior[:2], expectations.state.zero_inflation, examined)
        )
        if block.informative is not None:
            inflation = np.where(block.informative, inflation, np.nan)
        expected = (parameters.prior_mean(block.covariates) - parameters.mean) @ to_level
        serial = serial_moments(block, standardised, expected, far_days, "people" in cohort.summaries)
        by_subject = *block.by_subject((effect, covariance, inflation, settled, residuals)), serial
        places = np.arange(block.subjects.start, block.subjects.stop) - own[0]
        return places, by_subject, np.stack(whole, axis=2)[block.in_use]

    lengths = cohort.summaries["totals"].lengths
    by_subject, days = collect_days(cohort.each_block(work, "Curves"), lengths[own])
    return Findings._make([*gathered(by_subject, len(lengths)), gathered_days(days, lengths), None])
