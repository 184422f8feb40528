"""Cox's partial likelihood, with Efron's treatment of ties, strata, late entry and weights, in NumPy.

Efron takes the d events of one time as d *steps*. At step k each of those subjects is still at risk by the share
1 − k/d, and every step has their mean weight. All sums over risk sets are cumulative sums, so the work is linear in the
number of subjects.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import sparse

# Times this close, relative to their size, differ only by rounding, as age + months / 12 can. R ties them too.
_SAME_TIME = np.sqrt(np.finfo(float).eps)
# A stratum in which nobody carries weight has no baseline, and must still give a finite ratio.
_LARGEST_LOG_RATIO = 200.0


class RiskSets:
    """Who is at risk at each event. A subject is at risk after their entry, up to and including their exit."""

    def __init__(self, follow_up: Float[ndarray, "subject 4"], weights: Float[ndarray, " subject"]) -> None:
        """The columns of `follow_up` are the entry, the exit, the event and the stratum."""
        _, self.exit, event, stratum = follow_up.T
        self.weights, self.stratum, self.had_event = weights, stratum.astype(int), (event > 0) & (weights > 0)

        # The strata lie end to end on one axis, which has a place for each stratum's distinct times of events.
        ranks = ranks_of(follow_up[:, :2])
        entries, exits = (ranks + self.stratum[:, None] * (ranks.max() + 1)).T
        places, self.ties = np.unique(exits[self.had_event], return_counts=True)
        first, stop = (np.searchsorted(places, it, side="right") for it in (entries, exits))
        everyone = np.arange(len(weights))
        self._edges = _marks(stop, everyone, len(places) + 1) - _marks(first, everyone, len(places) + 1)
        self.events = _marks(stop[self.had_event] - 1, everyone[self.had_event], len(places), len(weights))
        """Places × subjects."""

        self.place = np.repeat(np.arange(len(places)), self.ties)
        """For each step, its place. `gone` is its k/d, and `step_weights` the mean weight of its tied events."""
        earlier_steps = (np.cumsum(self.ties) - self.ties)[self.place]
        self.gone = (np.arange(len(self.place)) - earlier_steps) / self.ties[self.place]
        self.step_weights = (self.events @ weights / self.ties)[self.place]
        self._steps = _marks(self.place, np.arange(len(self.place)), len(places))

    @cached_property
    def times(self) -> Float[ndarray, " place"]:
        return self.events @ self.exit / self.ties

    def places_until(self, times: Float[ndarray, "subject time"]) -> ndarray:
        """How many places lie up to and including each of a subject's times, counting those of earlier strata."""
        distinct, own = np.unique(self.times, return_inverse=True)
        strata = np.rint(self.events @ self.stratum / self.ties)
        reached = np.searchsorted(distinct, times + _SAME_TIME * np.abs(distinct).mean(), "right")
        return np.searchsorted(own + strata * len(distinct), reached + self.stratum[:, None] * len(distinct))

    def over_subjects(self, values: Float[ndarray, "subject column"]) -> Float[ndarray, "step column"]:
        """For each step, the sum over those at risk."""
        at_risk = np.cumsum((self._edges @ values)[:0:-1], axis=0)[::-1]
        return at_risk[self.place] - self.gone[:, None] * (self.events @ values)[self.place]

    def over_steps(self, values: Float[ndarray, "step column"]) -> Float[ndarray, "subject column"]:
        """For each subject, the sum over the steps at which they are at risk."""
        so_far = np.cumsum(np.pad(self._steps @ values, ((1, 0), (0, 0))), axis=0)
        return self._edges.T @ so_far - self.events.T @ (self._steps @ (self.gone[:, None] * values))

    def at_own_event(self, values: Float[ndarray, "step column"]) -> Float[ndarray, "subject column"]:
        """For each subject, the mean over the steps of their event's time. Zero without an event."""
        return self.events.T @ (self._steps @ values / self.ties[:, None])

    def centred(self, values: Float[ndarray, "subject column"], weights: ndarray) -> Float[ndarray, "subject column"]:
        """Less the weighted mean of each stratum, of which the partial likelihood knows nothing."""
        members = _marks(self.stratum, np.arange(len(weights)), int(self.stratum.max()) + 1)
        totals = np.maximum(members @ weights, np.finfo(float).tiny)
        return values - (members @ (weights[:, None] * values) / totals[:, None])[self.stratum]


