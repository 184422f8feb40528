"""The bend in the relation with the daily total: a restricted cubic spline, less its straight part, which β has.

A bent function of a shrunk total is not the mean of that function. So each subject's columns are the spline's
expectation over what their true total may be, where the method can say.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bezime.data.survey import effective_number
from bezime.errors import InputError
from bezime.terms.curve import Curve, OfScores, Sensitivity

# Harrell's quantiles for the knots, and his rule that five need a hundred subjects or more.
_KNOTS_AT, _FEWER_KNOTS_AT = (0.05, 0.275, 0.5, 0.725, 0.95), (0.1, 0.5, 0.9)
_FEWEST_FOR_FIVE = 100


class Spline(NamedTuple):
    """What is learnt from a cohort, for one activity."""

    knots: np.ndarray
    line: np.ndarray
    """2 × columns: the intercept and the slope of each column's least-squares line in the total."""

    def at(self, totals: np.ndarray) -> np.ndarray:
        """Anything × columns. Straight below the first knot and beyond the last."""
        *inner, last_but_one, last = self.knots
        span = last - self.knots[0]
        past = np.maximum(totals[..., None] - self.knots, 0) / span
        cubes, beyond = past * past * past * span, (last - np.array(inner)) / (last - last_but_one)
        bends = cubes[..., :-2] - cubes[..., [-2]] * beyond + cubes[..., [-1]] * (beyond - 1)
        return bends - self.line[0] - totals[..., None] * self.line[1]

    def expected(self, totals: np.ndarray, doubts: np.ndarray) -> np.ndarray:
        """Subjects × columns, where each true total is the estimate plus one of that subject's `doubts`."""
        return np.mean([self.at(totals + doubt) for doubt in doubts.T], axis=0)


@dataclass(frozen=True, eq=False)
class Total(OfScores):
    spline: Spline

    def columns_from(self, scores: np.ndarray) -> np.ndarray:
        return self._expected(self.totals(scores))

    def sensitivity(self, coefficients: np.ndarray) -> Sensitivity:
        totals, step = self.totals(self.scores), 1e-4 * np.ptp(self.spline.knots)
        slopes = (self._expected(totals + step) - self._expected(totals - step)) / (2 * step)
        direction = np.tile(self.level * len(self.basis), (len(coefficients), 1))
        return Sensitivity(direction, coefficients @ slopes.T * self.members)

    def mean_change(self, gain: float) -> np.ndarray:
        """The mean change in the columns if every subject's total rose by `gain`, whatever their group."""
        totals = self.totals(self.scores)
        return np.average(
            self._expected(totals + gain) - self._expected(totals), axis=0, weights=self.curve_set.weights
        )

    def _expected(self, totals: np.ndarray) -> np.ndarray:
        return self.spline.expected(totals, self.curve_set.doubts(self.activity))


def learn_spline(curve: Curve) -> Spline:
    """Place the knots among all the subjects, whatever their group, so that the groups' bends can be compared."""
    weights, totals = curve.curve_set.weights, curve.totals(curve.scores)
    levels = _KNOTS_AT if effective_number(weights) >= _FEWEST_FOR_FIVE else _FEWER_KNOTS_AT
    knots = np.quantile(totals, levels, weights=weights, method="inverted_cdf")
    if not np.diff(knots).min() > 1e-6 * np.abs(knots).max():
        raise InputError(
            "The subjects' daily totals hardly differ, so no dose-response spline can be fitted to them. Use "
            "total='linear'."
        )
    columns = Spline(knots, np.zeros((2, len(knots) - 2))).expected(totals, curve.curve_set.doubts(curve.activity))
    return Spline(knots, np.polynomial.polynomial.polyfit(totals, columns, 1, w=np.sqrt(weights)))
