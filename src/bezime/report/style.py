"""What all plots share: clock-time axes, and lines that differ in grey and to colour-blind eyes."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from bezime.data.clock import Clock

# Okabe and Ito's palette. Each colour comes with its own dashes, so that colour is never the only cue.
_COLOURS = ("#0072B2", "#000000", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
_DASHES = ("--", "-", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)), (0, (2, 2)), (0, (4, 1)))
_TICK_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 240)


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.8}


def plain(text: object) -> str:
    """Users' text, kept from being typeset as mathematics, and from being hidden by a legend for its first `_`."""
    return re.sub("^_", " _", str(text).replace("$", r"\$"))


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        # Imported only now, because pyplot chooses a backend.
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def clock_axis(ax: Axes, clock: Clock) -> np.ndarray:
    """Label the horizontal axis by clock time, and return each epoch's place on it, in hours."""
    minutes = next(step for step in _TICK_MINUTES if (clock.end - clock.start) / 60 / step <= 6)
    ax.xaxis.set_major_locator(MultipleLocator(minutes / 60))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda at, _: f"{round(at * 60) // 60 % 24:02d}:{round(at * 60) % 60:02d}")
    )
    ax.set(xlim=(clock.start / 3600, clock.end / 3600), xlabel="Time of day")
    return clock.seconds / 3600


def legend(ax: Axes) -> Axes:
    """Above the lines, in room made for it."""
    low, high = ax.get_ylim()
    rows = -(-len(ax.get_legend_handles_labels()[0]) // 2)
    ax.set_ylim(low, high + 0.1 * rows * (high - low), auto=None)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper left", borderaxespad=0.1, handlelength=2.6)
    return ax
