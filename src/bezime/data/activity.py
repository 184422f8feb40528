"""Activity: what each subject's device showed, by day and time of day."""

import copy
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bezime.data import screens, splitting, windows, zeroing
from bezime.data.arrays import array_recording
from bezime.data.clock import DAY_SECONDS, ClockTime, parse_window
from bezime.data.exclusions import exclusion_table
from bezime.data.nonwear import make_rule
from bezime.data.recording import Recording
from bezime.data.selection import Selection
from bezime.data.usual_screen import usual_screen
from bezime.data.values import as_floats, code_notices, is_observed
from bezime.errors import InputError, counted, notify
from bezime.facade import Facade, unwrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Activity(Facade[Selection]):
    """Several days of activity for each subject, on a common grid of clock times.

    Args:
        counts: Subjects × days × times. NaN is missing, and so, with a notice, are negative codes and 32,767.
        ids: One for each subject; 0 to n - 1 if not given.
        start: The clock time at which the first epoch begins; midnight if not given.
        epoch_seconds: The length of an epoch; 60 if not given.
        measure: What was recorded, such as "steps" (if not given), "counts" or "kcal". It words the results.
        keep_negative: Take negative values as measurements rather than as error codes.

    Another Activity's `counts` bring their own ids, clock and measure.

    An Activity never changes: its methods return a new one, and it holds a copy of `counts`. A `numpy.memmap` is
    the exception: it stays on disk, is read as needed, and must be left as it is.
    """

    def __init__(
        self,
        counts: ArrayLike | Recording,
        ids: Iterable[object] | None = None,
        *,
        start: ClockTime | None = None,
        epoch_seconds: int | None = None,
        measure: str | None = None,
        keep_negative: bool = False,
    ) -> None:
        if not isinstance(counts, Recording):
            counts = array_recording(counts, ids, start, epoch_seconds, measure, keep_negative)
        self._inner = Selection.whole(counts)
        notify(*counts.notices)

    @property
    def ids(self) -> np.ndarray:
        return self._inner.ids

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subjects, days and times."""
        return self._inner.shape

    @property
    def epoch_seconds(self) -> int:
        return self._inner.clock.epoch_seconds

    @property
    def measure(self) -> str:
        return self._inner.measure

    @property
    def notices(self) -> tuple[str, ...]:
        return self._inner.notices

    @property
    def exclusions(self) -> pd.DataFrame:
        """The subjects and the days that screens have removed, and why."""
        return exclusion_table(self._inner.exclusions)

    @property
    def counts(self) -> xr.DataArray:
        """Subjects × days × times as float64, with NaN for missing. Made anew each time it is asked for."""
        return xr.DataArray(
            np.concatenate([as_floats(block) for block in self._inner.blocks()]),
            dims=("subject", "day", "time"),
            coords={"subject": self.ids, "day": np.arange(1, self.shape[1] + 1), "time": self._inner.clock.labels},
            name=self.measure,
            attrs={"measure": self.measure},
        )

    def between(self, start: ClockTime, end: ClockTime | None = None) -> Self:
        """Keep the epochs that begin from `start` up to, but not including, `end`, which may be on the next day.

        The two may come as one text, such as "08:00-20:00".
        """
        if end is None:
            start, end = parse_window(str(start))
        return self._with(windows.cut_window(self._inner, start, end))

    def sum_epochs(self, seconds: int) -> Self:
        """Sum to longer epochs, counted from midnight. One that lacks a part is missing."""
        return self._with(windows.sum_epochs(self._inner, seconds))

    def split_visits(self, gap_days: int = splitting.VISIT_GAP_DAYS) -> Self:
        """Make each run of a person's days, with no gap over `gap_days`, a subject of its own.

        The ids become "12/1", "12/2" and so on: the person's id, and the visit's number in order of time. Split before
        screening, so that each visit is judged alone, and fit with visit= to a table that has a row for each.
        """
        return self._with(splitting.split_visits(self._inner, gap_days))

    def screen(self, hours: float = 10, days: int = 4) -> Self:
        """Apply the field's usual screen for this measure. A fit's summary lists its steps, and what each removed.

        1. Non-wear becomes missing: 60 minutes of zeros for steps, or Choi's rule for ActiGraph counts.
        2. Subjects with a faulty monitor are removed: over 300 steps, or 20,000 counts, in a minute.
        3. Days with under `hours` of wear are removed, and then subjects with fewer than `days` left.

        To do step 1 or 2 in another way, as for another device's counts, call `mask_nonwear` or `cap` first.
        Afterwards the zeros that remain are measurements, so fit with zeros="valid".
        """
        return self._with(usual_screen(self._inner, hours, days))

    def mask_nonwear(
        self,
        rule: "str | Activity" = "zeros",
        minutes: int | None = None,
        *,
        spike_minutes: int | None = None,
        spike_level: int | None = None,
        flank: int | None = None,
    ) -> Self:
        """Make missing the times at which the device was not worn. They are found on the whole recording.

        Args:
            rule: "zeros" for plain runs of zeros, which suits steps; "troiano", "choi" or "window" for ActiGraph
                counts; or an Activity of flags in which 1 is worn.
            minutes: The shortest non-wear: by default 60 for "zeros" and "troiano", and 90 for the others.
            spike_minutes: The non-zero minutes that a rule tolerates (2).
            spike_level: The counts that they may reach under "troiano" and "window" (100).
            flank: The minutes of zeros that "choi" needs on each side of them (30).
        """
        options = {"minutes": minutes, "spike_minutes": spike_minutes, "spike_level": spike_level, "flank": flank}
        if not isinstance(rule, Activity):
            return self._with(screens.mask_by_rule(self._inner, make_rule(rule, self.epoch_seconds, **options)))
        if any(value is not None for value in options.values()):
            raise InputError("Wear flags are taken as they are. Leave out the options, which are for a rule.")
        return self._with(screens.mask_by_flags(self._inner, selection_of(rule)))

    def wear_flags(self, rule: str = "zeros", minutes: int | None = None, **options: int) -> "Activity":
        """The whole recording as flags, 1 for worn, with which to mask another measure. See `mask_nonwear`."""
        chosen = make_rule(rule, self.epoch_seconds, minutes=minutes, **options)
        return Activity(screens.wear_recording(self._inner.recording, chosen))

    def cap(self, per_minute: float, drop: str = "epoch") -> Self:
        """Remove each "epoch", "day" or "subject" with a value over `per_minute`, such as 300 steps."""
        return self._with(screens.cap_values(self._inner, per_minute, drop))

    def only(self, days: str) -> Self:
        """Keep only "weekdays" or only "weekends"."""
        return self._with(screens.keep_days(self._inner, days))

    def valid_days(self, hours: float = 10, days: int = 4) -> Self:
        """Keep the days with at least `hours` of data left, and the subjects with at least `days` of those.

        The hours are those of the whole day, not of the window. Mask non-wear first.
        """
        return self._with(screens.keep_valid_days(self._inner, hours, days))

    def nonwear_as_zero(self) -> Self:
        """Keep the screens' choice of days and subjects, but count the non-wear that they masked as zero.

        A curve is then the amount recorded, and adds up to the usual "steps a day" on valid days, where with non-wear
        missing it is the rate while worn. Epochs that were never recorded, or that a cap removed, stay missing.
        Call it after the screens and before `sum_epochs`, and fit with zeros="valid".
        """
        return self._with(zeroing.nonwear_as_zero(self._inner))

    def describe(self) -> dict[str, Any]:
        """The figures that `bezime inspect` prints. `days` counts the subject-days with an observed value."""
        days = observed = zeros = 0
        total, earliest, selection = 0.0, [], self._inner
        for rows in selection.sweep("Counting"):
            block = selection.windowed(rows)
            seen = is_observed(block)
            has_data = seen.any(axis=2)
            days += int(np.count_nonzero(has_data))
            observed += int(np.count_nonzero(seen))
            zeros += int(np.count_nonzero(block == 0))
            total += float(block.sum(where=seen, dtype=np.float64))
            if selection.recording.dated and has_data.any():
                midnights = selection.recording.days[rows][has_data] * DAY_SECONDS
                earliest.append(int((midnights + selection.clock.seconds[seen.argmax(axis=2)[has_data]]).min()))
        notify(*code_notices(*selection.codes(np.arange(self.shape[0])).sum(axis=0)))
        first = str(np.datetime64(min(earliest), "s")) if earliest else None
        return {
            "subjects": self.shape[0],
            "days": days,
            "epoch_seconds": self.epoch_seconds,
            "observed": observed,
            "zeros": zeros,
            "total": total,
            "first": first,
        }

    def plot(self, ax: "Axes | None" = None, *, subject: object = None) -> "Axes":
        """Draw one subject's days as a heat map, to check that a file was read as it was meant.

        It shows the whole recording, with non-wear in grey: what has been masked, or else what `screen` would mask.
        Each day is labelled with its hours of wear, and with whether a screen left it out.

        Args:
            ax: The Matplotlib axes to draw on. By default new ones.
            subject: An id, even that of a subject whom a screen has removed. By default the first.

        Returns:
            The axes.
        """
        from bezime.report.days_plot import plot_days

        return plot_days(self._inner, subject, ax)

    def __repr__(self) -> str:
        subjects, days, _ = self.shape
        return (
            f"<Activity: {self.measure} of {counted(subjects, 'subject')}, up to {counted(days, 'day')} each, "
            f"{self._inner.clock.span()} in epochs of {self.epoch_seconds} s>"
        )

    def _with(self, selection: Selection) -> Self:
        notify(*(Counter(selection.notices) - Counter(self.notices)).elements())
        activity: Self = copy.copy(self)
        activity._inner = selection
        return activity


def selection_of(activity: object, complaint: str | None = None) -> Selection:
    """What the layers below the public functions work on. Anything but an Activity is refused."""
    usual = (
        f"Expected an Activity, not a {type(activity).__name__}. "
        "Use bezime.read for a file or a table, or bezime.Activity for an array."
    )
    return unwrap(activity, Selection, complaint or usual)
