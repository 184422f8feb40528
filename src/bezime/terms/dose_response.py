"""How the outcome changes with the daily total: a class for each value of the option `total`.

The straight part of that relation is β's level. A spline adds columns for the bend about it. A bent function of a
shrunk total is not the mean of that function, so each subject's columns are the spline's expectation over what their
true total may be, where the measurement model can say.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bezime.correction.by_subject import map_rows
from bezime.data.subjects.survey import effective_size
from bezime.errors import InputError, listed, one_or_several
from bezime.terms.curve import ActivityTerm, CurveTerm, PredictorGradient
from bezime.terms.curve_set import CurveSet
from bezime.terms.design import CURVE

# Harrell's quantiles for the knots, and his rule that five need a hundred subjects or more.
_KNOTS_AT, _FEWER_KNOTS_AT = (0.05, 0.275, 0.5, 0.725, 0.95), (0.1, 0.5, 0.9)
_FEWEST_FOR_FIVE = 100
# With a logarithm beside them, one knot fewer gives as many columns. Only a large study can bear the six that it takes
# to follow a plateau.
_KNOTS_BESIDE_LOG = {500: (0.025, 0.15, 0.35, 0.55, 0.75, 0.95), 100: (0.05, 0.35, 0.65, 0.95), 0: _FEWER_KNOTS_AT}
# As a share of the mean total. It is added to a total before the logarithm is taken.
_LOG_OFFSET = 0.1


class SplineOptions(NamedTuple):
    interior_knots: tuple[float, ...] | None = None
    """By default at quantiles of the totals."""
    steep_start: bool = False
    """Whether a logarithm joins the spline. The paper's methods, and files before format 3, do without."""


class DoseResponse:
    """The relation with one activity's total. This one is a straight line, which needs no columns of its own."""

    is_curved: ClassVar[bool] = False
    """Whether one slope does not describe it, so that results show several doses without being asked."""
    averaging: ClassVar[str] = ""
    brief_averaging: ClassVar[str] = ""
    """What follows the words for a change in activity, if its effect depends on the total that it starts from."""
    note_on_beta: ClassVar[str] = ""

    @property
    def options(self) -> SplineOptions:
        return SplineOptions()

    @classmethod
    def learn(cls, curve_set: CurveSet, options: SplineOptions) -> tuple[CurveSet, tuple[Self, ...]]:
        """The curves with whatever this relation needs of them, and the relation for each activity."""
        return curve_set, (cls(),) * len(curve_set.names)

    def terms(self, name: str, curve: CurveTerm) -> tuple[ActivityTerm, ...]:
        """What it adds to the design for one curve."""
        return ()

    def cautions(self, curve_set: CurveSet) -> list[str]:
        """Why this relation may mislead, for these curves."""
        return []


