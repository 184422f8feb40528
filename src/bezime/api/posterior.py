"""The result of `bezime.bayes.sample`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bezime.api.bands import Bands
from bezime.api.result import PREDICT_USAGE, Fit, analysis_of
from bezime.bayes.draws import Draws
from bezime.bayes.extra import require_extra
from bezime.bayes.subjects import draw_coefficients, draw_outcomes, draw_zero_inflation, some_parameters
from bezime.data.activity import Activity, selection_of
from bezime.data.exclusions import exclusion_table
from bezime.data.ids import id_keys
from bezime.data.segments import segment_labels
from bezime.data.selection import Selection
from bezime.devices import Device, using
from bezime.errors import InputError, counted, listed, one_or_several, require_share, require_whole
from bezime.facade import Facade
from bezime.inference.prediction import new_subjects
from bezime.report import posterior as shown
from bezime.report.amounts import Change, contrast_table
from bezime.report.describing import describe
from bezime.report.effects import ask
from bezime.report.for_arviz import arviz_groups
from bezime.report.labelled import beta_array, labelled, predictions, saved_results, theta_frame
from bezime.report.labels import Labels
from bezime.report.phrases import middle_target
from bezime.report.sections import Summary
from bezime.storage import netcdf, schema
from bezime.storage.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Posterior(Facade[Draws]):
    """The posterior of β and θ at each quantile. Made by `bezime.bayes.sample` and `bezime.load`.

    Its draws are those of the raw posterior, whose spread is not calibrated. Take intervals from `bands`.
    """

    def __init__(self, draws: Draws, device: Device = None, days: Selection | None = None) -> None:
        self._inner, self._device, self._days = draws, device, days
        self.formula, self.model = draws.study.model.text, draws.model
        self.quantiles: tuple[float, ...] = tuple(draws.quantiles.tolist())
        self.notices = draws.notices

    @property
    def beta(self) -> xr.DataArray:
        """The posterior mean, quantiles × times."""
        return beta_array(self._draws.mean, self._draws.regression)

    @property
    def theta(self) -> pd.DataFrame:
        """The posterior mean, terms × quantiles."""
        return theta_frame(self._draws.mean, self._draws.regression)

    @property
    def fitted(self) -> xr.DataArray:
        """Subjects × quantiles: what `predict` gives for the posterior's own subjects."""
        return labelled("fitted", self._draws.fitted, subject=self._draws.study.ids, quantile=self._draws.quantiles)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each quantile: the largest R-hat and the least bulk effective sample size of β and θ, and divergences."""
        return shown.mixing_table(self._draws)

    @property
    def exclusions(self) -> pd.DataFrame:
        return exclusion_table(self._draws.exclusions)

    def predict(self, subjects: pd.DataFrame, activity: Activity) -> xr.DataArray:
        """Subjects × quantiles for new subjects, at the posterior mean: see `Fit.predict`.

        Under the modular and the joint model they are θ and β applied to the curves that the counts give. Under the
        density model they are the quantiles given the counts, which allow for what is unknown of each curve.
        """
        draws, selection = self._draws, selection_of(activity, PREDICT_USAGE)
        with using(self._device):
            new = new_subjects(draws.regression, subjects, [selection])
            return predictions("predicted", draws.predict(new), draws.regression.outcome, new.curves.cohort.ids)

    def bands(self, level: float = 0.95, *, calibrated: bool = True) -> Bands:
        """Bands and intervals, with the fields of `Fit.bootstrap`'s.

        The likelihood need not be the true one, so by default their width comes from the infinitesimal jackknife,
        which also follows the survey's design. `calibrated=False` gives the raw posterior's.
        """
        return Bands(self._draws.spread(require_share("level", level, 0.95), calibrated))

    def effects(
        self, hours: str | Iterable[str] | None = None, amount: float | None = None, *, baseline: float | None = None
    ) -> pd.DataFrame:
        """Associations in plain units, with calibrated intervals: see `Fit.effects`."""
        return self.bands().effects(hours, amount, baseline=baseline)

    def contrast(self, change: Change = None, *, baseline: float | None = None) -> pd.DataFrame:
        """The effect of so many more steps a day, or of steps moved, with calibrated intervals: see `Fit.contrast`."""
        return contrast_table(self._draws.spread(0.95, calibrated=True), change, baseline)

    def dose_response(self, *_: object, **__: object) -> NoReturn:
        """Refused: only `Fit.dose_response` has one."""
        raise InputError(
            "The Bayesian models suppose a straight line, whose slope contrast gives. "
            "For a dose-response, use bezime.fit with total='spline'."
        )

    def test(self, *_: object, **__: object) -> NoReturn:
        """Refused: only `Fit.test` tests."""
        raise InputError("A posterior has bands and differences, and no tests. For those, use bezime.fit.")

    def describe(self, by: str | None = None) -> pd.DataFrame:
        """Table 1: see `Fit.describe`."""
        return describe(self._draws.regression, by)

    def difference(self, quantile: float, baseline: float) -> xr.Dataset:
        """β at one quantile less β at another, by time, with calibrated bands."""
        return self.bands().difference(quantile, baseline)

    def calibration(self) -> pd.DataFrame:
        """The weighted share of subjects `below` each fitted quantile, in each fifth of activity and in all.

        If the model is right it lies between `lower` and `upper` 95% of the time.
        """
        return shown.calibration_table(self._draws)

    def beta_draws(self) -> xr.DataArray:
        """Chains × draws × quantiles × times."""
        return shown.beta_draws(self._draws)

    def theta_draws(self) -> xr.DataArray:
        """Chains × draws × quantiles × terms."""
        return shown.theta_draws(self._draws)

    def effect_draws(self, hours: str | Iterable[str] | None = None, amount: float | None = None) -> xr.DataArray:
        """Chains × draws × quantiles × hours."""
        return shown.effect_draws(self._draws, ask(self._draws.correction, hours, amount))

    def curve_draws(
        self, draws: int = 100, *, ids: Iterable[object] | None = None, quantile: float | None = None, seed: int = 0
    ) -> xr.DataArray:
        """Draws × subjects × times, for the subjects in `ids` or for all.

        Under the joint model each quantile has its own curves; by default those of the one nearest the median.
        """
        everyone = self._draws.study.ids
        wanted = id_keys(everyone if ids is None else one_or_several(ids))
        if (rows := id_keys(everyone).get_indexer(wanted)).min(initial=0) < 0:
            raise InputError(f"Subject {listed(wanted[rows < 0])} is not among those analysed. See `exclusions`.")
        values = draw_coefficients(*self._request(draws, quantile, seed))[:, rows] @ self._draws.basis.T
        times = self._draws.correction.plan.clock.labels
        return labelled("curve", values, draw=np.arange(draws), subject=everyone[rows], time=times)

    def zero_inflation_draws(
        self, draws: int = 100, *, quantile: float | None = None, seed: int = 0
    ) -> xr.DataArray | None:
        """Draws × subjects × segments; None for a method without structural zeros."""
        plan = self._draws.correction.plan
        if self._draws.correction.zero_inflation is None:
            return None
        values, segments = (
            draw_zero_inflation(*self._request(draws, quantile, seed)),
            segment_labels(plan.edges, plan.clock),
        )
        return labelled(
            "zero_inflation", values, draw=np.arange(draws), subject=self._draws.study.ids, segment=segments
        )

    def outcome_draws(
        self, draws: int = 100, *, quantile: float | None = None, prior: bool = False, seed: int = 0
    ) -> xr.DataArray:
        """Draws × subjects: new outcomes, given the covariates and the counts, from the posterior or the `prior`.

        Under the modular and the joint model each quantile has its own; by default those of the one nearest the median.
        """
        source, run, number, generator = self._request(draws, quantile, seed)
        if prior:
            source = self._prior(number, generator)
        values = draw_outcomes(source, run, some_parameters(source, run, number, generator), generator)
        return labelled("outcome", values, draw=np.arange(number), subject=source.study.ids)

    def to_arviz(self, quantile: float | None = None, *, brief: bool = False, predictive: bool = True) -> Any:
        """An InferenceData under ArviZ 0.23 and a DataTree under 1.x, with the outcome's pointwise log-likelihood.

        Args:
            quantile: Give only this one. The modular and the joint model have a likelihood for each quantile, so with
                several `az.loo` asks for one by `var_name`, such as "quantile_0.5", and there are no predictive draws.
            brief: Average β over at most six spans of hours, for `az.summary` and `az.plot_trace`.
            predictive: False leaves out the prior, and the prior and posterior predictive draws.
        """
        require_extra()
        from bezime.bayes.diagnosis import inference_data

        index = None if quantile is None else self._index(quantile)
        return inference_data(arviz_groups(self._draws, index, bool(brief), self._prior if predictive else None))

    def compare(self, fit: Fit) -> pd.DataFrame:
        """By quantile and time: a fit's estimate and band, beside this posterior's mean and band."""
        return shown.comparison_table(self._draws, analysis_of(fit))

    def summary(self) -> Summary:
        return Summary.of(shown.posterior_sections(self._draws, self._draws.spread(0.95, calibrated=True)))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        quantile: float | None = None,
        baseline: float | None = None,
        beside: Fit | None = None,
    ) -> "Axes":
        """Draw β with its calibrated band: at every quantile, at one, at one less a `baseline`, or `beside` a fit's."""
        from bezime.report.plots import plot_beside

        if beside is None:
            return self.bands().plot(ax, quantile=quantile, baseline=baseline)
        if baseline is not None:
            raise InputError("A plot has either a baseline or a fit beside it. Leave one out.")
        analysis = analysis_of(beside)
        return plot_beside(analysis.spread, shown.comparable_spread(self._draws, analysis), self._index(quantile), ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the table of `calibration`."""
        from bezime.report.plots import plot_calibration

        return plot_calibration(self._draws, ax)

    def figure(
        self,
        path: str | Path | None = None,
        *,
        kind: str = "beta",
        labels: Mapping[str, str] | None = None,
        quantile: float | None = None,
        amount: float | None = None,
    ) -> "Figure":
        """Draw a figure for a journal, with calibrated credible bands. The arguments are those of `Fit.figure`."""
        from bezime.report.charts import make_figure

        if kind == "dose_response":
            self.dose_response()
        spread = self._draws.spread(0.95, calibrated=True)
        return make_figure(spread, path, kind, Labels.of(labels, self._draws.regression), quantile, None, amount)

    def report(
        self,
        path: str | Path = "report.html",
        *,
        labels: Mapping[str, str] | None = None,
        show_subjects: bool = False,
        activity: Activity | None = None,
    ) -> Path:
        """Write the results as one HTML file, which opens offline. The arguments are those of `Fit.report`."""
        from bezime.report.document import Request, posterior_report

        days = self._days if activity is None else selection_of(activity)
        request = Request.of(self._draws.regression, [days], labels, show_subjects)
        with using(self._device):
            page = posterior_report(self._draws, request)
        return write_text(page, path)

    def save(self, path: str | Path) -> None:
        """Write the posterior as netCDF, for `bezime.load`. The file holds data on each subject."""
        results = saved_results(self._draws.spread(0.95, calibrated=True), self._draws.fitted)
        netcdf.write(Path(path).expanduser(), results, schema.dump(self._draws))

    @property
    def _draws(self) -> Draws:
        return self._inner

    def _index(self, quantile: float | None) -> int:
        regression = self._draws.regression
        return middle_target(regression) if quantile is None else regression.outcome.index(quantile)

    def _request(self, draws: int, quantile: float | None, seed: int) -> tuple[Draws, int, int, np.random.Generator]:
        generator = np.random.default_rng(require_whole("seed", seed, 0))
        return self._draws, int(self._draws.runs[self._index(quantile)]), require_whole("draws", draws, 1), generator

    def _prior(self, number: int, generator: np.random.Generator) -> Draws:
        require_extra()
        from bezime.bayes.sampling import sample_prior

        return sample_prior(self._draws, number, generator)

    def __repr__(self) -> str:
        subjects = counted(len(self._draws.study.ids), "subject")
        return f"<Posterior: {self.formula}, {self.model} model, {subjects}, quantiles {self.quantiles}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
