"""The result of `fit`."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bezime.api.curves import Curves
from bezime.data.activity import Activity
from bezime.data.exclusions import exclusion_table
from bezime.errors import counted
from bezime.regression.analysis import Analysis, new_design
from bezime.regression.selection import Candidate
from bezime.report.labelled import estimates, labelled, theta_like
from bezime.report.sections import Summary
from bezime.report.summary import fit_sections
from bezime.storage import netcdf
from bezime.storage.state import analysis_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit:
    """A fitted model. Made by `fit` and `load`."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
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
        return Curves(self._estimate.correction)

    @property
    def converged(self) -> bool:
        """Whether both stages converged."""
        return self.curves.converged and bool(self._estimate.fits.converged.all())

    @property
    def selection(self) -> pd.DataFrame:
        """Each number of basis functions that BIC compared. Empty if `n_basis` was given."""
        return pd.DataFrame(list(self._analysis.candidates), columns=Candidate._fields).set_index("n_basis")

    @property
    def exclusions(self) -> pd.DataFrame:
        """Who was left out, and why."""
        return exclusion_table(self._analysis.exclusions)

    @property
    def notices(self) -> tuple[str, ...]:
        """Every notice about the data and the fit."""
        return self._analysis.notices

    def predict(self, subjects: pd.DataFrame, activity: Activity) -> xr.DataArray:
        """Subjects × quantiles for new subjects, whose curves are corrected with this fit's cohort parameters.

        The activity is cut to the fit's window. Subjects who lack activity or a covariate are left out, with a notice.
        """
        covariates, curves = new_design(self._estimate.study, self._estimate.correction, subjects, activity)
        values = self._estimate.predict(covariates, curves.scores)
        return labelled("predicted", values, subject=curves.cohort.ids, quantile=self._estimate.quantiles)

    def summary(self) -> Summary:
        return Summary.of(fit_sections(self._analysis))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw β by clock time."""
        from bezime.report.plots import plot_beta

        return plot_beta(self._estimate, ax)

    def save(self, path: str | Path) -> None:
        """Write the fit as netCDF, for `bezime.load`. The file holds data about each subject: see the manual."""
        netcdf.write(Path(path), estimates(self._estimate), analysis_state(self._analysis))

    def __repr__(self) -> str:
        return f"<Fit: {self.formula}, {counted(len(self._estimate.study.ids), 'subject')}, quantiles {self.quantiles}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
