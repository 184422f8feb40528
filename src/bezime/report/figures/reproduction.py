"""The paper's two figures of mean β, and its tables as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bezime.report.figures.style import axes, line_style
from bezime.report.wording.sections import Section
from bezime.simulation.paper import betas
from bezime.simulation.runs import Results

_FIGURES = {3: ("mean_beta_smooth", "β(t) = 0.5 sin(πt)"), 5: ("mean_beta_sharp", "β(t) = sin(2πt)")}
_METHODS = ("average", "be-zime", "p-zipmm", "naive", "p-lmm", "p-pmm", "be-me", "oracle")


def paper_figures(rows: list[tuple[Any, Results]]) -> dict[str, Figure]:
    """From cells of the paper and their runs, whichever of its figures they cover."""
    figures = {}
    for table, (name, title) in _FIGURES.items():
        if chosen := [(cell, results) for cell, results in rows if (cell.table, cell.metric) == (table, "beta_mise")]:
            figures[name] = _mean_beta(chosen, f"Mean estimate of {title} at τ = 0.5")
    return figures


def _mean_beta(rows: list[tuple[Any, Results]], title: str) -> Figure:
    figure = Figure(figsize=(11, 8), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey="row")
    for cell, results in rows:
        ax = axes(grid[round(cell.pi0 / 0.3), round(cell.pi_delta / 0.1)])
        (estimates,), truth = betas(cell, results)
        times = np.linspace(0, 1, len(truth))
        if not ax.lines:
            ax.plot(times, truth, color="0.8", linewidth=6, label="truth")
            ax.set_title(f"π₀ = {cell.pi0:g} ± {cell.pi_delta:g}", fontsize="medium")
        ax.plot(times, estimates.mean(axis=0), label=cell.method, **line_style(_METHODS.index(cell.method)))
    for unused in grid[0, 1:]:
        unused.set_axis_off()
    grid[0, 1].legend(*grid[0, 0].get_legend_handles_labels(), loc="center", frameon=False, handlelength=4)
    figure.suptitle(title)
    figure.supxlabel("t")
    figure.supylabel("β(t)")
    return figure


def reproduction_sections(cells: pd.DataFrame) -> Iterator[Section]:
    """Each table's main measure, with the paper's value in brackets."""
    for (number, metric), table in cells.groupby(["table", "metric"]):
        if metric in ("beta_abias2", "beta_avar", "pi_mse_segment_average"):
            continue
        keys = [key for key in ("n", "L", "pattern", "pi0", "pi_delta", "tau") if table[key].nunique() > 1]
        several = table["segments"].nunique() > 1
        shown = table.assign(
            method=[
                f"{it.method}-{it.segments:g}" if several and it.segments > 0 else it.method
                for it in table.itertuples()
            ],
            text=[f"{it.estimate:.3g} ({it.paper:.3g})" for it in table.itertuples()],
        )
        wide = shown.pivot(index=keys, columns="method", values="text")[shown["method"].unique()]
        yield Section(
            f"Table {number}: {metric}, with the paper's in brackets", (), wide.reset_index().rename_axis(columns=None)
        )
