"""Plots of β. Each draws on the axes that it is given, or on new ones, and returns them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bezime.bayes.draws import Draws
from bezime.correction.cohort import Plan
from bezime.regression.analysis import Analysis
from bezime.regression.estimate import quantile_index
from bezime.regression.intervals import Band, Spread
from bezime.report.labelled import beta_unit
from bezime.report.style import axes, clock_axis, legend, line_style, plain


def plot_beta(
    spread: Spread, quantiles: np.ndarray, quantile: float | None, plan: Plan, outcome: str, ax: Axes | None
) -> Axes:
    """β at every quantile, or at one, which gets its simultaneous band as well as the pointwise one."""
    shown = range(len(quantiles)) if quantile is None else [quantile_index(quantiles, quantile)]
    (ax, hours), band = _frame(ax, plan, outcome), spread.beta()
    for index in shown:
        style = line_style(index)
        ax.plot(hours, band.estimate[index], label=f"τ = {quantiles[index]:g}", **style)
        _shade(ax, hours, band, index, style, _band_name(spread) if index == shown[-1] else None)
    if len(shown) == 1 and len(spread.errors):
        _outline(ax, hours, band, index, style)
    return legend(ax)


def plot_difference(band: Band, spread: Spread, names: str, plan: Plan, outcome: str, ax: Axes | None) -> Axes:
    (ax, hours), style = _frame(ax, plan, outcome), line_style(1)
    ax.plot(hours, band.estimate[0], label=names, **style)
    _shade(ax, hours, band, 0, style, _band_name(spread))
    _outline(ax, hours, band, 0, style)
    ax.set_ylabel(plain(f"Difference in β(t) for {outcome}"))
    return legend(ax)


def plot_comparison(
    betas: xr.DataArray, analysis: Analysis, reference: str, factor: float, index: int, ax: Axes | None
) -> Axes:
    estimate, spread = analysis.estimate, analysis.spread
    ax, hours = _frame(ax, estimate.correction.plan, estimate.study.model.outcome_name)
    for order, name in enumerate(betas["fit"].values):
        ax.plot(hours, betas[order, index], label=plain(name), **line_style(order))
    band = Band(*(factor * part for part in spread.beta()))
    _shade(ax, hours, band, index, {"color": "0.3"}, plain(f"{_band_name(spread)} of {reference}"))
    scaled = "" if factor == 1 else ", per range of the measure's mean curve"
    ax.set_title(
        f"τ = {estimate.quantiles[index]:g}{scaled};\nthe window is scaled to [0, 1]", fontsize="small", loc="left"
    )
    return legend(ax)


def plot_beside(draws: Draws, index: int, analysis: Analysis, ax: Axes | None) -> Axes:
    """The two-stage estimate and the posterior mean at one quantile, each with its band."""
    estimate, quantile = analysis.estimate, draws.quantiles[index]
    ax, hours = _frame(ax, estimate.correction.plan, estimate.study.model.outcome_name)
    credible = draws.spread(analysis.spread.level, calibrated=True)
    for name, spread, row, style in (
        ("two-stage", analysis.spread, quantile_index(estimate.quantiles, quantile), line_style(0)),
        ("posterior", credible, index, line_style(2)),
    ):
        band = spread.beta()
        ax.plot(hours, band.estimate[row], label=f"{name}, τ = {quantile:g}", **style)
        _shade(ax, hours, band, row, style, _band_name(spread))
    return legend(ax)


def _frame(ax: Axes | None, plan: Plan, outcome: str) -> tuple[Axes, np.ndarray]:
    ax = axes(ax)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set_ylabel(plain(f"β(t, τ) for {outcome}"))
    ax.set_title(
        plain(f"β is {beta_unit(plan.clock, plan.measure)}".replace(", with", ",\nwith")), fontsize="small", loc="left"
    )
    return ax, clock_axis(ax, plan.clock)


def _shade(ax: Axes, hours: np.ndarray, band: Band, index: int, style: dict[str, Any], label: str | None) -> None:
    if np.isfinite(band.lower).all():
        # The edge has its line's dashes, so that overlapping bands can be told apart in grey.
        colour, dashes = style["color"], style.get("linestyle", "-")
        colours: dict[str, Any] = {"facecolor": (colour, 0.15), "edgecolor": (colour, 0.6)}
        ax.fill_between(hours, band.lower[index], band.upper[index], lw=0.6, linestyle=dashes, label=label, **colours)


def _outline(ax: Axes, hours: np.ndarray, band: Band, index: int, style: dict[str, Any]) -> None:
    limits = np.column_stack([band.simultaneous_lower[index], band.simultaneous_upper[index]])
    ax.plot(hours, limits, color=style["color"], linewidth=0.8)[0].set_label("simultaneous")


def _band_name(spread: Spread) -> str:
    return f"{100 * spread.level:g}% {spread.label} band"
