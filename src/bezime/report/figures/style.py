"""What all plots share: clock-time axes, lines that differ in grey and to colour-blind eyes, and saving to a file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, MultipleLocator, NullLocator

from bezime.data.grid.clock import Clock
from bezime.errors import InputError, listed, notify
from bezime.storage.atomic import replacing

# Okabe and Ito's palette. Each colour comes with its own dashes, so that colour is never the only cue.
_COLOURS = ("#0072B2", "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_DASHES = ("--", "-", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (2, 2)), (0, (4, 1)))
_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240, 360)
# An axis of ratios stops here, so that a band without a finite limit cannot flatten everything else.
_LARGEST_RATIO = 1e4
FORMATS = ("png", "pdf", "svg")
# Journals refuse the Type 3 fonts that Matplotlib would put in a PDF. The salt keeps an SVG's inner ids the same.
EDITABLE_TEXT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "bezime"}
_OPTIONS: dict[str, Any] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.8}


def plain(text: object) -> str:
    """Users' text, kept from being typeset as mathematics, and from being hidden by a legend for its first `_`."""
    return re.sub("^_", " _", str(text).replace("$", r"\$"))


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4)) -> Axes:
    """Those that were given, or new ones on a figure of this `size` in inches."""
    if ax is None:
        # Imported only now, because pyplot chooses a backend.
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def clock_axis(ax: Axes, clock: Clock, most: int = 6) -> np.ndarray:
    """Label the horizontal axis by clock time, in at `most` so many steps. Returns each epoch's place, in hours."""
    steps = [step for step in _TICK_MINUTES if (clock.end - clock.start) / 60 / step <= most]
    # A slightly longer step is better if it labels both ends of the window.
    minutes = next((it for it in steps[:2] if clock.start % (60 * it) == clock.end % (60 * it) == 0), steps[0])

    def clock_time(hours: float, _: int | None = None) -> str:
        minute = round(hours * 60)
        return "24:00" if minute == 24 * 60 == clock.end // 60 else f"{minute // 60 % 24:02d}:{minute % 60:02d}"

    ax.xaxis.set_major_locator(MultipleLocator(minutes / 60))
    ax.xaxis.set_major_formatter(FuncFormatter(clock_time))
    ax.set(xlim=(clock.start / 3600, clock.end / 3600), xlabel="Time of day")
    return clock.seconds / 3600


def ratio_axis(ax: Axes, which: str = "y") -> None:
    """A logarithmic axis with plain numbers. Call it once everything has been drawn."""
    # A margin around a limit as large as 1e300 overflows, and is clipped just below.
    with np.errstate(over="ignore"):
        ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = np.clip(axis.get_view_interval(), 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    ax.set(**{f"{which}lim": (low, high)})
    wide = LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,))
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]) if high / low < 6 else wide)
    axis.set_major_formatter(FuncFormatter(lambda ratio, _: f"{ratio:,.6g}"))
    axis.set_minor_locator(NullLocator())


def shade(
    ax: Axes, places: np.ndarray, lower: np.ndarray, upper: np.ndarray, style: dict[str, Any], label: str | None = None
) -> None:
    """A band in its line's colour, if there is one."""
    if np.isfinite(lower).any():
        # The edge has its line's dashes, so that overlapping bands can be told apart in grey.
        colour, dashes = style["color"], style.get("linestyle", "-")
        colours: dict[str, Any] = {"facecolor": (colour, 0.15), "edgecolor": (colour, 0.5)}
        ax.fill_between(places, lower, upper, linewidth=0.4, linestyle=dashes, label=label, **colours)


def legend(ax: Axes) -> Axes:
    """Above the lines, in room made for it."""
    low, high = ax.get_ylim()
    rows = -(-len(ax.get_legend_handles_labels()[0]) // 2)
    ax.set_ylim(low, high + 0.1 * rows * (high - low), auto=None)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper left", borderaxespad=0.1, handlelength=2.6)
    return ax


def require_format(path: str | Path) -> Path:
    path = Path(path).expanduser()
    if path.suffix[1:].lower() not in FORMATS:
        endings = listed(f".{it}" for it in FORMATS).replace(" and ", " or ")
        raise InputError(f"The name of a figure's file must end in {endings}, as in beta.pdf; got {path.name!r}.")
    return path


def save_figure(figure: Figure, path: str | Path) -> None:
    """Whole or not at all, and without a date, so that the same figure gives the same file."""
    kind = (path := require_format(path)).suffix[1:].lower()
    with replacing(path) as scratch, matplotlib.rc_context(EDITABLE_TEXT), missing_letters() as missing:
        figure.savefig(scratch, format=kind, dpi=300, **_OPTIONS[kind])
    if missing and kind != "svg":
        notify(
            f"The font lacks some letters of a label, so {path.name} has boxes in their place. Write the figure as "
            "SVG, or set Matplotlib's font.family to a font that has them."
        )


@contextmanager
def missing_letters() -> Iterator[list[str]]:
    """Collect Matplotlib's warnings about letters that its font lacks. An SVG is drawn with the viewer's fonts."""
    missing: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield missing
    for it in caught:
        if re.match("Glyph .* missing|Matplotlib currently does not support", str(it.message)):
            missing.append(str(it.message))
        else:
            warnings.warn_explicit(it.message, it.category, it.filename, it.lineno)
