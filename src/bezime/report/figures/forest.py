"""A forest plot of several models."""

import textwrap

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bezime.inference.intervals import SamplingDistribution
from bezime.report.figures.panels import PRINT_STYLE, PrintFigure
from bezime.report.figures.style import line_style, plain, ratio_axis
from bezime.report.summaries.paper import result_names
from bezime.report.wording.labels import Labels
from bezime.report.wording.numbers import interval_format, with_interval
from bezime.report.wording.phrases import effect_name, interval_name, is_ratio

_WIDTH, _LINE, _MARGIN = 5.8, 0.17, 0.6
_LETTERS = 36


def forest_plot(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Figure:
    """Under a heading for each result, a line for each model. A reference category is left out."""
    regression = distribution.regression
    table = table[~(table["lower"] == table["upper"])]
    printed, lines = interval_format(table["estimate"], table["lower"], table["upper"]), []
    with matplotlib.rc_context(PRINT_STYLE):
        figure = PrintFigure(layout="constrained")
        ax = figure.add_subplot()
        for name, rows in table.groupby(np.array(result_names(table, regression, labels)), sort=False):
            lines += [(text, "") for text in textwrap.wrap(str(name), _LETTERS)]
            for model, *figures in rows[["model", "estimate", "lower", "upper"]].itertuples(index=False):
                if np.isfinite(figures).all():
                    ax.plot(figures[1:], [len(lines)] * 2, color=line_style(0)["color"], linewidth=1.2)
                    ax.plot(figures[0], len(lines), "s", color=line_style(0)["color"], markersize=4)
                lines.append((model, with_interval(printed, *figures, has_bands=True)))
        ax.axvline(float(is_ratio(regression)), color="0.55", linewidth=0.6)
        if is_ratio(regression):
            ratio_axis(ax, "x")
        names, cells = zip(*lines, strict=True)
        ax.set_ylim(len(lines) - 0.4, -0.6)
        ax.set_yticks(range(len(lines)), list(map(plain, names)))
        for text, cell in zip(ax.get_yticklabels(), cells, strict=True):
            text.set_fontweight("normal" if cell else "bold")
        beside = ax.secondary_yaxis("right")
        beside.set_yticks(range(len(lines)), [it.replace("-", "−") for it in cells])
        for own in (ax, beside):
            own.tick_params(axis="y", length=0)
            own.spines[["left", "right"]].set_visible(False)
        ax.set_xlabel(plain(f"{effect_name(regression, labels)} ({interval_name(distribution)})"))
        figure.set_size_inches(_WIDTH, _LINE * len(lines) + _MARGIN)
    return figure
