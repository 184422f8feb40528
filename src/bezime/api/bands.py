"""Intervals and bands, whether from the bootstrap or from a posterior."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bezime.correction.curves import Correction
from bezime.errors import InputError
from bezime.regression.bootstrap import Bootstrap
from bezime.regression.estimate import Estimate, quantile_index
from bezime.regression.intervals import Band, Spread
from bezime.regression.study import Study
from bezime.report.effects import ask, effect_table
from bezime.report.labelled import beta_band, theta_table
from bezime.report.sections import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bands:
    """Bands for β, each quantiles × times: `lower` and `upper` hold at each time alone, and `simultaneous_lower` and
    `simultaneous_upper` for a quantile's whole curve at once."""

    def __init__(self, spread: Spread, quantiles: np.ndarray, study: Study, correction: Correction) -> None:
        self._spread, self._quantiles, self._study, self._correction = spread, quantiles, study, correction
        band = beta_band(spread.beta(), quantiles, correction)
        self.estimate, self.standard_error = band["estimate"], band["standard_error"]
        self.lower, self.upper = band["lower"], band["upper"]
        self.simultaneous_lower, self.simultaneous_upper = band["simultaneous_lower"], band["simultaneous_upper"]
        self.level, self.kind, self.degrees_of_freedom = spread.level, spread.label, spread.freedom

    @property
    def theta(self) -> pd.DataFrame:
        """For each term and quantile: the estimate, its interval and its standard error."""
        return theta_table(self._spread, self._quantiles, self._study).set_index(["term", "quantile"])

    def difference(self, quantile: float, baseline: float) -> xr.Dataset:
        """β at one fitted quantile less β at another, by time, with the same bands."""
        band = self._difference(quantile, baseline)
        return beta_band(band, np.array([quantile]), self._correction).squeeze("quantile", drop=True)

    def effects(self, hours: str | Iterable[str] | None = None, amount: float | None = None) -> pd.DataFrame:
        """Associations in plain units, with intervals and a sentence for each: see `Fit.effects`."""
        question = ask(self._correction, hours, amount)
        return effect_table(question, self._spread, self._quantiles, self._study.model.outcome_name)

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None, baseline: float | None = None) -> "Axes":
        """Draw β with these bands: at every quantile, at one, or at one less that at a `baseline`."""
        from bezime.report.plots import plot_beta, plot_difference

        plan, outcome = self._correction.plan, self._study.model.outcome_name
        if baseline is None:
            return plot_beta(self._spread, self._quantiles, quantile, plan, outcome, ax)
        if quantile is None:
            raise InputError("A baseline needs a quantile to compare with it, as in quantile=0.75, baseline=0.25.")
        band = self._difference(quantile, baseline)
        return plot_difference(band, self._spread, f"τ = {quantile:g} less τ = {baseline:g}", plan, outcome, ax)

    def _difference(self, quantile: float, baseline: float) -> Band:
        rows = np.eye(len(self._quantiles))
        contrast = rows[quantile_index(self._quantiles, quantile)] - rows[quantile_index(self._quantiles, baseline)]
        return self._spread.beta(over_quantiles=contrast[None])

    def __repr__(self) -> str:
        return f"<Bands: {100 * self.level:g}% {self.kind}, {len(self._spread.errors):,} draws>"

    def _repr_html_(self) -> str:
        return Summary.of([Section(repr(self).strip("<>"), (), self.theta.reset_index())])._repr_html_()


class BootstrapBands(Bands):
    """Bands, with the counts of `replicates` that `failed` or were `unreliable`, having lost a score."""

    def __init__(self, bootstrap: Bootstrap, estimate: Estimate) -> None:
        super().__init__(bootstrap.spread(estimate), estimate.quantiles, estimate.study, estimate.correction)
        self.replicates = len(bootstrap.converged)
        self.failed, self.unreliable = bootstrap.failed, bootstrap.unreliable
