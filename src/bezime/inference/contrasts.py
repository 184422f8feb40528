"""What a change in activity does to the outcome, for each target and curve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bezime.errors import InputError, listed
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression


class Changes(NamedTuple):
    """Several changes to one curve."""

    rises: np.ndarray
    """Changes × times: by how much the curve rises, over the number of times, so that β times it is the effect."""
    start: float | None = None
    """The daily total that they start from, which matters under a spline. By default each subject's own."""


class Effects(NamedTuple):
    """Each is targets × changes, on the outcome's scale."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Baseline(NamedTuple):
    """What effects are set against: one of the targets, or one of the curves, or by default nothing."""

    target: int | None = None
    curve: Regression | None = None

    @classmethod
    def of(cls, regression: Regression, given: object) -> "Baseline":
        if given is None:
            return cls()
        if regression.curve_labels and (isinstance(given, str) or str(given) in regression.curve_labels):
            require_one_measure(regression)
            return cls(curve=regression.named(given))
        target = regression.outcome.index(given)  # type: ignore[arg-type]
        if len(regression.outcome.targets) == 1:
            name = regression.outcome.targets[0].name
            raise InputError(f"Only {name} was fitted, so there is nothing to compare with it.")
        return cls(target)


def effects_of(changes: Callable[[Regression], Changes], spread: Spread, baseline: Baseline) -> Effects:
    """For the curve in focus. NaN for hours that rest mostly on scores that were dropped, where zero is no estimate."""
    regression, targets = spread.regression, np.eye(len(spread.estimate))
    rows, known = _rows(regression, changes(regression), spread.estimate)
    if baseline.curve is not None:
        others, also_known = _rows(baseline.curve, changes(baseline.curve), spread.estimate)
        rows, known = rows - others, known & also_known
    band = spread.combinations(rows, None if baseline.target is None else targets - targets[baseline.target])
    on_scale = regression.outcome.scale.from_linear
    return Effects(*(on_scale(np.where(known, part, np.nan)) for part in (band.estimate, band.lower, band.upper)))


def usual_day(regression: Regression) -> np.ndarray:
    """The weighted mean of all the subjects' curves, whatever their group, so that groups are asked the same thing."""
    correction, curve_set = regression.correction, regression.curve_set
    mean = np.average(correction.result.subjects.coordinates[curve_set.rows], axis=0, weights=curve_set.weights)
    return mean if correction.expansion is None else correction.expansion @ mean


def spread_as_usual(regression: Regression) -> np.ndarray:
    """The rise that adds one to the daily total, in proportion to the `usual_day`."""
    day = usual_day(regression)
    if not day.sum() > np.abs(day).sum() / 2:
        # A measure that lies around zero has no usual shares.
        day = np.ones(len(day))
    return day / day.sum() / len(day)


def daily_totals(regression: Regression, levels: list[float], in_group: bool = False) -> np.ndarray:
    """These quantiles of the estimated totals: everyone's, or those of the group in focus."""
    curve = regression.curve
    weights = curve.curve_set.weights * (curve.members | (not in_group))
    return np.quantile(curve.totals(curve.scores), levels, weights=weights, method="inverted_cdf")


def blind_times(regression: Regression, estimate: np.ndarray) -> np.ndarray:
    """The times at which β rests mostly on scores that were dropped, so that its zero there is no estimate."""
    curve = regression.curve
    dropped = np.abs(curve.basis[:, ~regression.design.part(curve.name, estimate).any(axis=0)])
    return (dropped >= dropped.max(axis=0) / 2).any(axis=1)


def require_one_measure(regression: Regression) -> None:
    if len(measures := dict.fromkeys(curve.correction.plan.measure for curve in regression.curves)) > 1:
        raise InputError(
            f"The curves are of {listed(measures)}, so their β have different units and cannot be compared. "
            "To test each given the others, use hypothesis='zero' with curve=."
        )


def _rows(regression: Regression, changes: Changes, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Changes × the design's columns, and which changes the fit can say anything of."""
    design, curve, rises = regression.design, regression.curve, changes.rises
    rows = design.embed(curve.name, rises @ curve.basis)
    if (total := regression.total) is not None:
        gains = rises.sum(axis=1) * len(curve.basis)
        if changes.start is None:
            bends = np.array([total.mean_change(gain) for gain in gains]).reshape(len(gains), total.width)
        else:
            bends = total.spline.at(changes.start + gains) - total.spline.at(np.array([changes.start]))
        rows += design.embed(total.name, bends)
    return rows, np.abs(rises) @ blind_times(regression, estimate) <= np.abs(rises).sum(axis=1) * (0.5 - 1e-12)
