"""The bootstrap's shortcut for a large cohort: stage one is updated linearly, instead of being fitted again.

A replicate moves the cohort's parameters little, so it moves the scores by the sum of the subjects' influences, each
times the change in that subject's count. Stage two is then refitted in full, on the scores so moved.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bezime.data.survey import effective_number
from bezime.inference.estimate import Estimate
from bezime.inference.refits import StageOne, refit
from bezime.terms.curve_set import CurveSet, Rescored

# In a smaller cohort a replicate moves the parameters further, and full refits are quick anyway.
_FEWEST_SUBJECTS = 400
TRIALS = 4
# The shortcut's distance from the full refits, as a share of their distance from the fit. Below this the bands' widths
# agree to about 5%.
_LARGEST_ERROR = 0.3


def shortcut(estimate: Estimate, trials: Iterable[np.ndarray]) -> StageOne | None:
    """The quick stage one, if it agrees with full refits on the `trials`."""
    curve_set = estimate.regression.curve_set
    if not (effective_number(curve_set.weights) >= _FEWEST_SUBJECTS and estimate.converged and curve_set.has_influence):
        return None
    quick = _linear(curve_set)
    return quick if _error(quick, estimate, list(trials)) <= _LARGEST_ERROR else None


def _linear(curve_set: CurveSet) -> StageOne:
    calibration, usable = curve_set.calibration(), np.stack([it.usable for it in curve_set.corrections])
    so_far = 0.0 if curve_set.recalibration is None else curve_set.recalibration

    def resampled(multiplicities: Iterable[np.ndarray]) -> Iterator[Rescored]:
        for multiplicity in multiplicities:
            moves = so_far + calibration.move((multiplicity - 1) * calibration.shares)
            yield Rescored(curve_set.scores_of(curve_set.corrections, moves), usable, True)

    return resampled


def _error(quick: StageOne, estimate: Estimate, trials: list[np.ndarray]) -> float:
    """See `_LARGEST_ERROR`. A distance is the standard deviation of the difference in the curves' fitted terms."""
    regression, strength = estimate.regression, estimate.tuned.strength
    of_curves, columns = regression.design.from_activity, regression.design.matrix[:, regression.design.from_activity]
    for group in np.unique(regression.curve_set.groups):
        # A group's own level takes up the mean of its columns.
        members = regression.curve_set.groups == group
        columns[members] -= np.average(columns[members], axis=0, weights=regression.curve_set.weights[members])
    covariance = np.cov(columns.T, aweights=regression.curve_set.weights)

    def squared_distance(first: np.ndarray, second: np.ndarray) -> float:
        apart = (first - second)[:, of_curves]
        return float((apart @ covariance * apart).sum())

    error = move = 0.0
    both = (refit(estimate, trials, stage_one, strength) for stage_one in (quick, regression.curve_set.resampled))
    for ours, right in zip(*both, strict=True):
        if not (ours.converged and right.converged):
            return np.inf
        error += squared_distance(ours.coefficients, right.coefficients)
        move += squared_distance(right.coefficients, estimate.fits.coefficients)
    return np.sqrt(error / move) if move else np.inf