@dataclass(frozen=True, eq=False)
class Spline(DoseResponse):
    """A restricted cubic spline, less its least-squares line.

    Such a spline is straight below its first knot, where a real relation is often steepest, and bends too little above
    it to make up for that. So the total's logarithm may be one more column.
    """

    is_curved = True
    averaging, brief_averaging = ", on average over the subjects,", ", on average,"
    note_on_beta = " Its level is the straight part of the relation with the total, around which the spline bends."

    knots: np.ndarray
    line: np.ndarray
    """2 × columns: the intercept and the slope of each column's least-squares line in the total."""
    log_offset: float | None = None
    """None without the logarithm."""
    has_given_knots: bool = False

    @property
    def options(self) -> SplineOptions:
        given = tuple(self.knots[1:-1].tolist()) if self.has_given_knots else None
        return SplineOptions(given, self.log_offset is not None)

    @classmethod
    def learn(cls, curve_set: CurveSet, options: SplineOptions) -> tuple[CurveSet, tuple[Self, ...]]:
        curve_set = curve_set.with_total_posteriors()
        curves = (CurveTerm(CURVE, curve_set, it, 0) for it in range(len(curve_set.names)))
        return curve_set, tuple(cls._of(curve, options) for curve in curves)

    @classmethod
    def _of(cls, curve: CurveTerm, options: SplineOptions) -> Self:
        """Place the knots among all the subjects, whatever their group, so that the groups' bends can be compared."""
        weights, totals = curve.curve_set.weights, curve.totals(curve.scores)
        size, mean = effective_size(weights), np.average(totals, weights=weights)
        has_log = options.steep_start and mean > 0 and totals.min() > -_LOG_OFFSET * mean
        levels: tuple[float, ...] = _KNOTS_AT if size >= _FEWEST_FOR_FIVE else _FEWER_KNOTS_AT
        if has_log:
            levels = next(it for fewest, it in _KNOTS_BESIDE_LOG.items() if size >= fewest)
        knots = np.quantile(totals, levels, weights=weights, method="inverted_cdf")
        if options.interior_knots is not None:
            knots = _with_boundaries(options.interior_knots, knots[[0, -1]], totals[weights > 0])
        if not np.diff(knots).min() > 1e-6 * np.abs(knots).max():
            raise InputError(
                "The subjects' daily totals hardly differ, so no dose-response spline can be fitted to them. Use "
                "total='linear'."
            )
        offset = float(_LOG_OFFSET * mean) if has_log else None
        uncentred = cls(knots, np.zeros((2, len(knots) - 2 + has_log)), offset, options.interior_knots is not None)
        columns = uncentred.expected(totals, curve.curve_set.posterior_draws(curve.activity))
        return replace(uncentred, line=np.polynomial.polynomial.polyfit(totals, columns, 1, w=np.sqrt(weights)))

    def terms(self, name: str, curve: CurveTerm) -> tuple[ActivityTerm, ...]:
        return (SplineTerm(name, curve.curve_set, curve.activity, curve.group, self),)

    def cautions(self, curve_set: CurveSet) -> list[str]:
        first, cautions = curve_set.corrections[0], []
        if paces := [it.plan.measure for it in curve_set.corrections if it.meaning != "amount"]:
            cautions.append(
                f"The curves of {listed(dict.fromkeys(paces))} are a pace while moving, not an amount, so the "
                "dose-response is for the mean pace and not for a daily total. To model the amount, use zeros='valid'."
            )
        if not all(it.distribution.converged for it in curve_set.total_posteriors):
            cautions.append(
                "The estimated distribution of true daily totals did not converge, so the dose-response is only "
                "roughly corrected for measurement error. Faulty monitors are a common cause; activity.screen() or "
                "--screen removes them."
            )
        if first.leaves_error_unknown:
            cautions.append(
                f"The method {first.plan.settings.method} ignores the measurement error left in each subject's daily "
                "total, so the dose-response can look straighter than it is. Use method='pooled', which allows for "
                "that error."
            )
        return cautions

    def at(self, totals: np.ndarray) -> np.ndarray:
        """Anything × columns."""
        return self._mean_at(totals[None])

    def expected(self, totals: np.ndarray, posterior_draws: np.ndarray) -> np.ndarray:
        """Subjects × columns, where each true total is the estimate plus one of that subject's `posterior_draws`."""
        return map_rows(lambda own, draws: self._mean_at(np.add(own, draws.T, order="C")), totals, posterior_draws)

    def _mean_at(self, totals: np.ndarray) -> np.ndarray:
        """The columns' means over the first axis of the `totals`."""
        *inner, last_but_one, last = self.knots
        span = last - self.knots[0]
        pasts = (np.maximum(totals - knot, 0) for knot in self.knots)
        cubes = np.stack([(past * past * past).mean(axis=0) for past in pasts], axis=-1) / span**2
        beyond = (last - np.array(inner)) / (last - last_but_one)
        bends = cubes[..., :-2] - cubes[..., [-2]] * beyond + cubes[..., [-1]] * (beyond - 1)
        if self.log_offset is not None:
            # A posterior can reach below zero, where the logarithm goes on as its tangent.
            scaled = totals / self.log_offset
            logarithm = (np.log1p(np.maximum(scaled, 0)) + np.minimum(scaled, 0)).mean(axis=0)
            bends = np.concatenate([bends, span * logarithm[..., None]], axis=-1)
        return bends - self.line[0] - totals.mean(axis=0)[..., None] * self.line[1]