class Hazards:
    """The partial likelihood at one linear predictor, and its derivatives along any columns.

    Where a method takes `timing`, a number for each step, the columns are multiplied by it as time goes on.
    """

    def __init__(self, sets: RiskSets, predictor: Float[ndarray, " subject"]) -> None:
        counted, highest = sets.weights > 0, np.full(sets.stratum.max() + 1, -np.inf)
        np.maximum.at(highest, sets.stratum[counted], predictor[counted])
        self.sets, self._relative = sets, np.where(counted, predictor - highest[sets.stratum], -np.inf)[:, None]
        self._risk, self._highest = np.exp(self._relative), highest[sets.stratum]
        self._totals = np.maximum(sets.over_subjects(sets.weights[:, None] * self._risk), 1e-200)
        self._hazard = sets.step_weights[:, None] / self._totals
        self.expected = np.maximum(self._risk * sets.over_steps(self._hazard), 0)[:, 0]
        """Each subject's expected number of events."""
        self.residuals = sets.had_event - self.expected
        """The martingale residuals, which are the log-likelihood's slopes in the subjects' predictors."""

    @property
    def log_likelihoods(self) -> Float[ndarray, " subject"]:
        """Each subject's share, before their weight. With the residual, which adds nothing in all, it counts their
        part in the others' risk sets too."""
        own = np.where(self.sets.had_event, self._relative[:, 0], 0.0)
        return own - self.sets.at_own_event(np.log(self._totals))[:, 0] + self.residuals

    @cached_property
    def cumulative(self) -> ndarray:
        """The baseline hazard, summed over none of the places, then over the first, and so on."""
        return np.append(0, np.cumsum(np.bincount(self.sets.place, self._hazard[:, 0])))

    def relative(self, predictor: Float[ndarray, "*other subject"]) -> ndarray:
        """The ratios of the hazard at such a predictor to the baseline's."""
        return np.exp(np.minimum(predictor - self._highest, _LARGEST_LOG_RATIO))

    def baseline_effects(self, slopes: Float[ndarray, "place column"]) -> tuple[ndarray, ndarray]:
        """For functions with these `slopes` in the baseline hazard: their derivatives in each subject's weight, and
        how far they fall when a subject's predictor rises, before that subject's weight."""
        by_step = slopes[self.sets.place] / self._totals
        falls = self._risk * self.sets.over_steps(by_step * self._hazard)
        return self.sets.at_own_event(by_step) - falls, falls

    def curved(self, matrix: Float[ndarray, "subject column"], timing: ndarray | float = 1.0) -> ndarray:
        """The Hessian in the predictors times these columns, before each subject's weight."""
        hazard = np.reshape(timing, (-1, 1)) * self._hazard
        return self._risk * (matrix * self.sets.over_steps(hazard) - self.sets.over_steps(hazard * self._means(matrix)))

    def score_residuals(self, matrix: Float[ndarray, "subject column"], timing: ndarray | float = 1.0) -> ndarray:
        """The derivative of the score along these columns in each subject's weight."""
        by_step, own = np.reshape(timing, (-1, 1)) * np.ones_like(self._hazard), self.sets.at_own_event
        return matrix * own(by_step) - own(by_step * self._means(matrix)) - self.curved(matrix, timing)

    def _means(self, matrix: Float[ndarray, "subject column"]) -> Float[ndarray, "step column"]:
        return self.sets.over_subjects(self.sets.weights[:, None] * self._risk * matrix) / self._totals


def ranks_of(times: ndarray) -> ndarray:
    """From 1, and equal for times that differ only by rounding. An entry at minus infinity has 0."""
    distinct = np.unique(times[np.isfinite(times)])
    starts = distinct[np.diff(distinct, prepend=-np.inf) > _SAME_TIME * np.abs(distinct).mean()]
    return np.searchsorted(starts, times, side="right")


def _marks(rows: ndarray, columns: ndarray, height: int, width: int | None = None) -> sparse.csr_array:
    """A matrix with a one at each of these places."""
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (height, len(columns) if width is None else width))
