"""Stage one, for users."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bezime.correction.cohort import chunk_subjects, make_plan, summarise
from bezime.correction.curve_errors import standard_errors
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import curve_notices
from bezime.correction.settings import Settings
from bezime.correction.variation import principal_components
from bezime.correction.zeros.runs import Runs
from bezime.data.activity import Activity, selection_of
from bezime.data.clock import ClockTime
from bezime.data.exclusions import exclusion_notices, exclusion_table
from bezime.data.ids import id_keys
from bezime.data.segments import segment_edges
from bezime.data.selection import Selection
from bezime.devices import Device, using
from bezime.errors import InputError, counted, notify
from bezime.facade import Facade
from bezime.report.labelled import components, labelled, zero_inflation
from bezime.report.sections import Summary
from bezime.report.summary import cohort_section, curves_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Corrected(NamedTuple):
    correction: Correction
    days: Selection | None
    """What the curves were made from. None for those of a loaded fit."""
    before_recalibration: Correction | None = None
    """Where a fit has moved the curves for its groups or its other curves. Another fit starts from these."""


class Curves(Facade[Corrected]):
    """One corrected curve for each subject. Made by `correct` and `fit`."""

    def __init__(self, correction: Correction, days: Selection | None = None, before: Correction | None = None) -> None:
        self._inner = Corrected(correction, days, before)

    @property
    def _correction(self) -> Correction:
        return self._inner.correction

    @property
    def ids(self) -> np.ndarray:
        return self._correction.cohort.ids.copy()

    @property
    def method(self) -> str:
        return self._correction.plan.settings.method

    @property
    def n_basis(self) -> int:
        return self._correction.n_basis

    @property
    def values(self) -> xr.DataArray:
        """Subjects × times. Computed each time it is asked for."""
        values = np.concatenate(list(self._correction.value_blocks()))
        return labelled("values", values, subject=self.ids, time=self._correction.plan.clock.labels)

    @property
    def standard_errors(self) -> xr.DataArray | None:
        """Subjects × times: how far the true curve may lie from each value. None for any method but "pooled"."""
        if not self._correction.knows_variation:
            return None
        values, times = standard_errors(self._correction), self._correction.plan.clock.labels
        return labelled("standard_errors", values, subject=self.ids, time=times)

    @property
    def principal_components(self) -> xr.Dataset | None:
        """The ways in which subjects' true curves differ, largest first. None for any method but "pooled".

        It has each component's `function` of time, its `variance`, its `share` of the whole, and the subjects' `score`.
        """
        if not self._correction.knows_variation:
            return None
        return components(principal_components(self._correction), self._correction)

    @property
    def scores(self) -> xr.DataArray:
        """Subjects × basis functions: each curve's inner products with the basis."""
        return labelled("scores", self._correction.scores, subject=self.ids, basis=np.arange(self.n_basis) + 1)

    @property
    def zero_inflation(self) -> xr.DataArray | None:
        """Subjects × segments. NaN for a segment without information; None for a method that has none.

        Under zeros="runs" it is the share of the recorded time that the device was not worn.
        """
        return zero_inflation(self._correction)

    @property
    def reliability(self) -> xr.DataArray | None:
        """The share of each score's spread that is real, averaged over subjects. None if the method has no scores."""
        values = self._correction.result.reliability
        return (
            None if values is None else labelled("reliability", np.asarray(values), basis=np.arange(self.n_basis) + 1)
        )

    @property
    def converged(self) -> bool:
        return bool(self._correction.result.converged)

    @property
    def iterations(self) -> int:
        return int(self._correction.result.iterations)

    @property
    def exclusions(self) -> pd.DataFrame:
        """Who was left out, and why."""
        return exclusion_table(self._correction.cohort.exclusions)

    def nonwear_probability(self, activity: Activity | None = None) -> xr.DataArray:
        """Subjects × days × times, under zeros="runs": for these curves' subjects, or for all of another activity."""
        selection, plan = self._days(activity), self._correction.plan
        if selection is None:
            raise InputError("A saved fit does not hold the raw days. Pass the activity that it was fitted to.")
        if not isinstance(plan.zeros, Runs):
            raise InputError("Only zeros='runs' tells non-wear from sitting. Correct the activity with that option.")
        if selection.clock.epoch_seconds != plan.clock.epoch_seconds:
            raise InputError(f"The runs were learnt in epochs of {plan.clock.epoch_seconds} s. Give the same epochs.")
        subjects, days, _ = selection.shape
        rows = self._correction.locate(selection)[1] if activity is None else np.arange(subjects)
        blocks = plan.zeros.probabilities(selection, rows, chunk_subjects(selection, len(rows)))
        axes = {"subject": selection.ids[rows], "day": np.arange(1, days + 1), "time": selection.clock.labels}
        return labelled("nonwear_probability", np.concatenate(list(blocks)), **axes)

    def summary(self) -> Summary:
        return Summary.of([cohort_section(self._correction.cohort), curves_section(self._correction)])

    def _days(self, given: Activity | None) -> Selection | None:
        return self._inner.days if given is None else selection_of(given)

    def plot(self, ax: "Axes | None" = None, *, subject: object = None, activity: Activity | None = None) -> "Axes":
        """Draw some of the curves and the mean of all; or the curve of the `subject` with this id, over their days.

        The curves of a loaded fit show the days only if given the `activity`.
        """
        from bezime.report.curve_plots import plot_cohort, plot_subject

        if subject is None:
            return plot_cohort(self._correction, ax)
        if (row := id_keys(self.ids).get_indexer(id_keys([subject]))[0]) < 0:
            raise InputError(f"Subject {subject} has no curve. See `ids` and `exclusions`.")
        return plot_subject(self._correction, row, self._days(activity), ax)

    def plot_components(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first principal components of "pooled" curves."""
        from bezime.report.curve_plots import plot_components

        if not self._correction.knows_variation:
            raise InputError("Only method='pooled' learns principal components. Correct the activity with that.")
        return plot_components(self._correction, ax)

    def __repr__(self) -> str:
        return f"<Curves: {self.method}, {counted(len(self.ids), 'subject')}, {self._correction.plan.clock.span()}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def correct(
    activity: Activity,
    method: str = "be-zime",
    *,
    n_basis: int | None = None,
    zeros: str = "independent",
    segments: int | Iterable[ClockTime] = 3,
    basis: str = "bspline",
    family: str = "poisson",
    shrinkage: str = "scores",
    tol: float = 1e-3,
    max_iter: int = 200,
    device: Device = None,
    chunk_size: int | None = None,
) -> Curves:
    """Estimate each subject's usual curve from their noisy, zero-inflated days.

    Args:
        activity: The days. A subject without a single step is left out, with a notice.
        method: "be-zime", the paper's Algorithm 1; "pooled", which learns from the cohort how smooth the curves are,
            is more accurate, and in a fit allows for the covariates; or one that the paper compares with: "be-me",
            "naive", "average", "p-lmm", "p-pmm" or "p-zipmm".
        n_basis: The number of basis functions, K: by default 6, or 12 for "pooled".
        zeros: "independent", as in the paper: each zero may be structural, whatever its neighbours are. "runs" tells
            non-wear from sitting by how long the zeros last, and suits real steps. "valid" takes every zero for a
            measurement, as it is once non-wear has been masked.
        segments: The number of equal parts of the window on which zero-inflation is constant, or the clock times
            at which to cut it, such as ["12:00", "17:00"].
        basis: "bspline" (cubic) or "fourier".
        family: "poisson" for counts, or "gaussian" for a continuous measure.
        shrinkage: "scores" as in the paper, "none" for subject means, or "coefficients" as in the authors' script.
        tol: Stop when the mean absolute change in zero-inflation is under this; for "pooled", the squared relative
            change in the cohort's parameters.
        max_iter: Stop, with a warning, after this many rounds.
        device: "cpu", "gpu", "all" for every device of every process, or one or more of `jax.devices()`.
        chunk_size: How many subjects' counts go to the device at once. It changes speed and memory, not results.
    """
    selection = selection_of(activity)
    settings = Settings(method, basis, family, shrinkage, tol, max_iter, zeros)
    n_basis = settings.usual_size(activity.shape[2]) if n_basis is None else n_basis
    plan = make_plan(selection, settings, segment_edges(segments, selection.clock), [n_basis])
    with using(device):
        cohort = summarise(selection, np.arange(activity.shape[0]), plan, n_basis, chunk_size)
        correction = estimate(cohort, int(n_basis))
    notify(*exclusion_notices(cohort.exclusions), *cohort.notices, *curve_notices(correction))
    return Curves(correction, selection)
