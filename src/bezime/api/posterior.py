"""The result of `bezime.bayes.sample`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bezime.api.bands import Bands
from bezime.api.result import PREDICT_USAGE, Fit, analysis_with_bands
from bezime.bayes.draws import Draws
from bezime.bayes.predictive import draw_coefficients, draw_outcomes, draw_zero_inflation, some_parameters
from bezime.data.activity import Activity, screened_days_of
from bezime.data.exclusions import exclusion_table
from bezime.data.grid.segments import segment_labels
from bezime.data.ids import id_keys
from bezime.data.recordings.screened import ScreenedDays
from bezime.devices import Device, using
from bezime.errors import InputError, counted, listed, one_or_several, require_extra, require_share, require_whole
from bezime.facade import Facade
from bezime.inference.prediction import new_subjects
from bezime.report.summaries.summary import posterior_sections
from bezime.report.tables import posterior as shown
from bezime.report.tables.amounts import Change, contrast_table
from bezime.report.tables.effects import ask
from bezime.report.tables.labelled import beta_array, labelled, predictions, saved_results, theta_frame
from bezime.report.tables.paper import Questions
from bezime.report.tables.posterior import arviz_groups
from bezime.report.tables.table_one import describe
from bezime.report.wording.labels import Labels
from bezime.report.wording.phrases import middle_target
from bezime.report.wording.sections import Summary
from bezime.storage import netcdf, schema
from bezime.storage.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Posterior(Facade[Draws]):
    """The posterior distribution of β and θ at each quantile. `bezime.bayes.sample` and `bezime.load` return it.

    Take intervals from `bands`, `effects` and `contrast`, which are *calibrated*: their width is adjusted to how the
    estimate would vary from sample to sample. The methods whose names end in `_draws` give the raw posterior, whose
    spread has no such adjustment.

    Attributes:
        formula (str): The formula that was fitted.
        model (str): "modular", "joint" or "density".
        quantiles: The fitted quantiles, in ascending order.
        notices (tuple[str, ...]): Every warning about the data and the sampling.

    Examples:
        The examples of the methods continue from this one.

        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> data = "y ~ z1 + z2", study.subjects, study.activity
        >>> short = {"chains": 1, "warmup": 100, "draws": 100}  # too few for a real study
        >>> posterior = bezime.bayes.sample(*data, zeros="valid", **short)
        >>> dict(posterior.beta.sizes)
        {'quantile': 3, 'time': 60}
    """

    def __init__(self, draws: Draws, device: Device = None, days: ScreenedDays | None = None) -> None:
        self._inner, self._device, self._days = draws, device, days
        self.formula, self.model = draws.study.model.text, draws.model
        self.quantiles: tuple[float, ...] = tuple(draws.quantiles.tolist())
        self.notices = draws.notices

    @property
    def beta(self) -> xr.DataArray:
        """The posterior mean of β, the coefficient of activity, as quantiles × times. Its units are `Fit.beta`'s."""
        return beta_array(self._inner.mean, self._inner.regression)

    @property
    def theta(self) -> pd.DataFrame:
        """The posterior mean of θ, the covariates' coefficients, as terms × quantiles."""
        return theta_frame(self._inner.mean, self._inner.regression)

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values, as subjects × quantiles: what `predict` gives for the subjects who were analysed."""
        return labelled("fitted", self._inner.fitted, subject=self._inner.study.ids, quantile=self._inner.quantiles)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """How well the chains mixed, with a row for each quantile.

        `rhat` is the largest R-hat of β and θ, and should be under 1.01. `ess_bulk` is their least effective sample
        size, and should be over 400. There should be no `divergences`.
        """
        return shown.mixing_table(self._inner)

    @property
    def exclusions(self) -> pd.DataFrame:
        """The subjects and days that were left out, with the columns `id`, `day`, `reason` and `days`."""
        return exclusion_table(self._inner.exclusions)

    def predict(self, subjects: pd.DataFrame, activity: Activity) -> xr.DataArray:
        """Predict the outcome's quantiles for new subjects, at the posterior mean.

        The modular and joint models apply β and θ to each subject's estimated curve. The density model gives the
        quantiles given the subject's days, which allow for the uncertainty of their curve.

        Args:
            subjects: The new subjects' table, with an `id` column and the covariates.
            activity: Their days, screened as the fitted cohort's were.

        Returns:
            The predictions, as subjects × quantiles.

        Examples:
            >>> new = bezime.simulate(10, n_days=5, n_times=60, start="08:00", seed=1)
            >>> dict(posterior.predict(new.subjects, new.activity).sizes)
            {'subject': 10, 'quantile': 3}
        """
        draws, screened = self._inner, screened_days_of(activity, PREDICT_USAGE)
        with using(self._device):
            new = new_subjects(draws.regression, subjects, [screened])
            return predictions("predicted", draws.predict(new), draws.regression.outcome, new.curves.cohort.ids)

    def bands(self, level: float = 0.95, *, calibrated: bool = True) -> Bands:
        """Compute credible bands for β, and intervals for θ.

        Args:
            level: The probability that a band is to cover, strictly between 0 and 1.
            calibrated: Whether to take the width from the infinitesimal jackknife, which holds even if the likelihood
                is not the true one, and follows a survey's design. False gives the raw posterior's bands.

        Returns:
            The bands, with the same attributes as those of `Fit.sandwich`.

        Examples:
            >>> bands = posterior.bands(0.9)
            >>> bands.level, bands.kind
            (0.9, 'calibrated credible')
        """
        return Bands(self._inner.distribution(require_share("level", level, 0.95), calibrated))

    def effects(
        self, hours: str | Iterable[str] | None = None, amount: float | None = None, *, baseline: float | None = None
    ) -> pd.DataFrame:
        """Give the difference in the outcome that goes with more activity in each period of the day.

        Args:
            hours: A period such as "14:00-16:00", or a list of them. By default the window is cut into up to six.
            amount: The extra steps in each period, by default 1,000. For curves of pace it is the extra steps a minute,
                by default 10.
            baseline: A fitted quantile. Each row is then another quantile's effect minus this one's.

        Returns:
            The table of `Fit.effects`, with calibrated 95% intervals.

        Examples:
            >>> posterior.effects("08:00-08:30", amount=100)["sentence"][1]
            '100 more steps between 08:00 and 08:30 go with a difference of ... in the 0.5 quantile of y.'
        """
        return self.bands().effects(hours, amount, baseline=baseline)

    def contrast(self, change: Change = None, *, baseline: float | None = None) -> pd.DataFrame:
        """Give the difference in the outcome that goes with a change in activity, such as 1,000 more steps a day.

        Args:
            change: So many more steps a day, by default 1,000. Or the change in each of some periods, as in
                `{"08:00-12:00": 1000, "16:00-20:00": -1000}`.
            baseline: A fitted quantile. Each row is then another quantile's effect minus this one's.

        Returns:
            The table of `Fit.contrast`, with calibrated 95% intervals.

        Examples:
            >>> posterior.contrast(100)["sentence"][1]
            '100 more steps a day between 08:00 and 09:00 go with a difference of ...'
        """
        return contrast_table(self._inner.distribution(0.95, calibrated=True), change, baseline)

    def dose_response(self, *_: object, **__: object) -> NoReturn:
        """Not available, because the Bayesian models suppose a straight line. Use `Fit.dose_response`.

        Raises:
            InputError: Always.
        """
        raise InputError(
            "The Bayesian models suppose a straight line, whose slope contrast gives. "
            "For a dose-response, use bezime.fit with total='spline'."
        )

    def test(self, *_: object, **__: object) -> NoReturn:
        """Not available: a posterior has bands and differences, but no tests. Use `Fit.test`.

        Raises:
            InputError: Always.
        """
        raise InputError("A posterior has bands and differences, and no tests. For those, use bezime.fit.")

    def describe(self, by: str | None = None) -> pd.DataFrame:
        """Make a paper's Table 1: the outcome, activity and covariates of the subjects analysed, overall and by group.

        Args:
            by: A categorical variable of the model, or "activity" for fourths of the corrected daily total, which is
                the default.

        Returns:
            The table of `Fit.describe`.

        Examples:
            >>> posterior.describe().columns.tolist()
            ['overall', 'fourth 1', 'fourth 2', 'fourth 3', 'fourth 4']
        """
        return describe(self._inner.regression, by)

    def difference(self, quantile: float, baseline: float) -> xr.Dataset:
        """Give the difference in β between two quantiles, with calibrated 95% bands.

        Sample with `model="density"` for this. The other models can hide a difference if the curves are noisy.

        Args:
            quantile: A fitted quantile.
            baseline: Another, whose β is subtracted.

        Returns:
            The difference at each time, with the variables of `Bands.difference`.

        Examples:
            >>> dict(posterior.difference(0.75, baseline=0.25)["estimate"].sizes)
            {'time': 60}
        """
        return self.bands().difference(quantile, baseline)

    def calibration(self) -> pd.DataFrame:
        """Check the model's fit, by counting the subjects whose outcome is below their fitted quantile.

        Half should be below their fitted median, for example, however active they are.

        Returns:
            A row for each quantile and fifth of `activity`, and for all subjects together. `below` is the weighted
            share below the fitted quantile. If the model is right, it lies between `lower` and `upper` 95% of the time.

        Examples:
            >>> posterior.calibration().columns.tolist()
            ['quantile', 'activity', 'below', 'lower', 'upper']
        """
        return shown.calibration_table(self._inner)

    def beta_draws(self) -> xr.DataArray:
        """Give the raw posterior draws of β.

        Returns:
            The draws, as chains × draws × quantiles × times.

        Examples:
            >>> dict(posterior.beta_draws().sizes)
            {'chain': 1, 'draw': 100, 'quantile': 3, 'time': 60}
        """
        return shown.beta_draws(self._inner)

    def theta_draws(self) -> xr.DataArray:
        """Give the raw posterior draws of θ, the covariates' coefficients.

        Returns:
            The draws, as chains × draws × quantiles × terms.

        Examples:
            >>> draws = posterior.theta_draws().sel(term="z1", quantile=0.5)
            >>> (draws > 0).mean().item()  # the posterior probability that it is positive
            1.0
        """
        return shown.theta_draws(self._inner)

    def effect_draws(self, hours: str | Iterable[str] | None = None, amount: float | None = None) -> xr.DataArray:
        """Give the raw posterior draws of the effects that `effects` summarises.

        Args:
            hours: A period such as "14:00-16:00", or a list of them. By default the window is cut into up to six.
            amount: The extra steps in each period, as in `effects`.

        Returns:
            The draws, as chains × draws × quantiles × periods.

        Examples:
            >>> dict(posterior.effect_draws(["08:00-08:30", "08:30-09:00"], amount=100).sizes)
            {'chain': 1, 'draw': 100, 'quantile': 3, 'hours': 2}
        """
        return shown.effect_draws(self._inner, ask(self._inner.correction, hours, amount))

    def curve_draws(
        self, draws: int = 100, *, ids: Iterable[object] | None = None, quantile: float | None = None, seed: int = 0
    ) -> xr.DataArray:
        """Draw subjects' true activity curves from the posterior.

        Args:
            draws: The number of draws.
            ids: The subjects whose curves to draw. By default all who were analysed.
            quantile: Which fitted quantile's posterior to use, since in the joint model each has its own curves. By
                default the one nearest the median.
            seed: The seed of the random numbers. The same seed gives the same result.

        Returns:
            The curves, as draws × subjects × times.

        Examples:
            >>> dict(posterior.curve_draws(20, ids=[3, 7]).sizes)
            {'draw': 20, 'subject': 2, 'time': 60}
        """
        everyone = self._inner.study.ids
        wanted = id_keys(everyone if ids is None else one_or_several(ids))
        if (rows := id_keys(everyone).get_indexer(wanted)).min(initial=0) < 0:
            raise InputError(f"Subject {listed(wanted[rows < 0])} is not among those analysed. See `exclusions`.")
        values = draw_coefficients(*self._request(draws, quantile, seed))[:, rows] @ self._inner.basis.T
        times = self._inner.correction.plan.clock.labels
        return labelled("curve", values, draw=np.arange(draws), subject=everyone[rows], time=times)

    def zero_inflation_draws(
        self, draws: int = 100, *, quantile: float | None = None, seed: int = 0
    ) -> xr.DataArray | None:
        """Draw each subject's probability of a structural zero, in each segment of the day, from the posterior.

        Args:
            draws: The number of draws.
            quantile: Which fitted quantile's posterior to use, as in `curve_draws`.
            seed: The seed of the random numbers. The same seed gives the same result.

        Returns:
            The probabilities, as draws × subjects × segments. None if the model has no structural zeros, as with
            `zeros="valid"`.

        Examples:
            >>> with_zeros = bezime.bayes.sample(*data, zeros="independent", **short)
            >>> dict(with_zeros.zero_inflation_draws(20).sizes)
            {'draw': 20, 'subject': 120, 'segment': 3}
        """
        plan = self._inner.correction.plan
        if self._inner.correction.zero_inflation is None:
            return None
        values = draw_zero_inflation(*self._request(draws, quantile, seed))
        ids, segments = self._inner.study.ids, segment_labels(plan.edges, plan.clock)
        return labelled("zero_inflation", values, draw=np.arange(draws), subject=ids, segment=segments)

    def outcome_draws(
        self, draws: int = 100, *, quantile: float | None = None, prior: bool = False, seed: int = 0
    ) -> xr.DataArray:
        """Simulate new outcomes for the subjects, given their covariates and their days, for a predictive check.

        Args:
            draws: The number of outcomes to simulate for each subject.
            quantile: Which fitted quantile's likelihood to use, since in the modular and joint models each has its own.
                By default the one nearest the median.
            prior: Whether to take the parameters from the prior, in place of the posterior.
            seed: The seed of the random numbers. The same seed gives the same result.

        Returns:
            The outcomes, as draws × subjects.

        Examples:
            >>> dict(posterior.outcome_draws(20).sizes)
            {'draw': 20, 'subject': 120}
        """
        source, run, number, generator = self._request(draws, quantile, seed)
        if prior:
            source = self._prior(number, generator)
        values = draw_outcomes(source, run, some_parameters(source, run, number, generator), generator)
        return labelled("outcome", values, draw=np.arange(number), subject=source.study.ids)

    def to_arviz(self, quantile: float | None = None, *, brief: bool = False, predictive: bool = True) -> Any:
        """Convert the posterior for ArviZ, whose functions plot traces, check predictions and compare models.

        Args:
            quantile: Convert only this fitted quantile. The modular and joint models have a likelihood for each, so
                with several there are no predictive draws, and `az.loo` needs a `var_name` such as "quantile_0.5".
            brief: Whether to average β over at most six periods, which keeps `az.summary` and `az.plot_trace` short.
            predictive: Whether to include the prior, and the prior and posterior predictive draws.

        Returns:
            An InferenceData under ArviZ 0.23, or a DataTree under 1.x. It has the outcome's pointwise log-likelihood.

        Examples:
            >>> for_arviz = posterior.to_arviz(0.5, brief=True, predictive=False)
            >>> sorted(for_arviz.posterior.data_vars)
            ['beta', 'roughness', 'scale', 'theta']
        """
        require_extra()
        from bezime.bayes.diagnosis import inference_data

        index = None if quantile is None else self._index(quantile)
        return inference_data(arviz_groups(self._inner, index, bool(brief), self._prior if predictive else None))

    def compare(self, fit: Fit) -> pd.DataFrame:
        """Set this posterior's β beside that of a two-stage fit.

        Args:
            fit: A two-stage fit. It must have the same outcome, window and treatment of zeros, and all of this
                posterior's quantiles. Its `bands` are shown, or the sandwich's if it has none.

        Returns:
            A row for each quantile and time. Columns that begin with `two_stage_` have the fit's estimate and bands,
            and those that begin with `posterior_` have the posterior mean and its calibrated bands.

        Examples:
            >>> options = {"method": "pooled", "zeros": "valid"}
            >>> fit = bezime.fit("y ~ z1 + z2", study.subjects, study.activity, **options)
            >>> posterior.compare(fit)[["two_stage_estimate", "posterior_estimate"]].shape
            (180, 2)
        """
        return shown.comparison_table(self._inner, analysis_with_bands(fit))

    def summary(self) -> Summary:
        """Describe the model, how the chains mixed, the estimates with calibrated intervals, and any notices.

        Returns:
            Text to print. In a notebook it displays as tables.

        Examples:
            >>> print(posterior.summary())
            Bayesian model
              y ~ z1 + z2
            ...
        """
        return Summary.of(posterior_sections(self._inner, self._inner.distribution(0.95, calibrated=True)))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        quantile: float | None = None,
        baseline: float | None = None,
        beside: Fit | None = None,
    ) -> "Axes":
        """Draw β against the time of day, with its calibrated 95% band.

        Args:
            ax: The Matplotlib axes to draw on. By default new ones are made.
            quantile: Draw only this fitted quantile. By default all, or beside a fit the one nearest the median.
            baseline: Another fitted quantile. The plot is then of β at `quantile` minus β at this one.
            beside: A two-stage fit to draw as well, such as `compare` takes. It cannot be combined with `baseline`.

        Returns:
            The axes.

        Examples:
            >>> ax = posterior.plot(quantile=0.5)
        """
        from bezime.report.figures.plots import plot_beside

        if beside is None:
            return self.bands().plot(ax, quantile=quantile, baseline=baseline)
        if baseline is not None:
            raise InputError("A plot has either a baseline or a fit beside it. Leave one out.")
        analysis = analysis_with_bands(beside)
        ours = shown.comparable_distribution(self._inner, analysis)
        return plot_beside(analysis.distribution, ours, self._index(quantile), ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the table of `calibration`: the share of subjects below each fitted quantile, by fifth of activity.

        Args:
            ax: The Matplotlib axes to draw on. By default new ones are made.

        Returns:
            The axes.

        Examples:
            >>> ax = posterior.plot_calibration()
        """
        from bezime.report.figures.plots import plot_calibration

        return plot_calibration(self._inner, ax)

    def figure(
        self,
        path: str | Path | None = None,
        *,
        kind: str = "beta",
        labels: Mapping[str, str] | None = None,
        quantile: float | None = None,
        amount: float | None = None,
    ) -> "Figure":
        """Draw a figure for a journal: a panel for each quantile, in the outcome's own units, with calibrated bands.

        Args:
            path: A file to write, whose name ends in .pdf, .svg or .png. By default none is written.
            kind: Only "beta", the effect of 1,000 more steps at each time of day. A posterior has no dose-response.
            labels: Text to show for names in the data, with any unit last and in brackets, as in
                `{"bmi": "BMI (kg/m²)"}`.
            quantile: Draw only this fitted quantile.
            amount: The extra steps, in place of 1,000. For curves of pace, the extra steps a minute, in place of 10.

        Returns:
            The Matplotlib figure, which can be changed and saved again.

        Examples:
            >>> figure = posterior.figure(labels={"y": "BMI (kg/m²)"}, quantile=0.5)
        """
        from bezime.report.figures.charts import make_figure

        if kind == "dose_response":
            self.dose_response()
        distribution = self._inner.distribution(0.95, calibrated=True)
        return make_figure(distribution, path, kind, Labels.of(labels, self._inner.regression), quantile, None, amount)

    def report(
        self,
        path: str | Path = "report.html",
        *,
        labels: Mapping[str, str] | None = None,
        contrast: Change | Iterable[Change] = None,
        show_subjects: bool = False,
        activity: Activity | None = None,
    ) -> Path:
        """Write the results as one HTML file that opens offline, with the calibration and the chains' diagnostics.

        Args:
            path: The file to write.
            labels: Text to show for names in the data, as in `figure`.
            contrast: A change in activity, as `contrast` takes it, or a list of them. The report then opens with the
                first one's effect, above a table of them all.
            show_subjects: Also show three subjects' days with their ids, and the ids and files that notices name.
            activity: The days that were fitted. Only a loaded posterior needs them, to show the zeros.

        Returns:
            The path of the file.

        Examples:
            >>> posterior.report("posterior.html").name
            'posterior.html'
        """
        from bezime.report.document.contents import ReportOptions, posterior_report

        days = self._days if activity is None else screened_days_of(activity)
        options = ReportOptions.of(self._inner.regression, [days], labels, show_subjects)
        with using(self._device):
            page = posterior_report(
                self._inner, options._replace(asked=Questions.of(self._inner.regression, contrast, None, None))
            )
        return write_text(page, path)

    def save(self, path: str | Path) -> None:
        """Write the posterior to a netCDF file that `bezime.load` can open.

        The file holds each subject's id, outcome, covariates and curve. Protect it as you do the study's own data.

        Args:
            path: The file to write, such as "posterior.nc". An existing file is replaced.

        Examples:
            >>> posterior.save("posterior.nc")
            >>> bezime.load("posterior.nc").model
            'modular'
        """
        results = saved_results(self._inner.distribution(0.95, calibrated=True), self._inner.fitted)
        netcdf.write(Path(path).expanduser(), results, schema.dump(self._inner))

    def _index(self, quantile: float | None) -> int:
        regression = self._inner.regression
        return middle_target(regression) if quantile is None else regression.outcome.index(quantile)

    def _request(self, draws: int, quantile: float | None, seed: int) -> tuple[Draws, int, int, np.random.Generator]:
        generator = np.random.default_rng(require_whole("seed", seed, 0))
        return self._inner, int(self._inner.runs[self._index(quantile)]), require_whole("draws", draws, 1), generator

    def _prior(self, number: int, generator: np.random.Generator) -> Draws:
        require_extra()
        from bezime.bayes.sampling import sample_prior

        return sample_prior(self._inner, number, generator)

    def __repr__(self) -> str:
        subjects = counted(len(self._inner.study.ids), "subject")
        return f"<Posterior: {self.formula}, {self.model} model, {subjects}, quantiles {self.quantiles}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
