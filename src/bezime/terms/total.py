"""The bend in the relation with the daily total: a restricted cubic spline, less its straight part, which β has.

A bent function of a shrunk total is not the mean of that function. So each subject's columns are the spline's
expectation over what their true total may be, where the method can say.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bezime.correction.by_subject import map_rows
from bezime.correction.curves import Correction
from bezime.correction.growth import Growth, learn_growth
from bezime.errors import InputError
from bezime.terms.curve import Curve, OfScores, Sensitivity

# Harrell's, for four knots.
_KNOTS_AT = (0.05, 0.35, 0.65, 0.95)
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


class Spline(NamedTuple):
    """What is learnt from a cohort, for one activity."""

    knots: np.ndarray
    line: np.ndarray
    """2 × columns: the intercept and the slope of each column's least-squares line in the total."""
    growth: Growth | None
    """None for a method that does not know how uncertain its curves are."""

    def at(self, totals: np.ndarray) -> np.ndarray:
        """Anything × columns. Straight below the first knot and beyond the last."""
        *inner, last_but_one, last = self.knots
        cubes = (np.maximum(totals[..., None] - self.knots, 0) / (last - self.knots[0])) ** 3 * (last - self.knots[0])
        beyond = (last - np.array(inner)) / (last - last_but_one)
        bends = cubes[..., :-2] - cubes[..., [-2]] * beyond + cubes[..., [-1]] * (beyond - 1)
        return bends - self.line[0] - totals[..., None] * self.line[1]

    def expected(self, totals: np.ndarray, deviations: np.ndarray, positive: bool) -> np.ndarray:
        """Subjects × columns, where each true total has this mean and standard deviation. Log-normal if `positive`."""
        if not deviations.any():
            return self.at(totals)
        departures = deviations[:, None] * _NODES
        if positive:
            # A total that is estimated at next to nothing would have a skewness that no quadrature could follow.
            means = np.maximum(totals, deviations)[:, None]
            factors = np.exp(np.sqrt(np.log1p((deviations[:, None] / means) ** 2)) * _NODES)
            departures = means * (factors / (factors @ _NODE_WEIGHTS)[:, None] - 1)
        return _NODE_WEIGHTS @ self.at(totals[:, None] + departures)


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

    @cached_property
    def deviations(self) -> np.ndarray:
        """How far each subject's true total may lie from the estimate. A refit keeps them."""
        return _deviations(self.correction, self.spline.growth)[self.curve_set.rows]

    def _expected(self, totals: np.ndarray) -> np.ndarray:
        return self.spline.expected(totals, self.deviations, self.correction.never_negative)


def learn_spline(curve: Curve) -> Spline:
    """From all the subjects, whatever their group, so that the groups' bends can be compared."""
    correction, weights, totals = curve.correction, curve.curve_set.weights, curve.totals(curve.scores)
    knots = np.quantile(totals, _KNOTS_AT, weights=weights, method="inverted_cdf")
    if not np.diff(knots).min() > 1e-6 * np.abs(knots).max():
        raise InputError("The subjects' totals hardly differ, so no spline can be fitted to them. Use total='linear'.")
    growth = learn_growth(correction) if correction.knows_variation else None
    bare = Spline(knots, np.zeros((2, len(knots) - 2)), growth)
    columns = bare.expected(totals, _deviations(correction, growth)[curve.curve_set.rows], correction.never_negative)
    return bare._replace(line=np.polynomial.polynomial.polyfit(totals, columns, 1, w=np.sqrt(weights)))


def _deviations(correction: Correction, growth: Growth | None) -> np.ndarray:
    if growth is None:
        return np.zeros(len(correction.cohort.ids))
    to_total = correction.layout.basis.sum(axis=0) @ correction.result.population["between"]
    usual = map_rows(lambda covariance: covariance @ to_total @ to_total, correction.uncertainty.covariance)
    return np.sqrt(usual * growth.factors(correction))
