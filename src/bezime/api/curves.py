"""Stage one, for users."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bezime.correction.cohort import make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import curve_notices
from bezime.correction.settings import Settings
from bezime.correction.zeros import Runs
from bezime.data.activity import Activity, screened_days_of
from bezime.data.exclusions import exclusion_notices, exclusion_table
from bezime.data.grid.clock import ClockTime
from bezime.data.grid.segments import segment_edges
from bezime.data.ids import find_ids
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.subjects.survey import Survey
from bezime.devices import Device, using
from bezime.errors import InputError, counted, notify
from bezime.facade import Facade
from bezime.report.summaries.summary import cohort_section, curves_section
from bezime.report.tables.labelled import components, labelled, zero_inflation
from bezime.report.tables.totals import distribution_table, reliability_table, totals_table
from bezime.report.wording.sections import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Corrected(NamedTuple):
    correction: Correction
    days: ScreenedDays | None
    """What the curves were made from. None for those of a loaded fit."""
    before_recalibration: Correction | None = None
    """Where a fit has moved the curves for its groups or its other curves. Another fit starts from these."""
    survey: Survey | None = None
    """The design of the fit whose covariates and weights the curves were given."""

    @property
    def stage_one(self) -> Correction:
        return self.before_recalibration or self.correction


class Curves(Facade[Corrected]):
    """Each subject's usual activity through the day, estimated from their noisy days.

    `bezime.correct` returns these curves, and a fit holds its own as `curves`.

    Examples:
        The examples of the methods continue from this one.

        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> curves = bezime.correct(study.activity, "pooled")
        >>> dict(curves.values.sizes)
        {'subject': 120, 'time': 60}
    """

    def __init__(
        self,
        correction: Correction,
        days: ScreenedDays | None = None,
        before: Correction | None = None,
        survey: Survey | None = None,
    ) -> None:
        self._inner = Corrected(correction, days, before, survey)

    @property
    def _correction(self) -> Correction:
        return self._inner.correction

    @property
    def ids(self) -> np.ndarray:
        """The ids of the subjects who have a curve, in the order of `values`."""
        return self._correction.cohort.ids.copy()

    @property
    def method(self) -> str:
        """The name of the method that made the curves, such as "pooled"."""
        return self._correction.plan.settings.method

    @property
    def n_basis(self) -> int:
        """The number of basis functions, which is also the number of `scores` for each subject."""
        return self._correction.n_basis

    @property
    def values(self) -> xr.DataArray:
        """The curves, as subjects × times, in the activity's units for one epoch. Each use computes them anew."""
        values = np.array(self._correction.values(slice(None)))
        return labelled("values", values, subject=self.ids, time=self._correction.plan.clock.labels)

    @property
    def totals(self) -> pd.DataFrame:
        """Each subject's usual daily total over the window, indexed by `id`.

        It has their number of `days`, the mean that was `recorded` on those, and the `estimate` with the `lower` and
        `upper` ends of a 95% interval. Only "pooled" has intervals. Where the curves fill in unworn time, so does the
        estimate, which then exceeds what was recorded. It allows for the skew of totals, as a curve does not, so it
        differs a little from the sum of `values`.

        The estimates are shrunk towards the mean of subjects with the same covariates. So they serve as an exposure
        only in a model with the covariates that made them, and never as an outcome.
        """
        with using(None):
            return totals_table(self._inner.stage_one)

    def distribution(self, totals: float | Iterable[float] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate the share of people whose usual daily total is under each of some values.

        A few days' means spread more widely than habits do, and corrected totals less widely, so counting either gives
        the wrong shares. The curves must be those of "pooled". A fit's curves use its weights, strata and clusters.

        Args:
            totals: The daily totals. By default round numbers across the cohort's range.
            level: The confidence level of the intervals.

        Returns:
            A row for each total, which is the index `below`. It has the share of the `recorded` means under that total,
            and the `estimate` for usual totals with its `lower` and `upper` limits. All are proportions.

        Examples:
            >>> list(curves.distribution([250, 300]).columns)
            ['recorded', 'estimate', 'lower', 'upper']
        """
        with using(None):
            return distribution_table(self._inner.stage_one, self._inner.survey, totals, level)

    def reliability_by_days(self, days: int | Iterable[int] | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate how well the mean total of so many days in a row measures the habit, to plan how long to record.

        The reliability is the share of that mean's variance between people that comes from their habits. The curves
        must be those of "pooled". Without a `repeatability` the habit is that of the weeks recorded, and the figures
        are too high for the long run.

        Args:
            days: The numbers of days. By default 1 to 14, 21 and 28.
            level: The confidence level of the intervals.

        Returns:
            The `estimate` with its `lower` and `upper` limits, indexed by `days`.

        Examples:
            >>> curves.reliability_by_days([1, 7]).estimate.is_monotonic_increasing
            True
        """
        with using(None):
            return reliability_table(self._inner.stage_one, self._inner.survey, days, level)

    @property
    def standard_errors(self) -> xr.DataArray | None:
        """The standard error of each of the `values`, as subjects × times. None for any method but "pooled"."""
        if (model := self._correction.measurement_model) is None:
            return None
        values, times = model.standard_errors(), self._correction.plan.clock.labels
        return labelled("standard_errors", values, subject=self.ids, time=times)

    @property
    def principal_components(self) -> xr.Dataset | None:
        """The main ways in which subjects' true curves differ, largest first. None for any method but "pooled".

        For each component it has the `function` of time, its `variance`, its `share` of the total variance, and each
        subject's `score`.
        """
        if (model := self._correction.measurement_model) is None:
            return None
        return components(model.principal_components(), self._correction)

    @property
    def scores(self) -> xr.DataArray:
        """The few numbers that stand for each curve in the regression, as subjects × basis functions.

        A score is the mean over time of the curve multiplied by one basis function: their inner product.
        """
        return labelled("scores", self._correction.scores, subject=self.ids, basis=np.arange(self.n_basis) + 1)

    @property
    def zero_inflation(self) -> xr.DataArray | None:
        """The probability of a structural zero, as subjects × segments of the day.

        A structural zero is one that does not measure activity, as when the device is off. Under `zeros="runs"` this
        is the share of the recorded time that the device was not worn. It is NaN for a segment without information,
        and None if the correction has no structural zeros.
        """
        return zero_inflation(self._correction)

    @property
    def reliability(self) -> xr.DataArray | None:
        """For each score, the share of its variance between subjects that is real and not day-to-day noise.

        It is averaged over subjects. None for the methods that correct each time of day separately.
        """
        values = self._correction.result.reliability
        return (
            None if values is None else labelled("reliability", np.asarray(values), basis=np.arange(self.n_basis) + 1)
        )

    @property
    def converged(self) -> bool:
        """Whether the correction converged within `max_iter` rounds."""
        return bool(self._correction.result.converged)

    @property
    def iterations(self) -> int:
        """The number of rounds that the correction ran."""
        return int(self._correction.result.iterations)

    @property
    def exclusions(self) -> pd.DataFrame:
        """The subjects and days that were left out, with the columns `id`, `day`, `reason` and `days`."""
        return exclusion_table(self._correction.cohort.exclusions)

    def nonwear_probability(self, activity: Activity | None = None) -> xr.DataArray:
        """Give the probability that the device was not worn, in each epoch of each day.

        The curves must have been made with `zeros="runs"`.

        Args:
            activity: The days to judge, which may be other people's. By default those from which the curves were made.
                The curves of a loaded fit need it, since a saved fit does not hold the raw days.

        Returns:
            The probabilities, as subjects × days × times.

        Examples:
            >>> with_runs = bezime.correct(study.activity, "pooled", zeros="runs")
            >>> with_runs.nonwear_probability().shape
            (120, 5, 60)
        """
        screened, plan = self._days(activity), self._correction.plan
        if screened is None:
            raise InputError("A saved fit does not hold the raw days. Pass the activity that it was fitted to.")
        if not isinstance(plan.zeros, Runs):
            raise InputError("Only zeros='runs' tells non-wear from sitting. Correct the activity with that option.")
        if screened.clock.epoch_seconds != plan.clock.epoch_seconds:
            raise InputError(f"The runs were learnt in epochs of {plan.clock.epoch_seconds} s. Give the same epochs.")
        subjects, days, _ = screened.shape
        rows = self._correction.locate(screened)[1] if activity is None else np.arange(subjects)
        runs = plan.zeros

        def of_chunk(some: np.ndarray) -> np.ndarray:
            return runs.probabilities(screened, some, (len(some), int(screened.recording.days.lengths[some].max())))

        axes = {"subject": screened.ids[rows], "day": np.arange(1, days + 1), "time": screened.clock.labels}
        return labelled("nonwear_probability", screened.as_array(of_chunk, rows), **axes)

    def summary(self) -> Summary:
        """Describe the correction: who was included, what the curves measure, and how reliable they are.

        Returns:
            Text to print. In a notebook it displays as tables.

        Examples:
            >>> print(curves.summary())
            Subjects
              120 subjects given, 120 analysed.
            ...
        """
        return Summary.of([cohort_section(self._correction.cohort), curves_section(self._correction)])

    def _days(self, given: Activity | None) -> ScreenedDays | None:
        return self._inner.days if given is None else screened_days_of(given)

    def plot(self, ax: "Axes | None" = None, *, subject: object = None, activity: Activity | None = None) -> "Axes":
        """Draw some of the curves with the mean of all, or one subject's curve over their days.

        Args:
            ax: The Matplotlib axes to draw on. By default new ones are made.
            subject: The id of the one subject to draw.
            activity: That subject's days, for the curves of a loaded fit. Without it they are drawn without the days.

        Returns:
            The axes.

        Examples:
            >>> ax = curves.plot()
            >>> ax = curves.plot(subject=7)
        """
        from bezime.report.figures.curve_plots import plot_cohort, plot_subject

        if subject is None:
            return plot_cohort(self._correction, ax)
        if (row := find_ids([subject], self.ids)[0]) < 0:
            raise InputError(f"Subject {subject} has no curve. See `ids` and `exclusions`.")
        return plot_subject(self._correction, row, self._days(activity), ax)

    def plot_components(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first principal components of the curves, which must be those of the method "pooled".

        Args:
            ax: The Matplotlib axes to draw on. By default new ones are made.

        Returns:
            The axes.

        Examples:
            >>> ax = curves.plot_components()
        """
        from bezime.report.figures.curve_plots import plot_components

        if (model := self._correction.measurement_model) is None:
            raise InputError("Only method='pooled' learns principal components. Correct the activity with that.")
        return plot_components(self._correction, model, ax)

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
    repeatability: float | str | None = None,
    repeatability_se: float | None = None,
    segments: int | Iterable[ClockTime] = 3,
    basis: str = "bspline",
    family: str = "poisson",
    shrinkage: str = "scores",
    tol: float = 1e-3,
    max_iter: int = 200,
    device: Device = None,
    chunk_size: int | None = None,
) -> Curves:
    """Estimate each subject's usual activity curve from their noisy, zero-inflated days.

    This is the first of the two stages of `bezime.fit`. Call it yourself to look at the curves, or to use them in
    another model. For real data we recommend `activity.screen()`, and then `method="pooled", zeros="valid"`.

    Args:
        activity: The subjects' days. A subject with no value above zero is left out, with a notice.
        method: How to estimate the curves. The last six are those with which the paper compares BE-ZIME.

            - "be-zime": the paper's Algorithm 1, a mixed model of a few summaries of each day that allows for zeros.
            - "pooled": a model of subjects and days that learns from the cohort how smooth the curves are. It is more
              accurate, and in a fit it allows for the covariates.
            - "be-me": "be-zime" without the allowance for zeros.
            - "naive": the first day, uncorrected.
            - "average": the mean over days, which is the usual uncorrected analysis.
            - "p-lmm", "p-pmm", "p-zipmm": a linear, a Poisson or a zero-inflated Poisson mixed model at each time.
        n_basis: The number of basis functions, K, from which a curve is built. More allow finer detail. By default 6,
            or 12 for "pooled".
        zeros: What a recorded zero means. A *structural* zero is one that does not measure activity, as in non-wear.

            - "independent": any zero may be structural, whatever its neighbours are, as in the paper. On real steps the
              curve then measures the pace while moving, and not the amount of activity.
            - "runs": a long run of zeros is non-wear, and a short one is sitting. It suits steps with non-wear left in.
            - "valid": every zero is a measurement, as it is once non-wear has been masked.
        repeatability: For "pooled": a number, "estimate", "auto" or "none", as in `fit`. With one the curves are the
            long-run habit, and not that of the weeks recorded.
        repeatability_se: The standard error of a stated `repeatability`.
        segments: The parts of the day that each have their own probability of a structural zero. Give a number of
            equal parts, or the clock times at which to cut, such as ["12:00", "17:00"].
        basis: The kind of basis functions: "bspline" for cubic B-splines, or "fourier" for sines and cosines.
        family: The distribution of the values: "poisson" for counts, or "gaussian" for a continuous measure.
        shrinkage: What "be-zime" and "be-me" shrink towards the cohort's mean: the "scores", as in the paper; the
            basis "coefficients", as in its authors' script; or "none", which keeps each subject's own mean.
        tol: The correction has converged when a round changes it by less than this. The change is the mean absolute
            change in zero-inflation, or for "pooled" the squared relative change in the cohort's parameters.
        max_iter: The most rounds to run. A notice says if they were not enough.
        device: Where to compute: "cpu", "gpu", "all" for every device of every process, or one or more of
            `jax.devices()`. By default JAX chooses.
        chunk_size: How many subjects' days go to the device at once. It changes speed and memory, not results. By
            default it is chosen from the size of the data.

    Returns:
        A curve for each subject.

    Examples:
        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> bezime.correct(study.activity, "pooled")
        <Curves: pooled, 120 subjects, 08:00-09:00>
    """
    screened = screened_days_of(activity)
    settings = Settings(method, basis, family, shrinkage, tol, max_iter, zeros, repeatability, repeatability_se)
    n_basis = settings.usual_size(activity.shape[2]) if n_basis is None else n_basis
    plan = make_plan(screened, settings, segment_edges(segments, screened.clock), [n_basis])
    with using(device):
        cohort = summarise(screened, np.arange(activity.shape[0]), plan, n_basis, chunk_size)
        correction = estimate(cohort, int(n_basis))
    notify(*exclusion_notices(cohort.exclusions), *cohort.notices, *curve_notices(correction))
    return Curves(correction, screened)
