"""The chance of an event within some time of entry, from a Cox model for each cause, and its derivatives. In NumPy.

It is Aalen and Johansen's estimate. If the causes have the cumulative hazards a₁, a₂, … over an interval of time, and
a is their sum, then a subject who has had no event so far has the first in it with the chance (1 − exp(−a)) a₁ / a.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.special import expit, exprel

from bezime.kernels.risk_sets import Hazards

# Subjects × intervals. Beyond this, times of events share an interval, which moves a risk by under a thousandth of it.
_MOST_CELLS, _FEWEST_INTERVALS = 2 * 10**6, 24


class Risks(NamedTuple):
    """The lists have an entry for each cause."""

    risks: Float[ndarray, " subject"]
    slopes: list[ndarray]
    """Each subject's, in their own predictor."""
    baseline_slopes: list[ndarray]
    """Those of the weighted sum of the risks, in the baseline hazard at each of `RiskSets`' places."""


class Incidence:
    """Of the first cause, within so much `time` of each subject's entry."""

    def __init__(self, causes: Sequence[Hazards], entry: Float[ndarray, " subject"], time: float) -> None:
        """An `entry` of minus infinity is at time zero, and before any event at that time."""
        inner = np.unique(np.concatenate([it.sets.times[it.sets.times < time] for it in causes]))
        most = max(_MOST_CELLS // len(entry), _FEWEST_INTERVALS)
        if len(causes) == 1:
            inner = inner[:0]
        elif len(inner) > most or np.isfinite(entry).any():
            inner = np.linspace(0, time, min(most, 200))[1:-1]
        edges = np.column_stack([entry, np.nan_to_num(entry, neginf=0.0)[:, None] + np.append(inner, time)])
        self._causes, self._edges = causes, [it.sets.places_until(edges) for it in causes]
        self._baselines = [np.diff(it.cumulative[edges]) for it, edges in zip(causes, self._edges, strict=True)]

    def at(self, predictors: Sequence[ndarray], weights: Float[ndarray, " subject"]) -> Risks:
        """Had the subjects these linear predictors, one for each cause."""
        ratios = [it.relative(own)[:, None] for it, own in zip(self._causes, predictors, strict=True)]
        hazards = [ratio * baseline for ratio, baseline in zip(ratios, self._baselines, strict=True)]
        total = np.sum(hazards, axis=0)
        free, per_hazard = np.exp(total - np.cumsum(total, axis=1)), exprel(-total)
        chances = free * hazards[0] * per_hazard
        risks = chances.sum(axis=1)

        # More hazard of any cause leaves less time at risk in its own interval, and fewer subjects for the later ones.
        bend = np.where(total > 1e-6, (np.exp(-total) - per_hazard) / np.maximum(total, 1e-6), -0.5)
        of_any = free * hazards[0] * bend - (risks[:, None] - np.cumsum(chances, axis=1))
        by_interval = [of_any + free * per_hazard, *[of_any] * (len(hazards) - 1)]
        slopes, baseline_slopes = [], []
        for slope, ratio, hazard, edges, cause in zip(
            by_interval, ratios, hazards, self._edges, self._causes, strict=True
        ):
            changes = np.diff(weights[:, None] * ratio * slope, prepend=0, append=0)
            slopes.append((slope * hazard).sum(axis=1))
            baseline_slopes.append(np.cumsum(np.bincount(edges.ravel(), changes.ravel(), len(cause.cumulative)))[:-1])
        return Risks(risks, slopes, baseline_slopes)

    def alone(self, cause: int, predictors: Float[ndarray, "subject draw"]) -> ndarray:
        """The risks of one cause, were there no other."""
        return -np.expm1(-self._causes[cause].relative(predictors.T) * self._baselines[cause].sum(axis=1)).T


class Probability:
    """The same for a logistic model, which has one cause, no time and no baseline."""

    def at(self, predictors: Sequence[ndarray], weights: Float[ndarray, " subject"]) -> Risks:
        return Risks(expit(predictors[0]), [expit(predictors[0]) * expit(-predictors[0])], [np.zeros(0)])

    def alone(self, cause: int, predictors: Float[ndarray, "subject draw"]) -> ndarray:
        return expit(predictors)
