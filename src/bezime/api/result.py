"""The result of `fit`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from bezime.api.bands import Bands, BootstrapBands
from bezime.api.curves import Curves
from bezime.bayes.draws import Draws
from bezime.data.activity import Activity, selection_of
from bezime.data.exclusions import exclusion_table
from bezime.data.selection import Selection
from bezime.devices import Device, alone, using
from bezime.errors import counted, notify, require_share, require_whole
from bezime.facade import Facade, unwrap
from bezime.inference.analysis import Analysis
from bezime.inference.bootstrap import Bootstrap, bootstrap
from bezime.inference.sample import new_subjects
from bezime.inference.sandwich import sandwich
from bezime.inference.selection import Candidate
from bezime.inference.significance import significance
from bezime.inference.validation import cross_validate
from bezime.outcomes.quantile import Quantile
from bezime.outcomes.table import name_of
from bezime.report.effects import effect_table
from bezime.report.labelled import beta_array, predictions, saved_results, theta_frame
from bezime.report.sections import Summary
from bezime.report.summary import fit_sections
from bezime.report.tables import significance_table, validation_table
from bezime.storage import netcdf, schema
from bezime.storage.atomic import write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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

    Where the outcome has no quantiles, as the mean has not, its arrays and tables lack that dimension.
    """

    def __init__(self, analysis: Analysis, device: Device = None, days: Selection | None = None) -> None:
        self._inner, self._device, self._days = analysis, device, days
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
        """Quantiles × times, per unit of the curve over a window scaled to [0, 1]."""
        return beta_array(self._regression.beta(self._estimate.fits.coefficients), self._regression)

    @property
    def theta(self) -> pd.DataFrame:
        """Terms × quantiles. Without quantiles it has one column, `estimate`."""
        return theta_frame(self._estimate.fits.coefficients, self._regression)

    @property
    def fitted(self) -> xr.DataArray:
        """Subjects × quantiles, in the order of the subjects' table."""
        return predictions("fitted", self._estimate.fitted, self._regression.outcome, self._regression.study.ids)

    @property
    def curves(self) -> Curves:
        return Curves(self._regression.correction, self._days)

    @property
    def converged(self) -> bool:
        """Whether both stages converged."""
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
        """The last result of `test` for the mean and for each quantile."""
        return significance_table(self._inner)

    def predict(self, subjects: pd.DataFrame, activity: Activity) -> xr.DataArray:
        """Subjects × quantiles for new subjects, whose curves are corrected with this fit's cohort parameters.

        The activity is cut to the fit's window. Subjects who lack activity or a covariate are left out, with a notice.
        """
        regression, selection = self._regression, selection_of(activity, PREDICT_USAGE)
        with using(self._device):
            new = new_subjects(regression.study.covariates, regression.correction, subjects, selection)
        values = self._estimate.predict(regression.design.matrix_for(new))
        return predictions("predicted", values, regression.outcome, new.curves.cohort.ids)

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

    def test(self, replicates: int = 1000, *, quantile: float | None = None, seed: int = 0) -> Significance:
        """Test whether β is zero at every time.

        A fit of quantiles tests the mean, as the paper does, or a `quantile`. A fit of the mean has a score test,
        which has far more power than the paper's. The result has `p_value` and `statistic`, and is kept in `tests`.
        """
        quantile = None if quantile is None else require_share("quantile", quantile, 0.5)
        replicates, seed = require_whole("replicates", replicates, 1), require_whole("seed", seed, 0)
        result = significance(self._estimate, quantile, replicates, seed)
        self._inner = self._inner.with_test(result)
        return Significance(quantile, result.statistic, result.p_value, replicates, seed)

    def effects(
        self, hours: str | Iterable[str] | None = None, amount: float | None = None, *, baseline: float | None = None
    ) -> pd.DataFrame:
        """Associations in plain units, each with a sentence, and with an interval once the fit has `bands`.

        Args:
            hours: One window or several, such as "14:00-16:00". By default, up to six that cover the fit's.
            amount: For curves of the amount of activity, the extra steps in the window (1,000 by default). For curves
                of pace, such as be-zime's, the extra steps a minute (10 by default).
            baseline: A fitted quantile. Each other quantile's effect is then given less this one's.
        """
        return effect_table(self._inner.spread, hours, amount, baseline)

    def cross_validate(self, folds: int = 5, *, seed: int = 0) -> pd.DataFrame:
        """The held-out loss with and without the curve: each quantile's check loss, or the mean's squared error.

        Both stages are fitted inside each fold, at this fit's `n_basis`. `improvement` is the share of the loss that
        the curve removes. The same seed gives the same folds for any method on the same subjects.
        """
        with using(self._device), alone():
            result = cross_validate(self._estimate, require_whole("folds", folds, 2), require_whole("seed", seed, 0))
        return validation_table(result, self._regression.outcome)

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None) -> "Axes":
        """Draw β by clock time, with its bands if it has any: at every quantile, or at one."""
        from bezime.report.plots import plot_beta

        index = None if quantile is None else self._regression.outcome.index(quantile)
        return plot_beta(self._inner.spread, index, ax)

    def report(
        self,
        path: str | Path = "report.html",
        *,
        posterior: Facade[Draws] | None = None,
        activity: Activity | None = None,
    ) -> Path:
        """Write one HTML file, which opens offline, with all that the fit has so far.

        A fit without `bands` is shown with the sandwich's. For tests to be shown, run `test` first.

        Args:
            posterior: A result of `bezime.bayes.sample`, to show beside the fit.
            activity: For a loaded fit, which does not hold the raw days. The report shows three subjects', with ids.
        """
        from bezime.report.document import report

        days = self._days if activity is None else selection_of(activity)
        draws = None if posterior is None else draws_of(posterior)
        with using(self._device):
            shown = self._inner
            if shown.bands is None:
                shown = replace(shown, sandwich=sandwich(self._estimate, 0.95, refit_curves=True))
            page = report(shown, days, draws)
        return write_text(page, path)

    def save(self, path: str | Path) -> None:
        """Write the fit, its bands and its tests as netCDF, for `bezime.load`. The file holds data on each subject."""
        results = saved_results(self._inner.spread, self._estimate.fitted)
        netcdf.write(Path(path).expanduser(), results, schema.dump(self._inner))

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
