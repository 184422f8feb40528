"""A heat map of one subject's days, to check that a file was read as it was meant."""

import calendar
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.recordings.recording import NO_WEEKDAY, Recording
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.screening.one_subject import SubjectDays, days_of
from bezime.report.figures.style import axes, clock_axis, plain, save_figure

_MISSING: dict[str, Any] = {"facecolor": "white", "edgecolor": "0.6", "hatch": "////"}
_NOT_WORN, _REMOVED, _WINDOW = "#b4b4b4", "#CC79A7", "#D55E00"
_MOST_LABELLED_DAYS = 31


def plot_days(screened: ScreenedDays, subject: object, ax: Axes | None) -> Axes:
    """The whole recording, whatever the window and the screens have left of it. By default the first subject's."""
    days, recording = days_of(screened, subject), screened.recording
    clock, number = recording.clock, len(days.numbers)
    ax = axes(ax, _figure_size(days))
    layout: dict[str, Any] = {
        "aspect": "auto",
        "interpolation": "nearest",
        "extent": (clock.start / 3600, clock.end / 3600, number, 0),
    }

    worn = np.ma.masked_where(np.isnan(days.values) | days.not_worn, days.values)
    image = ax.imshow(worn, cmap="YlGnBu", norm=_scale(worn.compressed()), **layout)
    per_epoch = "a minute" if clock.epoch_seconds == 60 else f"per {clock.epoch_seconds} s"
    ax.figure.colorbar(
        image, ax=ax, label=plain(f"{recording.measure} {per_epoch}"), extend="max", pad=0.02, ticks=MaxNLocator(4)
    )
    ax.patch.set(**_MISSING)
    keys: list[Patch | Line2D] = [Patch(label="not recorded", **_MISSING)] if np.isnan(days.values).any() else []
    overlays = (days.not_worn, _NOT_WORN, days.rule), (days.capped, _REMOVED, "removed by a screen")
    for marked, colour, name in overlays:
        if marked.any():
            ax.imshow(np.ma.masked_where(~marked, marked), cmap=ListedColormap([colour]), **layout)
            keys.append(Patch(facecolor=colour, label=name))

    clock_axis(ax, clock)
    _label_days(ax, days, recording)
    left_out = f", left out: {days.left_out}" if days.left_out else ""
    ax.set_title(plain(f"Subject {days.id}{left_out}"), loc="left", fontsize="medium")
    keys += _mark_window(ax, screened)
    if keys:
        below = (0.5, -0.55 / ax.get_window_extent().height * ax.figure.dpi)
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=below, ncols=4, frameon=False, fontsize="small")
    return ax


def save_days(screened: ScreenedDays, subject: object, path: Path) -> None:
    """Without pyplot, which may look for a screen."""
    figure = Figure(figsize=_figure_size(days_of(screened, subject)), layout="constrained")
    plot_days(screened, subject, figure.add_subplot())
    save_figure(figure, path)


def _figure_size(days: SubjectDays) -> tuple[float, float]:
    """In inches, with room for each day's label."""
    return 9, 1.8 + 0.27 * min(max(len(days.numbers), 4), _MOST_LABELLED_DAYS)


def _scale(values: np.ndarray) -> PowerNorm:
    """By the square root, up to the 99th percentile, so that neither a run nor a faulty minute hides light activity."""
    positive = values[values > 0]
    return PowerNorm(0.5, values.min(initial=0), np.quantile(positive, 0.99) if positive.size else 1)


def _label_days(ax: Axes, days: SubjectDays, recording: Recording) -> None:
    """Each with its date or number, its hours of wear, and whether a screen left it out."""
    names = (
        days.numbers.astype("datetime64[D]").astype(str) if recording.dated else [f"day {it}" for it in days.numbers]
    )
    hours = (np.isfinite(days.values) & ~days.not_worn).sum(axis=1) * recording.clock.epoch_seconds / 3600
    rows, labels = range(0, len(names), -(-len(names) // _MOST_LABELLED_DAYS) or 1), []
    for row in rows:
        weekday = "" if days.weekdays[row] == NO_WEEKDAY else f"{calendar.day_abbr[days.weekdays[row]]} "
        labels.append(f"{weekday}{names[row]}, {hours[row]:.1f} h{'' if days.kept[row] else ', left out'}")
    ax.set_yticks(np.array(rows) + 0.5, labels, fontsize="small")
    ax.tick_params(axis="y", length=0)
    if len(names) <= _MOST_LABELLED_DAYS:
        ax.hlines(range(1, len(names)), *ax.get_xlim(), color="white", linewidth=1.5)
    ax.set_ylabel("Day, and hours worn")


def _mark_window(ax: Axes, screened: ScreenedDays) -> list[Line2D]:
    window, whole = screened.clock, screened.recording.clock
    if window == whole:
        return []
    edges = (whole.start + (second - whole.start) % DAY_SECONDS for second in (window.start, window.end))
    lines = [ax.axvline(edge / 3600, color=_WINDOW, linestyle="--", linewidth=1.2) for edge in edges]
    lines[0].set_label(f"window, {window.span()}")
    return lines[:1]