def _with_boundaries(interior: tuple[float, ...], usual: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The outer knots are the `usual` ones, or if a given knot is not inside them, half-way to the extreme total."""
    lowest, highest = totals.min(), totals.max()
    if outside := [f"{it:,g}" for it in interior if not lowest < it < highest]:
        raise InputError(
            f"The subjects' daily totals run from {lowest:,.0f} to {highest:,.0f}, so there can be no knot at "
            f"{listed(outside)}. Give knots inside that range, or leave knots out."
        )
    margin = 0.02 * np.ptp(usual)
    first = usual[0] if interior[0] > usual[0] + margin else (lowest + interior[0]) / 2
    last = usual[1] if interior[-1] < usual[1] - margin else (interior[-1] + highest) / 2
    if np.diff(interior, prepend=-np.inf).min() <= 1e-3 * (last - first):
        raise InputError(f"Two of the knots {listed(f'{it:,.10g}' for it in interior)} almost coincide. Leave one out.")
    return np.array([first, *interior, last])


def tidy_knots(knots: float | Iterable[float] | None, total: str) -> tuple[float, ...] | None:
    """A user's interior knots, ascending."""
    if knots is None:
        return None
    if not DOSE_RESPONSES[total].is_curved:
        raise InputError("knots does nothing without total='spline'. Add that, or leave knots out.")
    given = one_or_several(knots)
    if (
        not given
        or not all(isinstance(it, Real) and np.isfinite(float(it)) for it in given)
        or len(set(given)) < len(given)
    ):
        raise InputError(f"knots must be distinct daily totals, such as knots=[4000, 8000, 12000]; got {knots!r}.")
    return tuple(sorted(map(float, given)))


@dataclass(frozen=True, eq=False)
class SplineTerm(ActivityTerm):
    """The spline's columns, for one activity and group."""

    spline: Spline

    def columns_from(self, scores: np.ndarray) -> np.ndarray:
        return self._expected(self.totals(scores))

    def known_columns(self, scores: np.ndarray) -> np.ndarray:
        return self.spline.at(self.totals(scores))

    def gradient(self, coefficients: np.ndarray) -> PredictorGradient:
        totals, step = self.totals(self.scores), 1e-3 * np.ptp(self.spline.knots)
        slopes = (self._expected(totals + step) - self._expected(totals - step)) / (2 * step)
        direction = np.tile(self.level * len(self.basis), (len(coefficients), 1))
        return PredictorGradient(direction, coefficients @ slopes.T * self.members)

    def change(self, in_scores: np.ndarray, gains: np.ndarray, start: float | None) -> np.ndarray:
        """Without a `start` it is the mean change over all the subjects, whatever their group."""
        if start is not None:
            return self.spline.at(start + gains) - self.spline.at(np.array([start]))
        totals, weights = self.totals(self.scores), self.curve_set.weights
        before = self._expected(totals)
        means = [np.average(self._expected(totals + gain) - before, 0, weights) for gain in gains]
        return np.reshape(means, (len(gains), self.width))

    def lost_columns_caution(self, kept: np.ndarray) -> str | None:
        if kept.all():
            return None
        return (
            "One group's daily totals cover too narrow a range to estimate its whole dose-response, so part of the "
            "spline is set to zero. Use total='linear', or merge groups."
        )

    def _expected(self, totals: np.ndarray) -> np.ndarray:
        return self.spline.expected(totals, self.curve_set.posterior_draws(self.activity))


DOSE_RESPONSES: dict[str, type[DoseResponse]] = {"linear": DoseResponse, "spline": Spline}
