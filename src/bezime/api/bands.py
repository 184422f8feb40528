"""Intervals and bands, whether from the sandwich, the bootstrap or a posterior."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bezime.errors import InputError
from bezime.inference.bootstrap import Bootstrap
from bezime.inference.contrasts import require_one_measure
from bezime.inference.estimate import Estimate
from bezime.inference.intervals import Spread
from bezime.report.effects import effect_table
from bezime.report.labelled import beta_band, curve_difference_band, difference_band, theta_table
from bezime.report.sections import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bands:
    """Bands for β, each of its shape: `lower` and `upper` hold at each time alone, and `simultaneous_lower` and
    `simultaneous_upper` for a whole curve at once."""

    def __init__(self, spread: Spread) -> None:
        self._spread, self._outcome, band = spread, spread.regression.outcome, beta_band(spread)
        self.estimate, self.standard_error = band["estimate"], band["standard_error"]
        self.lower, self.upper = band["lower"], band["upper"]
        self.simultaneous_lower, self.simultaneous_upper = band["simultaneous_lower"], band["simultaneous_upper"]
        self.level, self.kind, self.degrees_of_freedom = spread.level, spread.label, spread.freedom

    @property
    def theta(self) -> pd.DataFrame:
        """For each term, and each quantile if there are any: the estimate, its interval and its standard error."""
        axis = self._outcome.axis
        return theta_table(self._spread).set_index(["term"] if axis is None else ["term", axis.name])

    def difference(self, quantile: float | str, baseline: float | str) -> xr.Dataset:
        """β at one fitted quantile less β at another, by time, with the same bands. Given the names of two groups or
        curves in their place, it is the first one's β less the second's."""
        if isinstance(quantile, str) or isinstance(baseline, str):
            require_one_measure(self._spread.regression)
            return curve_difference_band(self._spread.named(quantile), self._spread.regression.named(baseline))
        return difference_band(self._spread, self._outcome.index(quantile), self._outcome.index(baseline))

    def effects(
        self,
        hours: str | Iterable[str] | None = None,
        amount: float | None = None,
        *,
        baseline: float | str | None = None,
    ) -> pd.DataFrame:
        """Associations in plain units, with intervals and a sentence for each: see `Fit.effects`."""
        return effect_table(self._spread, hours, amount, baseline)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        quantile: float | None = None,
        baseline: float | None = None,
        curve: str | None = None,
    ) -> "Axes":
        """Draw β with these bands: at every quantile, at one, or at one less that at a `baseline`. Of several groups
        or curves it draws all, or the one that is named."""
        from bezime.report.plots import plot_beta, plot_difference

        spread = self._spread if curve is None else self._spread.named(curve)
        index = None if quantile is None else self._outcome.index(quantile)
        if baseline is None:
            return plot_beta(spread, index, ax, every_curve=curve is None)
        baseline_index = self._outcome.index(baseline)
        if index is None:
            raise InputError("A baseline needs a quantile to compare with it, as in quantile=0.75, baseline=0.25.")
        if curve is None and len(labels := spread.regression.curve_labels) > 1:
            raise InputError(f"A difference is drawn for one curve at a time. Name it, as in curve={labels[0]!r}.")
        return plot_difference(spread, index, baseline_index, ax)

    def __repr__(self) -> str:
        draws = "" if self._spread.is_normal else f", {len(self._spread.errors):,} draws"
        return f"<Bands: {100 * self.level:g}% {self.kind}{draws}>"

    def _repr_html_(self) -> str:
        return Summary.of([Section(repr(self).strip("<>"), (), self.theta.reset_index())])._repr_html_()


class BootstrapBands(Bands):
    """Bands, with the counts of `replicates` that `failed` or were `unreliable`, having lost a score."""

    def __init__(self, bootstrap: Bootstrap, estimate: Estimate) -> None:
        super().__init__(bootstrap.spread(estimate))
        self.replicates = len(bootstrap.converged)
        self.failed, self.unreliable = bootstrap.failed, bootstrap.unreliable
