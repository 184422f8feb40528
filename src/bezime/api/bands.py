"""Intervals and bands, whether from the sandwich, the bootstrap or a posterior."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bezime.errors import InputError
from bezime.inference.bootstrap import Bootstrap
from bezime.inference.contrasts import require_one_measure
from bezime.inference.intervals import SamplingDistribution
from bezime.inference.regression import Estimate
from bezime.report.tables.effects import effect_table
from bezime.report.tables.labelled import beta_band, curve_difference_band, difference_band, theta_table
from bezime.report.wording.sections import Section, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bands:
    """Confidence or credible bands for β, and intervals for θ.

    `Fit.sandwich`, `Fit.bootstrap` and `Posterior.bands` return them. A *pointwise* band covers the true β at any one
    time with the probability `level`. A *simultaneous* band is wider, and covers it at all times at once: use that one
    to say in which hours β differs from zero. Each array has the shape of the fit's `beta`.

    Attributes:
        estimate (xr.DataArray): The estimate of β.
        standard_error (xr.DataArray): Its standard error.
        lower (xr.DataArray): The lower edge of the pointwise band.
        upper (xr.DataArray): The upper edge of the pointwise band.
        simultaneous_lower (xr.DataArray): The lower edge of the simultaneous band.
        simultaneous_upper (xr.DataArray): The upper edge of the simultaneous band.
        level (float): The confidence level, such as 0.95.
        kind (str): How the bands were made: "sandwich", "bootstrap", "calibrated credible" or "raw credible".
        degrees_of_freedom (float): Those of Student's t, from which the critical values come. In a survey they are the
            number of clusters less the number of strata.

    Examples:
        The examples of the methods continue from this one.

        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> options = {"method": "pooled", "zeros": "valid"}
        >>> fit = bezime.fit("y ~ z1 + z2", study.subjects, study.activity, **options)
        >>> bands = fit.sandwich()
        >>> bands.simultaneous_lower.sel(quantile=0.5, time="08:30").item() > 0
        True
    """

    def __init__(self, distribution: SamplingDistribution) -> None:
        self._distribution, self._outcome, band = distribution, distribution.regression.outcome, beta_band(distribution)
        self.estimate, self.standard_error = band["estimate"], band["standard_error"]
        self.lower, self.upper = band["lower"], band["upper"]
        self.simultaneous_lower, self.simultaneous_upper = band["simultaneous_lower"], band["simultaneous_upper"]
        self.level, self.kind = distribution.level, distribution.label
        self.degrees_of_freedom = distribution.degrees_of_freedom

    @property
    def theta(self) -> pd.DataFrame:
        """The covariates' coefficients: for each term and quantile, `estimate`, `lower`, `upper`, `standard_error`."""
        axis = self._outcome.axis
        return theta_table(self._distribution).set_index(["term"] if axis is None else ["term", axis.name])

    def difference(self, quantile: float | str, baseline: float | str) -> xr.Dataset:
        """Give the difference in β between two quantiles, or between two groups or activities, with its bands.

        Args:
            quantile: A fitted quantile, or the name of a group or activity.
            baseline: Another of the same kind, whose β is subtracted.

        Returns:
            The difference at each time, as `estimate`, `standard_error`, `lower`, `upper`, `simultaneous_lower` and
            `simultaneous_upper`.

        Examples:
            >>> difference = bands.difference(0.75, baseline=0.25)
            >>> dict(difference["estimate"].sizes)
            {'time': 60}
        """
        if isinstance(quantile, str) or isinstance(baseline, str):
            require_one_measure(regression := self._distribution.regression)
            return curve_difference_band(self._distribution.named(quantile), regression.named(baseline))
        return difference_band(self._distribution, self._outcome.index(quantile), self._outcome.index(baseline))

    def effects(
        self,
        hours: str | Iterable[str] | None = None,
        amount: float | None = None,
        *,
        baseline: float | str | None = None,
    ) -> pd.DataFrame:
        """Give the effect of more activity in each period of the day, as `Fit.effects` does, with these intervals.

        Args:
            hours: A period such as "14:00-16:00", or a list of them. By default the window is cut into up to six.
            amount: The extra steps in each period, by default 1,000. For curves of pace it is the extra steps a minute,
                by default 10.
            baseline: A fitted quantile, or the name of a group or activity, with which to compare the others.

        Returns:
            A row for each period and quantile, with the `estimate`, its interval from `lower` to `upper`, and a
            `sentence` to quote.

        Examples:
            >>> bands.effects("08:00-08:30", amount=100)["estimate"].round(2).tolist()
            [0.82, 0.77, 0.72]
        """
        return effect_table(self._distribution, hours, amount, baseline)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        quantile: float | None = None,
        baseline: float | None = None,
        curve: str | None = None,
    ) -> "Axes":
        """Draw β with these bands, or the difference in β between two quantiles.

        Args:
            ax: The Matplotlib axes to draw on. By default new ones are made.
            quantile: Draw only this fitted quantile, with its simultaneous band too. By default all are drawn.
            baseline: Another fitted quantile. The plot is then of β at `quantile` minus β at this one.
            curve: Draw only this group or activity. By default all are drawn, but a difference needs one to be named.

        Returns:
            The axes.

        Examples:
            >>> ax = bands.plot(quantile=0.75, baseline=0.25)
        """
        from bezime.report.figures.plots import plot_beta, plot_difference

        distribution = self._distribution if curve is None else self._distribution.named(curve)
        index = None if quantile is None else self._outcome.index(quantile)
        if baseline is None:
            return plot_beta(distribution, index, ax, every_curve=curve is None)
        baseline_index = self._outcome.index(baseline)
        if index is None:
            raise InputError("A baseline needs a quantile to compare with it, as in quantile=0.75, baseline=0.25.")
        if curve is None and len(labels := distribution.regression.curve_labels) > 1:
            raise InputError(f"A difference is drawn for one curve at a time. Name it, as in curve={labels[0]!r}.")
        return plot_difference(distribution, index, baseline_index, ax)

    def __repr__(self) -> str:
        draws = "" if self._distribution.is_normal else f", {len(self._distribution.errors):,} draws"
        return f"<Bands: {100 * self.level:g}% {self.kind}{draws}>"

    def _repr_html_(self) -> str:
        return Summary.of([Section(repr(self).strip("<>"), (), self.theta.reset_index())])._repr_html_()


class BootstrapBands(Bands):
    """`Bands` that also say how the bootstrap's replicates went. `Fit.bootstrap` returns them.

    Attributes:
        replicates (int): The number of replicates that were drawn.
        failed (int): How many did not converge or could not estimate a covariate. Those are left out of the intervals
            that they affect.
        unreliable (int): How many had a score with no reliability, so that its coefficient was held at zero. Those are
            kept.

    Examples:
        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> options = {"method": "pooled", "zeros": "valid"}
        >>> fit = bezime.fit("y ~ z1 + z2", study.subjects, study.activity, **options)
        >>> bands = fit.bootstrap(50)  # use 1,000 or more for a real study
        >>> bands.replicates, bands.failed
        (50, 0)
    """

    def __init__(self, bootstrap: Bootstrap, estimate: Estimate) -> None:
        super().__init__(bootstrap.distribution(estimate))
        self.replicates = len(bootstrap.converged)
        self.failed, self.unreliable = bootstrap.failed, bootstrap.unreliable
