"""The bootstrap's shortcut for a large cohort: stage one is updated linearly, instead of being fitted again.

A replicate moves the cohort's parameters little, so it moves the scores by the sum of the subjects' influences, each
times the change in that subject's count. Stage two is then refitted in full, on the scores so moved.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bezime.data.survey import effective_number
from bezime.inference.estimate import Estimate
from bezime.inference.refits import refit
from bezime.inference.regression import Regression
from bezime.inference.stage_one_error import least_squares_root
from bezime.kernels.pooled.influence import Influence
from bezime.terms.curve import Curve
from bezime.terms.design import Design
from bezime.terms.term import CURVE, Block

# In a smaller cohort a replicate moves the parameters further, and full refits are quick anyway.
_FEWEST_SUBJECTS = 400
TRIALS = 4
# The distance from the full refits, over their own from the fit. Below this the bands' widths agree to about 5%.
_LARGEST_ERROR = 0.3


def with_shortcut(estimate: Estimate, trials: Iterable[np.ndarray]) -> Estimate | None:
    """The estimate with refits that take the shortcut, if they agree with full ones on the `trials`."""
    regression = estimate.regression
    is_large = effective_number(regression.study.survey.weights) >= _FEWEST_SUBJECTS
    if not (is_large and estimate.converged and regression.correction.has_influence):
        return None
    design = regression.design.replacing(_LinearCurve.of(regression))
    quick = Estimate(replace(regression, design=design), estimate.tuned)
    return quick if _error(quick, estimate, list(trials)) <= _LARGEST_ERROR else None


@dataclass(frozen=True, eq=False, kw_only=True)
class _LinearCurve(Curve):
    design: Design
    shares: np.ndarray
    influence: Influence
    """With a target for each score, so that it gives that score's move."""

    @classmethod
    def of(cls, regression: Regression) -> "_LinearCurve":
        curve, weights = regression.curve, regression.study.survey.weights
        influence = curve.correction.influence(np.eye(curve.width))
        given = curve.correction, curve.ids, curve.penalised
        return cls(*given, design=regression.design, shares=weights / weights.sum(), influence=influence)

    def resampled(
        self, multiplicities: Iterable[np.ndarray], kept: np.ndarray, batch_size: int | None
    ) -> Iterator[Block]:
        matrix, (along_row, offset) = self.design.matrix, self.influence
        root = least_squares_root(matrix, self.shares)
        for multiplicity in multiplicities:
            # The influences add up to the products of the scores' move with the design. Regression gives the move.
            changes = (multiplicity[self.rows] - 1) * self.shares
            products = (along_row.T * changes) @ matrix - self.design.embed(CURVE, np.tensordot(changes, offset, 1))
            yield Block(self.columns + matrix @ (root @ (products @ root).T), kept, True)


def _error(quick: Estimate, full: Estimate, trials: list[np.ndarray]) -> float:
    """See `_LARGEST_ERROR`. A distance is the standard deviation of the difference in the curve's fitted term."""
    regression, strength = full.regression, full.tuned.strength
    covariance = np.cov(regression.curve.columns.T, aweights=regression.study.survey.weights)

    def squared_distance(first: np.ndarray, second: np.ndarray) -> float:
        apart = regression.design.part(CURVE, first - second)
        return float((apart @ covariance * apart).sum())

    error = move = 0.0
    for ours, right in zip(*(refit(each, trials, strength=strength) for each in (quick, full)), strict=True):
        if not (ours.converged and right.converged):
            return np.inf
        error += squared_distance(ours.coefficients, right.coefficients)
        move += squared_distance(right.coefficients, full.fits.coefficients)
    return np.sqrt(error / move) if move else np.inf
