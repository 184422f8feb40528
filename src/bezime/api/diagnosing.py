"""A look at the zeros before any model is fitted."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bezime.correction.diagnostics import SEGMENT_NUMBERS, ZeroPattern, zero_pattern
from bezime.data.activity import Activity, selection_of
from bezime.data.clock import Clock
from bezime.errors import require_choice
from bezime.report.labelled import labelled
from bezime.report.sections import Summary
from bezime.report.summary import zeros_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Diagnostics:
    """The zeros and the spread of an activity. Made by `diagnose`."""

    def __init__(self, pattern: ZeroPattern, ids: np.ndarray, clock: Clock, measure: str) -> None:
        self._pattern, self._ids, self._clock, self._measure = pattern, ids, clock, measure

    @property
    def subjects(self) -> pd.DataFrame:
        """Each subject's share of zeros, mean and variance."""
        columns = {"zeros": self._pattern.by_subject, "mean": self._pattern.mean, "variance": self._pattern.variance}
        return pd.DataFrame(columns, index=pd.Index(self._ids, name="id"))

    @property
    def zeros_by_hour(self) -> xr.DataArray:
        """Subjects × clock hours: the share of zeros."""
        hours = [self._clock.span(*pair) for pair in pairwise(self._pattern.hours.tolist())]
        return labelled("zeros", self._pattern.by_hour, subject=self._ids, hour=hours)

    @property
    def variance_slope(self) -> float:
        """The slope of the subjects' variances on their means: 1 for Poisson counts of a steady level."""
        return self._pattern.variance_line[0]

    @property
    def segments(self) -> pd.Series:
        """For each number of segments, the squared error with which a subject's other days predict a day's zeros."""
        errors = self._pattern.segment_errors
        return pd.Series(errors, pd.Index(SEGMENT_NUMBERS[: len(errors)], name="segments"), name="error")

    def summary(self) -> Summary:
        return Summary.of([zeros_section(self._pattern)])

    def plot(self, ax: "Axes | None" = None, *, kind: str = "hours") -> "Axes":
        """`kind` is "subjects" or "hours" for the share of zeros, "variance" against the mean, or "segments"."""
        from bezime.report.zero_plots import ZERO_PLOTS

        require_choice("kind of plot", kind, ZERO_PLOTS)
        return ZERO_PLOTS[kind](self._pattern, self._clock, self._measure, ax)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def diagnose(activity: Activity) -> Diagnostics:
    """The share of zeros by subject and by hour, variance against mean, and how many segments the zeros call for."""
    selection = selection_of(activity)
    return Diagnostics(zero_pattern(selection), selection.ids, selection.clock, selection.measure)
