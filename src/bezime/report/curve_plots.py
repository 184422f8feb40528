"""Plots of the corrected curves."""

import numpy as np
from matplotlib.axes import Axes

from bezime.correction.curve_errors import standard_errors
from bezime.correction.curves import Correction
from bezime.correction.variation import principal_components
from bezime.data.selection import Selection
from bezime.data.values import is_observed
from bezime.report.labelled import per_epoch
from bezime.report.style import axes, clock_axis, legend, line_style, plain

_CURVES_SHOWN, _POINTS_A_DAY, _COMPONENTS_SHOWN = 40, 36, 3


def plot_cohort(correction: Correction, ax: Axes | None) -> Axes:
    (ax, hours), subjects = _frame(correction, ax), len(correction.cohort.ids)
    rows = np.linspace(0, subjects - 1, min(subjects, _CURVES_SHOWN)).astype(int)
    lines = ax.plot(hours, correction.values(rows).T, color="0.7", linewidth=0.6)
    lines[0].set_label(f"{len(rows)} subjects")
    ax.plot(hours, correction.mean_curve, label="mean", **line_style(1))
    return legend(ax)


def plot_subject(correction: Correction, row: int, selection: Selection | None, ax: Axes | None) -> Axes:
    """One subject's curve, over their days if the activity is given."""
    (ax, hours), clock = _frame(correction, ax), correction.plan.clock
    if selection is not None:
        selection, rows = correction.locate(selection)
        days = next(selection.blocks(rows[[row]]))[0]
        # Single minutes are too spiky to show a day's shape.
        step, seen = -(-clock.length // _POINTS_A_DAY), is_observed(days)
        firsts = np.arange(0, clock.length, step)
        totals, epochs, times = (
            np.add.reduceat(part, firsts, axis=-1, dtype=float) for part in (np.where(seen, days, 0), seen, hours)
        )
        means = totals / np.where(epochs > 0, epochs, np.nan)
        lines = ax.plot(times / np.diff(firsts, append=clock.length), means.T, color="0.65", linewidth=0.7)
        lines[0].set_label("days" if step == 1 else f"days, by {step * clock.epoch_seconds / 60:.3g} min")
    curve, style = correction.values([row])[0], line_style(0)
    style.update(linestyle="-", linewidth=2.4)
    ax.plot(hours, curve, label="corrected", **style)
    if correction.knows_variation:
        margin = 1.96 * standard_errors(correction, [row])[0]
        ax.fill_between(
            hours, curve - margin, curve + margin, color=style["color"], alpha=0.15, lw=0, label="± 1.96 SE"
        )
    ax.set_title(plain(f"Subject {correction.cohort.ids[row]}"), fontsize="small", loc="left")
    return legend(ax)


def plot_components(correction: Correction, ax: Axes | None) -> Axes:
    """Each as the change in a curve that goes with one standard deviation."""
    (ax, hours), (functions, variances, _) = _frame(correction, ax), principal_components(correction)
    ax.axhline(0, color="0.6", linewidth=0.8)
    for index, (function, variance) in enumerate(zip(functions[:_COMPONENTS_SHOWN], variances, strict=False)):
        label = f"{index + 1}: {variance / variances.sum():.0%}"
        ax.plot(hours, function * np.sqrt(variance), label=label, **line_style(index))
    ax.set_title("One standard deviation of each principal component", fontsize="small", loc="left")
    return legend(ax)


def _frame(correction: Correction, ax: Axes | None) -> tuple[Axes, np.ndarray]:
    ax, plan = axes(ax), correction.plan
    ax.set_ylabel(plain(f"{plan.measure} {per_epoch(plan.clock)}"))
    return ax, clock_axis(ax, plan.clock)
