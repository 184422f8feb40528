"""The result of `fit`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bezime.api.bands import BootstrapBands
from bezime.api.curves import Curves
from bezime.data.activity import Activity, selection_of
from bezime.data.exclusions import exclusion_table
from bezime.data.selection import Selection
from bezime.devices import Device, using
from bezime.errors import InputError, counted, notify, require_share, require_whole
from bezime.regression.analysis import Analysis, new_design
from bezime.regression.bootstrap import bootstrap
from bezime.regression.selection import Candidate
from bezime.regression.significance import Significance, significance
from bezime.regression.validation import cross_validate
from bezime.report.effects import ask, effect_table
from bezime.report.labelled import beta_band, estimates, labelled, theta_like
from bezime.report.sections import Summary
from bezime.report.summary import fit_sections
from bezime.report.tables import significance_table
from bezime.storage import netcdf
from bezime.storage.atomic import replacing
from bezime.storage.state import analysis_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bezime.api.posterior import Posterior


class Fit:
    """A fitted model. Made by `fit` and `load`."""

    def __init__(self, analysis: Analysis, device: Device = None, activity: Selection | None = None) -> None:
        self._analysis, self._device, self._activity = analysis, device, activity
        self._estimate = analysis.estimate

    @property
    def formula(self) -> str:
        return self._estimate.study.model.text

    @property
    def quantiles(self) -> tuple[float, ...]:
        return tuple(self._estimate.quantiles.tolist())

    @property
    def n_basis(self) -> int:
        return self._estimate.correction.n_basis

    @property
    def beta(self) -> xr.DataArray:
        """Quantiles × times, per unit of the curve over a window scaled to [0, 1]."""
        return estimates(self._estimate)["beta"]

    @property
    def theta(self) -> pd.DataFrame:
        """Terms × quantiles."""
        return theta_like(self._estimate.theta, self._estimate.quantiles, self._estimate.study.encoding.terms)

    @property
    def fitted(self) -> xr.DataArray:
        """Subjects × quantiles, in the order of the subjects' table."""
        return estimates(self._estimate)["fitted"]

    @property
    def curves(self) -> Curves:
        return Curves(self._estimate.correction, self._activity)

    @property
    def converged(self) -> bool:
        """Whether both stages converged."""
        return self.curves.converged and bool(self._estimate.fits.converged.all())

    @property
    def selection(self) -> pd.DataFrame:
        """Each number of basis functions that BIC compared. Empty if `n_basis` was given."""
        return pd.DataFrame(list(self._analysis.candidates), columns=Candidate._fields).set_index("n_basis")

    @property
    def effective_parameters(self) -> pd.Series | None:
        """For a penalised β, how many coefficients it is worth at each quantile. None without a penalty."""
        freedom = self._estimate.beta_freedom
        return None if freedom is None else pd.Series(freedom, pd.Index(self.quantiles, name="quantile"))

    @property
    def exclusions(self) -> pd.DataFrame:
        """Who was left out, and why."""
        return exclusion_table(self._analysis.exclusions)

    @property
    def notices(self) -> tuple[str, ...]:
        """Every notice about the data and the fit."""
        return self._analysis.all_notices

    @property
    def bands(self) -> BootstrapBands | None:
        """Those of the last `bootstrap`, if any."""
        return self._analysis.bootstrap and BootstrapBands(self._analysis.bootstrap, self._estimate)

    @property
    def tests(self) -> pd.DataFrame:
        """The last result of `test` for the mean and for each quantile."""
        return significance_table(self._analysis.tests)

    def predict(self, subjects: pd.DataFrame, activity: Activity) -> xr.DataArray:
        """Subjects × quantiles for new subjects, whose curves are corrected with this fit's cohort parameters.

        The activity is cut to the fit's window. Subjects who lack activity or a covariate are left out, with a notice.
        """
        with using(self._device):
            covariates, curves = new_design(
                self._estimate.study, self._estimate.correction, subjects, selection_of(activity)
            )
        values = self._estimate.predict(covariates, curves.scores)
        return labelled("predicted", values, subject=curves.cohort.ids, quantile=self._estimate.quantiles)

    def summary(self) -> Summary:
        return Summary.of(fit_sections(self._analysis))

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        seed: int = 0,
        level: float = 0.95,
        refit_curves: bool = True,
        batch_size: int | None = None,
        device: Device = None,
        progress: bool = True,
    ) -> BootstrapBands:
        """Resample subjects, or clusters within strata, and repeat both stages at this fit's `n_basis`.

        The fit keeps the result as `bands`, for its summary, plots and saved file. The bands of a penalised β
        are those of a less penalised fit, so that its bias costs them little; they are not centred on the estimate.

        Args:
            level: The bands' coverage.
            refit_curves: False holds stage one fixed, which is quicker and leaves out its uncertainty.
            batch_size: How many replicates are fitted at once on a device. It changes speed and memory, not the bands.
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
            )
        self._analysis = replace(self._analysis, bootstrap=result)
        notify(*result.notices)
        return BootstrapBands(result, self._estimate)

    def test(self, replicates: int = 1000, *, quantile: float | None = None, seed: int = 0) -> Significance:
        """Test whether β is zero at every time: for the mean, as the paper does, or for a `quantile`.

        The result has `p_value` and `statistic`. The fit keeps it, in `tests`.
        """
        quantile = None if quantile is None else require_share("quantile", quantile, 0.5)
        replicates, seed = require_whole("replicates", replicates, 1), require_whole("seed", seed, 0)
        result = significance(self._estimate, quantile, replicates, seed)
        others = [test for test in self._analysis.tests if test.quantile != quantile]
        self._analysis = replace(
            self._analysis, tests=tuple(sorted([*others, result], key=lambda it: it.quantile or 0))
        )
        return result

    def effects(self, hours: str | Iterable[str] | None = None, amount: float | None = None) -> pd.DataFrame:
        """Associations in plain units, each with a sentence, and with an interval once `bootstrap` has been run.

        Args:
            hours: One window or several, such as "14:00-16:00". By default, up to six that cover the fit's.
            amount: For curves of the amount of activity, the extra steps in the window (1,000 by default). For curves
                of pace, such as be-zime's, the extra steps a minute (10 by default).
        """
        estimate = self._estimate
        question = ask(estimate.correction, hours, amount)
        return effect_table(question, self._analysis.spread, estimate.quantiles, estimate.study.model.outcome_name)

    def cross_validate(self, folds: int = 5, *, seed: int = 0) -> pd.DataFrame:
        """For each quantile, the held-out check loss with and without the curve.

        Both stages are fitted inside each fold, at this fit's `n_basis`. `improvement` is the share of the loss that
        the curve removes. The same seed gives the same folds for any method on the same subjects.
        """
        with using(self._device):
            result = cross_validate(self._estimate, require_whole("folds", folds, 2), require_whole("seed", seed, 0))
        return pd.DataFrame(result._asdict(), index=pd.Index(self.quantiles, name="quantile"))

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None) -> "Axes":
        """Draw β by clock time, with its bands if it has any: at every quantile, or at one."""
        from bezime.report.plots import plot_beta

        estimate = self._estimate
        outcome = estimate.study.model.outcome_name
        return plot_beta(self._analysis.spread, estimate.quantiles, quantile, estimate.correction.plan, outcome, ax)

    def report(
        self,
        path: str | Path = "report.html",
        *,
        posterior: "Posterior | None" = None,
        activity: Activity | None = None,
    ) -> Path:
        """Write one HTML file, which opens offline, with all that the fit has so far. Run `bootstrap` and `test` first.

        Args:
            posterior: To show beside the fit.
            activity: For a loaded fit, which does not hold the raw days. The report shows three subjects', with ids.
        """
        from bezime.report.document import report

        days = self._activity if activity is None else selection_of(activity)
        if posterior is not None and not hasattr(posterior, "_draws"):
            raise InputError("posterior must be a result of bezime.bayes.sample.")
        with using(self._device):
            page = report(self._analysis, days, None if posterior is None else posterior._draws)
        with replacing(path := Path(path).expanduser()) as scratch:
            scratch.write_text(page, "utf-8")
        return path

    def save(self, path: str | Path) -> None:
        """Write the fit, its bands and its tests as netCDF, for `bezime.load`. The file holds data on each subject."""
        results, estimate = estimates(self._estimate), self._estimate
        if self._analysis.bootstrap is not None:
            band = beta_band(self._analysis.spread.beta(), estimate.quantiles, estimate.correction)
            results = results.assign(band.drop_vars("estimate"))
        netcdf.write(Path(path).expanduser(), results, analysis_state(self._analysis))

    def __repr__(self) -> str:
        return f"<Fit: {self.formula}, {counted(len(self._estimate.study.ids), 'subject')}, quantiles {self.quantiles}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
