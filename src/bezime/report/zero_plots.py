"""Plots of the raw data's zeros and spread."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bezime.correction.diagnostics import SEGMENT_NUMBERS, ZeroPattern
from bezime.data.clock import Clock
from bezime.report.labelled import per_epoch
from bezime.report.style import axes, clock_axis, line_style, plain

_FILL = "#9ECAE1"


def _subjects(pattern: ZeroPattern, clock: Clock, measure: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.hist(pattern.by_subject, bins=np.linspace(0, 1, 26).tolist(), color=_FILL, edgecolor="0.2", linewidth=0.6)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="Share of zeros", ylabel="Subjects")
    return ax


def _hours(pattern: ZeroPattern, clock: Clock, measure: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    edges = (clock.start + pattern.hours * clock.epoch_seconds) / 3600
    ax.boxplot(
        [hour[np.isfinite(hour)] for hour in pattern.by_hour.T],
        positions=(edges[:-1] + edges[1:]) / 2,
        widths=0.6 * np.diff(edges),
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": _FILL},
        medianprops={"color": "black"},
        flierprops={"markersize": 2, "rasterized": True},
    )
    clock_axis(ax, clock)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(ylabel="Subjects' share of zeros", ylim=(-0.02, 1.02))
    return ax


def _variance(pattern: ZeroPattern, clock: Clock, measure: str, ax: Axes | None) -> Axes:
    ax, (slope, intercept) = axes(ax), pattern.variance_line
    ax.plot(pattern.mean, pattern.variance, ".", color="0.5", markersize=3, rasterized=True)
    ends = np.array([0, np.nanmax(pattern.mean)])
    ax.plot(ends, intercept + slope * ends, label=f"fitted, slope {slope:.3g}", **line_style(1))
    ax.plot(ends, ends, label="Poisson", **line_style(0))
    ax.set(xlabel=plain(f"Subject's mean, {measure} {per_epoch(clock)}"), ylabel="Subject's variance")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax


def _segments(pattern: ZeroPattern, clock: Clock, measure: str, ax: Axes | None) -> Axes:
    ax, numbers = axes(ax), SEGMENT_NUMBERS[: len(pattern.segment_errors)]
    ax.plot(numbers, pattern.segment_errors, marker="o", **line_style(1))
    ax.set(xlabel="Segments", ylabel="Error on a held-out day's zeros", xticks=numbers)
    return ax


ZERO_PLOTS = {"subjects": _subjects, "hours": _hours, "variance": _variance, "segments": _segments}
