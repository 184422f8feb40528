"""The result of `fit`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from bezime.api.activities import selections_for
from bezime.api.bands import Bands, BootstrapBands
from bezime.api.curves import Curves
from bezime.bayes.draws import Draws
from bezime.data.activity import Activity
from bezime.data.exclusions import exclusion_table
from bezime.data.selection import Selection
from bezime.devices import Device, alone, using
from bezime.errors import InputError, counted, notify, require_share, require_whole
from bezime.facade import Facade, unwrap
from bezime.inference.analysis import Analysis
from bezime.inference.bootstrap import Bootstrap, bootstrap
from bezime.inference.prediction import new_subjects
from bezime.inference.sandwich import Sandwich, sandwich
from bezime.inference.selection import Candidate
from bezime.inference.significance import Claim, significance
from bezime.inference.usual_tests import with_usual_tests
from bezime.inference.validation import cross_validate
from bezime.outcomes.quantile import Quantile
from bezime.outcomes.table import name_of
from bezime.report.amounts import Change, contrast_table, dose_notices, dose_table, require_amounts
from bezime.report.describing import describe
from bezime.report.effects import effect_table
from bezime.report.labelled import beta_array, predictions, saved_results, theta_frame
from bezime.report.labels import Labels
from bezime.report.sections import Summary
from bezime.report.summary import fit_sections
from bezime.report.tables import significance_table, validation_table
from bezime.storage import netcdf, schema
from bezime.storage.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PREDICT_USAGE = "predict takes the new subjects' table and then their Activity, which it corrects itself."


class Significance(NamedTuple):
    """The result of `Fit.test`."""

    quantile: float | None
    """None unless a quantile was tested."""
    statistic: float
    p_value: float
    replicates: int
    seed: int


class Fit(Facade[Analysis]):
    """A fitted model. Made by `fit` and `load`.

    Where the outcome has no quantiles, as the mean has not, its arrays and tables lack that dimension. With `by` or
    several activities, β has a first dimension `curve`, and tables of effects a column of that name.
    """

    def __init__(self, analysis: Analysis, device: Device = None, days: tuple[Selection | None, ...] = ()) -> None:
        self._inner, self._device = analysis, device
        self._days = days or (None,) * len(analysis.regression.activity_names)
        self._estimate, self._regression = analysis.estimate, analysis.regression

    @property
    def formula(self) -> str:
        return self._regression.study.model.text

    @property
    def outcome(self) -> str:
        """What is modelled, such as "quantile" or "mean"."""
        return name_of(self._regression.outcome)

    @property
    def quantiles(self) -> tuple[float, ...]:
        """Empty for an outcome that has none."""
        outcome = self._regression.outcome
        return outcome.quantiles if isinstance(outcome, Quantile) else ()

    @property
    def n_basis(self) -> int:
        return self._regression.correction.n_basis

    @property
    def beta(self) -> xr.DataArray:
        """Quantiles × times, per unit of the curve over a window scaled to [0, 1]; for ratios, on the log scale."""
        return beta_array(self._estimate.fits.coefficients, self._regression)

    @property
    def theta(self) -> pd.DataFrame:
        """Terms × quantiles. Without quantiles it has one column, `estimate`."""
        return theta_frame(self._estimate.fits.coefficients, self._regression)

    @property
    def fitted(self) -> xr.DataArray:
        """Subjects × quantiles, in the order of the subjects' table. See `predict`."""
        return predictions("fitted", self._estimate.fitted, self._regression.outcome, self._regression.study.ids)

    @property
    def curves(self) -> Curves | dict[str, Curves]:
        """As the regression has them. Of activities that were given by name, a dict of each one's."""
        curve_set = self._regression.curve_set
        parts = enumerate(zip(curve_set.names, self._days, curve_set.corrections, strict=True))
        curves = {name: Curves(curve_set.shown(activity), days, before) for activity, (name, days, before) in parts}
        return curves.get("", curves)

    @property
    def converged(self) -> bool:
        """Whether both stages converged. Under separation the second cannot."""
        return self._estimate.converged

    @property
    def selection(self) -> pd.DataFrame:
        """Each number of basis functions that BIC compared. Empty if `n_basis` was given."""
        return pd.DataFrame(list(self._inner.candidates), columns=Candidate._fields).set_index("n_basis")

    @property
    def effective_parameters(self) -> pd.Series | float | None:
        """How many coefficients a penalised β is worth: at each quantile, or one number. None without a penalty."""
        freedom, axis = self._estimate.beta_freedom, self._regression.outcome.axis
        if freedom is None:
            return None
        return float(freedom[0]) if axis is None else pd.Series(freedom, pd.Index(axis.values, name=axis.name))

    @property
    def exclusions(self) -> pd.DataFrame:
        """Who was left out, and why."""
        return exclusion_table(self._inner.exclusions)

    @property
    def notices(self) -> tuple[str, ...]:
        """Every notice about the data and the fit."""
        return self._inner.all_notices

    @property
    def bands(self) -> Bands | None:
        """Those of the last `sandwich` or `bootstrap`, if any."""
        if isinstance(made := self._inner.bands, Bootstrap):
            return BootstrapBands(made, self._estimate)
        return None if made is None else Bands(self._inner.spread)

    @property
    def tests(self) -> pd.DataFrame:
        """The last result of each `test`."""
        return significance_table(self._inner)

    def predict(self, subjects: pd.DataFrame, activity: Activity | Mapping[str, Activity]) -> xr.DataArray:
        """Subjects × quantiles for new subjects, whose curves are corrected with this fit's cohort parameters.

        A binary outcome gives probabilities, and a survival one hazard ratios against the fitted cohort's mean.
        The activity is cut to the fit's window. Subjects who lack activity or a covariate are left out, with a notice.
        """
        regression = self._regression
        with using(self._device):
            new = new_subjects(regression, subjects, selections_for(regression.activity_names, activity, PREDICT_USAGE))
            values = self._estimate.predict(regression.design.matrix_for(new))
        return predictions("predicted", values, regression.outcome, new.curve_set.ids)

    def describe(self, by: str | None = None) -> pd.DataFrame:
        """Table 1: the outcome, the activity and the covariates, overall and by group, weighted where the study is.

        The cells are numbers, indexed by variable and statistic.

        Args:
            by: "activity" for fourths of the corrected daily total, or a categorical variable of the model. By
                default the fit's own groups, if it has any.
        """
        return describe(self._regression, by)

    def summary(self) -> Summary:
        return Summary.of(fit_sections(self._inner))

    def sandwich(self, level: float = 0.95, *, refit_curves: bool = True) -> Bands:
        """Bands for β, and intervals for θ, differences and effects, from a sandwich estimate of their covariance.

        They allow for the uncertainty of both stages, for a penalty's bias, and for weights, strata and clusters. They
        rest on a large sample, and a notice says where this one is too small. The fit keeps them as `bands`.

        Args:
            level: The bands' coverage.
            refit_curves: False holds stage one fixed, and so leaves out its uncertainty.
        """
        with using(self._device):
            result = sandwich(self._estimate, require_share("level", level, 0.95), bool(refit_curves))
        self._inner = replace(self._inner, sandwich=result)
        notify(*result.notices)
        return Bands(self._inner.spread)

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        level: float = 0.95,
        refit_curves: bool = True,
        shortcut: bool = True,
        batch_size: int | None = None,
        device: Device = None,
        progress: bool = True,
    ) -> BootstrapBands:
        """Resample subjects, or clusters within strata, and repeat both stages at this fit's `n_basis`.

        The fit keeps the result as `bands`, for its summary, plots and saved file. A penalty keeps the fit's
        strength in every replicate, and the bands allow for its bias.

        Args:
            level: The bands' coverage.
            refit_curves: False holds stage one fixed, which is quicker and leaves out its uncertainty.
            shortcut: In a large cohort "pooled" updates stage one linearly, if that agrees with full refits of the
                first few replicates, and the summary says so. False refits it in full every time.
            batch_size: How many replicates of stage one a device takes at once, under any method but "pooled". It
                changes speed and memory, not the bands.
            device: By default the fit's. Replicates are shared among several.
        """
        with using(self._device if device is None else device):
            result = bootstrap(
                self._estimate,
                require_whole("replicates", replicates, 2),
                require_whole("seed", seed, 0),
                require_share("level", level, 0.95),
                bool(refit_curves),
                None if batch_size is None else require_whole("batch_size", batch_size, 1),
                progress,
                bool(shortcut),
            )
        self._inner = replace(self._inner, bootstrap=result, sandwich=None)
        notify(*result.notices)
        return BootstrapBands(result, self._estimate)

    def test(
        self,
        replicates: int = 1000,
        *,
        hypothesis: str = "zero",
        quantile: float | None = None,
        curve: str | None = None,
        seed: int = 0,
    ) -> Significance:
        """Test a hypothesis about β. The result has `p_value` and `statistic`, and is kept in `tests`.

        Args:
            hypothesis: "zero": β is zero at every time. "flat": only the total matters, not the timing. "curves": β
                is alike in all groups or curves. "quantiles": it is alike at all the fitted quantiles. "linear": the
                spline of the total is a straight line.
            quantile: A fit of quantiles tests the mean, as the paper does, unless this is given. The paper's test of
                zero has far less power than the score test that a fit of the mean has.
            curve: Test only this group's or curve's β, with the others in the model.
        """
        if isinstance(replicates, str):
            raise InputError(f"Name the hypothesis, as in test(hypothesis={replicates!r}).")
        quantile = None if quantile is None else require_share("quantile", quantile, 0.5)
        replicates, seed = require_whole("replicates", replicates, 1), require_whole("seed", seed, 0)
        claim = Claim(hypothesis, quantile, None if curve is None else str(curve))
        with using(self._device):
            result = significance(self._estimate, claim, replicates, seed)
        self._inner = self._inner.with_test(result)
        return Significance(quantile, result.statistic, result.p_value, replicates, seed)

    def effects(
        self,
        hours: str | Iterable[str] | None = None,
        amount: float | None = None,
        *,
        baseline: float | str | None = None,
    ) -> pd.DataFrame:
        """Associations in plain units, each with a sentence, and with an interval once the fit has `bands`.

        Odds and hazards give ratios.

        Args:
            hours: One window or several, such as "14:00-16:00". By default, up to six that cover the fit's.
            amount: For curves of the amount of activity, the extra steps in the window (1,000 by default). For curves
                of pace, such as be-zime's, the extra steps a minute (10 by default).
            baseline: A fitted quantile, or the name of a group or curve. Each other one's effect is then given less
                this one's, or for ratios over it.
        """
        return effect_table(self._inner.spread, hours, amount, baseline)

    def contrast(self, change: Change = None, *, baseline: float | str | None = None) -> pd.DataFrame:
        """The effect of a change in activity, with its interval and a sentence, for each curve and quantile.

        The interval is from the fit's `bands`, or else from the sandwich. Curves of pace are refused.

        Args:
            change: So many more steps a day (1,000 by default), spread over the day as the cohort's are. Or the
                change in each of some hours, spread evenly there, as in {"08:00-12:00": 1000, "16:00-20:00": -1000}.
                Under total="spline" it is the mean effect of adding that to each subject's own total.
            baseline: As in `effects`.
        """
        require_amounts(self._regression)
        return contrast_table(self._with_bands().spread, change, baseline)

    def dose_response(
        self, doses: float | Iterable[float] | None = None, reference: float | None = None
    ) -> pd.DataFrame:
        """The outcome at each daily total against a reference total, with intervals as `contrast` has them.

        A total is the sum over the fit's window, spread over it as the cohort's steps are. Unless the fit has
        total="spline", the relation is a straight line.

        Args:
            doses: Such as [8000, 12000]. By default, round numbers across the cohort's totals.
            reference: By default their median, rounded.
        """
        require_amounts(self._regression)
        table = dose_table(self._with_bands().spread, doses, reference)
        notify(*dose_notices(self._regression, table))
        return table

    def cross_validate(self, folds: int = 5, *, seed: int = 0) -> pd.DataFrame:
        """The held-out loss with and without the curve: the check loss, the squared error or the deviance.

        Both stages are fitted inside each fold, at this fit's `n_basis`. `improvement` is the share of the loss that
        the curve removes. The same seed gives the same folds for any method on the same subjects.
        """
        with using(self._device), alone():
            result = cross_validate(self._estimate, require_whole("folds", folds, 2), require_whole("seed", seed, 0))
        return validation_table(result, self._regression.outcome)

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None, curve: str | None = None) -> "Axes":
        """Draw β by clock time, with its bands if it has any: for every quantile and curve, or for those named.

        This is β in the model's own units, as `beta` has it. `figure` draws it in the outcome's, for a journal.
        """
        from bezime.report.plots import plot_beta

        index = None if quantile is None else self._regression.outcome.index(quantile)
        spread = self._inner.spread if curve is None else self._inner.spread.named(curve)
        return plot_beta(spread, index, ax, every_curve=curve is None)

    def figure(
        self,
        path: str | Path | None = None,
        *,
        kind: str = "beta",
        labels: Mapping[str, str] | None = None,
        quantile: float | None = None,
        curve: str | None = None,
        amount: float | None = None,
    ) -> "Figure":
        """Draw a figure for a journal: a row of panels on a shared axis, in the outcome's own units.

        There is a panel for each quantile, or else for each group or curve. The bands are the fit's `bands`, or else
        the sandwich's. Odds and hazards are drawn as ratios, on a logarithmic axis.

        Args:
            path: A file to write, whose name ends in .pdf, .svg or .png. By default none is written.
            kind: "beta" for the effect of 1,000 more steps at each time of day, or "dose_response" for the outcome
                at each daily total.
            labels: Text for names in the data, with any unit last and in brackets, as in {"bmi": "BMI (kg/m²)"}. A
                category is named as in "sex[1]", or as in "Male".
            quantile: Draw only this quantile.
            curve: Draw only this group or curve.
            amount: The extra steps, in place of 1,000. For curves of pace, the extra steps a minute, in place of 10.

        Returns:
            The Matplotlib figure, which can be changed and saved again.
        """
        from bezime.report.charts import make_figure

        spread = self._with_bands().spread
        return make_figure(spread, path, kind, Labels.of(labels, self._regression), quantile, curve, amount)

    def report(
        self,
        path: str | Path = "report.html",
        *,
        labels: Mapping[str, str] | None = None,
        show_subjects: bool = False,
        posterior: Facade[Draws] | None = None,
        activity: Activity | Mapping[str, Activity] | None = None,
    ) -> Path:
        """Write the results as one HTML file, which opens offline and leads with the answer.

        A fit without `bands` is shown with the sandwich's. The report tests whether timing matters, whether groups
        differ and whether a spline bends, and fits the model again without the correction. The fit is left unchanged.

        Args:
            path: The file to write.
            labels: Text for names in the data: see `figure`.
            show_subjects: Also show three subjects' days with their ids, and the ids and files that notices name.
            posterior: A result of `bezime.bayes.sample`, to show beside the fit.
            activity: For a loaded fit, which does not hold the raw days. Without them the report cannot show the
                zeros, or how much the correction changed.

        Returns:
            The path of the file.
        """
        from bezime.report.document import Request, report

        days = self._days if activity is None else selections_for(self._regression.activity_names, activity)
        request = Request.of(self._regression, days, labels, show_subjects)
        draws = None if posterior is None else draws_of(posterior)
        with using(self._device):
            page = report(with_usual_tests(self._with_bands(quietly=True)), draws, request)
        return write_text(page, path)

    def save(self, path: str | Path) -> None:
        """Write the fit, its bands and its tests as netCDF, for `bezime.load`. The file holds data on each subject."""
        results = saved_results(self._inner.spread, self._estimate.fitted)
        netcdf.write(Path(path).expanduser(), results, schema.dump(self._inner))

    def _with_bands(self, quietly: bool = False) -> Analysis:
        """With the sandwich's if it has none. The fit itself is left without."""
        if self._inner.bands is not None:
            return self._inner
        if not quietly:
            notify(*self._usual_sandwich.notices)
        return replace(self._inner, sandwich=self._usual_sandwich)

    @cached_property
    def _usual_sandwich(self) -> Sandwich:
        with using(self._device):
            return sandwich(self._estimate, 0.95, refit_curves=True)

    def __repr__(self) -> str:
        subjects = counted(len(self._regression.study.ids), "subject")
        return f"<Fit: {self.formula}, {subjects}, {self._regression.outcome.wording.brief}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def analysis_of(fit: object) -> Analysis:
    return unwrap(fit, Analysis, f"Expected a result of bezime.fit, not a {type(fit).__name__}.")


def draws_of(posterior: object) -> Draws:
    # mypy takes an abstract class in this place for one that will be called.
    return unwrap(posterior, Draws, "posterior must be a result of bezime.bayes.sample.")  # type: ignore[type-abstract]
