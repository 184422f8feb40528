"""The result of `bezime.bayes.sample`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bezime.api.bands import Bands
from bezime.api.result import Fit, analysis_of
from bezime.bayes.draws import Draws
from bezime.bayes.extra import require_extra
from bezime.bayes.subjects import draw_coefficients, draw_zero_inflation
from bezime.data.exclusions import exclusion_table
from bezime.data.ids import id_keys
from bezime.data.segments import segment_labels
from bezime.errors import InputError, counted, listed, one_or_several, require_share, require_whole
from bezime.facade import Facade
from bezime.report import posterior as shown
from bezime.report.effects import ask
from bezime.report.labelled import beta_array, labelled, saved_results, theta_frame
from bezime.report.sections import Summary
from bezime.storage import netcdf, schema

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Posterior(Facade[Draws]):
    """A posterior for each quantile. Made by `bezime.bayes.sample` and `bezime.load`.

    Its draws are those of the raw posterior, whose spread is not calibrated. Take intervals from `bands`.
    """

    def __init__(self, draws: Draws) -> None:
        self._inner = draws
        self.formula, self.model = draws.study.model.text, draws.model
        self.quantiles: tuple[float, ...] = tuple(draws.quantiles.tolist())
        self.notices = draws.notices

    @property
    def beta(self) -> xr.DataArray:
        """The posterior mean, quantiles × times."""
        regression = self._draws.regression
        return beta_array(regression.beta(self._draws.mean), regression)

    @property
    def theta(self) -> pd.DataFrame:
        """The posterior mean, terms × quantiles."""
        return theta_frame(self._draws.mean, self._draws.regression)

    @property
    def fitted(self) -> xr.DataArray:
        """Subjects × quantiles, at the posterior mean and the curves that the counts alone give."""
        return labelled("fitted", self._draws.fitted, subject=self._draws.study.ids, quantile=self._draws.quantiles)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """For each quantile: the largest R-hat and the least bulk effective sample size of β and θ, and divergences."""
        return shown.mixing_table(self._draws)

    @property
    def exclusions(self) -> pd.DataFrame:
        return exclusion_table(self._draws.exclusions)

    def bands(self, level: float = 0.95, *, calibrated: bool = True) -> Bands:
        """Bands and intervals, with the fields of `Fit.bootstrap`'s.

        The asymmetric Laplace density is only a working likelihood, so by default their width comes from the
        infinitesimal jackknife, which also follows the survey's design. `calibrated=False` gives the raw posterior's.
        """
        return Bands(self._draws.spread(require_share("level", level, 0.95), calibrated))

    def effects(self, hours: str | Iterable[str] | None = None, amount: float | None = None) -> pd.DataFrame:
        """Associations in plain units, with calibrated intervals: see `Fit.effects`."""
        return self.bands().effects(hours, amount)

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

    def to_arviz(self) -> Any:
        """An InferenceData under ArviZ 0.23 and a DataTree under 1.x, with the outcome's pointwise log-likelihood."""
        require_extra()
        from bezime.bayes.diagnosis import inference_data

        return inference_data(shown.arviz_groups(self._draws))

    def compare(self, fit: Fit) -> pd.DataFrame:
        """By quantile and time: a fit's estimate and band, beside this posterior's mean and band."""
        return shown.comparison_table(self._draws, analysis_of(fit))

    def summary(self) -> Summary:
        return Summary.of(shown.posterior_sections(self._draws, self._draws.spread(0.95, calibrated=True)))

    def plot(self, ax: "Axes | None" = None, *, quantile: float | None = None, beside: Fit | None = None) -> "Axes":
        """Draw β with its calibrated band, at every quantile or at one; or at one, `beside` a fit's."""
        from bezime.report.plots import plot_beside

        if beside is None:
            return self.bands().plot(ax, quantile=quantile)
        analysis = analysis_of(beside)
        return plot_beside(analysis.spread, shown.comparable_spread(self._draws, analysis), self._index(quantile), ax)

    def save(self, path: str | Path) -> None:
        """Write the posterior as netCDF, for `bezime.load`. The file holds data on each subject."""
        results = saved_results(self._draws.spread(0.95, calibrated=True), self._draws.fitted)
        netcdf.write(Path(path).expanduser(), results, schema.dump(self._draws))

    @property
    def _draws(self) -> Draws:
        return self._inner

    def _index(self, quantile: float | None) -> int:
        if quantile is None:
            return int(np.abs(self._draws.quantiles - 0.5).argmin())
        return self._draws.regression.outcome.index(quantile)

    def _request(self, draws: int, quantile: float | None, seed: int) -> tuple[Draws, int, int, np.random.Generator]:
        generator = np.random.default_rng(require_whole("seed", seed, 0))
        return self._draws, self._index(quantile), require_whole("draws", draws, 1), generator

    def __repr__(self) -> str:
        subjects = counted(len(self._draws.study.ids), "subject")
        return f"<Posterior: {self.formula}, {self.model} model, {subjects}, quantiles {self.quantiles}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
