"""Plots of the results. Each draws on the axes that it is given, or on new ones, and returns them."""

from matplotlib.axes import Axes

from bezime.regression.estimate import Estimate
from bezime.report.labelled import beta_unit
from bezime.report.style import axes, clock_axis, line_style, plain


def plot_beta(estimate: Estimate, ax: Axes | None) -> Axes:
    ax, plan = axes(ax), estimate.correction.plan
    hours = clock_axis(ax, plan.clock)
    ax.axhline(0, color="0.6", linewidth=0.8)
    for index, (quantile, beta) in enumerate(zip(estimate.quantiles, estimate.beta, strict=True)):
        ax.plot(hours, beta, label=f"τ = {quantile:g}", **line_style(index))
    ax.set_ylabel(plain(f"β(t, τ) for {estimate.study.model.outcome_name}"))
    ax.set_title(plain(f"β is {beta_unit(plan.clock, plan.measure)}"), fontsize="small", loc="left")
    ax.legend(frameon=False)
    return ax
