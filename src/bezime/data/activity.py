"""Activity: what each subject's device showed, by day and time of day."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bezime.data import screens, windows
from bezime.data.clock import DAY_SECONDS, Clock, ClockTime, parse_window, seconds_of
from bezime.data.exclusions import exclusion_table
from bezime.data.ids import tidy_ids
from bezime.data.mapped import MappedValues
from bezime.data.nonwear import make_rule
from bezime.data.recording import NO_WEEKDAY, Recording
from bezime.data.selection import Selection
from bezime.data.values import MISSING, as_floats, code_notices, compact, is_observed
from bezime.errors import InputError, counted, notify, one_or_several, require_whole


class Activity:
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
        counts: ArrayLike,
        ids: Iterable[object] | None = None,
        *,
        start: ClockTime | None = None,
        epoch_seconds: int | None = None,
        measure: str | None = None,
        keep_negative: bool = False,
    ) -> None:
        array = _as_array(counts)
        subjects, days, times = array.shape
        known = _labels(counts)
        ids, start = known.get("ids") if ids is None else ids, known.get("start", "00:00") if start is None else start
        epoch_seconds = known.get("epoch_seconds", 60) if epoch_seconds is None else epoch_seconds
        measure = measure or known.get("measure") or "steps"
        clock = Clock(seconds_of(start) % DAY_SECONDS, require_whole("epoch_seconds", epoch_seconds, 1), times)
        if times * epoch_seconds > DAY_SECONDS:
            raise InputError(
                f"{times:,} epochs of {epoch_seconds} seconds are longer than a day. "
                "Give the true epoch_seconds, and put the days on the second axis."
            )
        ids = tidy_ids(range(subjects) if ids is None else one_or_several(ids), "the activity")
        if len(ids) != subjects:
            raise InputError(f"There are {counted(len(ids), 'id')} for {counted(subjects, 'subject')}. Give one each.")
        values: np.ndarray | MappedValues
        if isinstance(counts, np.memmap):
            values, negative, saturated = MappedValues(counts, is_compact=False, keep_negative=keep_negative), 0, 0
        else:
            values, negative, saturated = compact(array, keep_negative)
        numbers = np.broadcast_to(np.arange(1, days + 1), (subjects, days))
        weekdays = np.full((subjects, days), NO_WEEKDAY, np.int8)
        notices = code_notices(negative, saturated)
        self._selection = Selection.whole(Recording(values, ids, clock, numbers, weekdays, False, measure, notices))
        notify(*notices)

    @classmethod
    def _from_recording(cls, recording: Recording) -> Self:
        activity = cls.__new__(cls)
        activity._selection = Selection.whole(recording)
        notify(*recording.notices)
        return activity

    @property
    def ids(self) -> np.ndarray:
        return self._selection.recording.ids[self._selection.rows]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subjects, days and times."""
        return len(self._selection.rows), self._selection.recording.days.shape[1], self._clock.length

    @property
    def epoch_seconds(self) -> int:
        return self._clock.epoch_seconds

    @property
    def measure(self) -> str:
        return self._selection.recording.measure

    @property
    def notices(self) -> tuple[str, ...]:
        return self._selection.notices

    @property
    def exclusions(self) -> pd.DataFrame:
        """The subjects and the days that screens have removed, and why."""
        return exclusion_table(self._selection.exclusions)

    @property
    def counts(self) -> xr.DataArray:
        """Subjects × days × times as float64, with NaN for missing. Made anew each time it is asked for."""
        return xr.DataArray(
            np.concatenate([as_floats(block) for block in self._blocks()]),
            dims=("subject", "day", "time"),
            coords={"subject": self.ids, "day": np.arange(1, self.shape[1] + 1), "time": self._clock.labels},
            name=self.measure,
            attrs={"measure": self.measure},
        )

    def between(self, start: ClockTime, end: ClockTime | None = None) -> Self:
        """Keep the epochs that begin from `start` up to, but not including, `end`, which may be on the next day.

        The two may come as one text, such as "08:00-20:00".
        """
        if end is None:
            start, end = parse_window(str(start))
        return self._with(windows.cut_window(self._selection, start, end))

    def sum_epochs(self, seconds: int) -> Self:
        """Sum to longer epochs, counted from midnight. One that lacks a part is missing."""
        return self._with(windows.sum_epochs(self._selection, seconds))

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
            return self._with(screens.mask_by_rule(self._selection, make_rule(rule, self.epoch_seconds, **options)))
        if any(value is not None for value in options.values()):
            raise InputError("Wear flags are taken as they are. Leave out the options, which are for a rule.")
        return self._with(screens.mask_by_flags(self._selection, rule._selection))

    def wear_flags(self, rule: str = "zeros", minutes: int | None = None, **options: int) -> "Activity":
        """The whole recording as flags, 1 for worn, with which to mask another measure. See `mask_nonwear`."""
        chosen, recording = make_rule(rule, self.epoch_seconds, minutes=minutes, **options), self._selection.recording
        whole = Selection.whole(recording)
        flags = [
            np.where(is_observed(recording.values[rows]), ~screens.nonwear_of(whole, chosen, rows), np.int16(MISSING))
            for rows in whole.chunks()
        ]
        notices = screens.rule_notices(whole, chosen)
        return Activity._from_recording(
            replace(recording, values=np.concatenate(flags), measure="wear", notices=notices)
        )

    def cap(self, per_minute: float, drop: str = "epoch") -> Self:
        """Remove each "epoch", "day" or "subject" with a value over `per_minute`, such as 300 steps."""
        return self._with(screens.cap_values(self._selection, per_minute, drop))

    def only(self, days: str) -> Self:
        """Keep only "weekdays" or only "weekends"."""
        return self._with(screens.keep_days(self._selection, days))

    def valid_days(self, hours: float = 10, days: int = 4) -> Self:
        """Keep the days with at least `hours` of data left, and the subjects with at least `days` of those.

        The hours are those of the whole day, not of the window. Mask non-wear first.
        """
        return self._with(screens.keep_valid_days(self._selection, hours, days))

    def describe(self) -> dict[str, Any]:
        """The figures that `bezime inspect` prints. `days` counts the subject-days with an observed value."""
        days = observed = zeros = 0
        total, first_epochs, recording = 0.0, [], self._selection.recording
        for block in self._blocks():
            seen = is_observed(block)
            days += int(np.count_nonzero(seen.any(axis=2)))
            observed += int(np.count_nonzero(seen))
            zeros += int(np.count_nonzero(block == 0))
            total += float(block.sum(where=seen, dtype=np.float64))
            first_epochs.append(np.where(seen.any(axis=2), seen.argmax(axis=2), -1))
        notify(*code_notices(*self._selection.codes(np.arange(self.shape[0])).sum(axis=0)))
        first = None
        if recording.dated and observed:
            epochs, dates = np.concatenate(first_epochs), recording.days[self._selection.rows]
            moments = dates[epochs >= 0] * DAY_SECONDS + self._clock.seconds[epochs[epochs >= 0]]
            first = str(np.datetime64(int(moments.min()), "s"))
        return {
            "subjects": self.shape[0],
            "days": days,
            "epoch_seconds": self.epoch_seconds,
            "observed": observed,
            "zeros": zeros,
            "total": total,
            "first": first,
        }

    def __repr__(self) -> str:
        subjects, days, _ = self.shape
        return (
            f"<Activity: {self.measure} of {counted(subjects, 'subject')}, up to {counted(days, 'day')} each, "
            f"{self._clock.span()} in epochs of {self.epoch_seconds} s>"
        )

    @property
    def _clock(self) -> Clock:
        return self._selection.clock

    def _with(self, selection: Selection) -> Self:
        activity = copy.copy(self)
        activity._selection = selection
        notify(*selection.notices[len(self.notices) :])
        return activity

    def _blocks(self, subjects: np.ndarray | None = None, size: int | None = None) -> Iterator[np.ndarray]:
        """The compact values of some subjects, `size` of them at a time."""
        return map(self._selection.windowed, self._selection.chunks(subjects, size))


def _labels(counts: object) -> dict[str, Any]:
    """What an array like `Activity.counts` says of itself."""
    if not isinstance(counts, xr.DataArray) or counts.dims != ("subject", "day", "time"):
        return {}
    known = {"ids": counts["subject"].values, "measure": counts.attrs.get("measure")}
    if counts["time"].dtype.kind in "UO":
        labels = counts["time"].values.tolist()
        steps = set(np.diff([seconds_of(label) for label in labels]) % DAY_SECONDS)
        if len(steps) > 1:
            raise InputError("The array's times are not evenly spaced. Keep the others, as NaN.")
        known |= {"start": labels[0]} | ({"epoch_seconds": int(steps.pop())} if steps else {})
    return known


def _as_array(counts: ArrayLike) -> np.ndarray:
    try:
        if isinstance(counts, np.ma.MaskedArray):
            counts = np.ma.filled(counts.astype(np.float64), np.nan)
        array = np.asarray(counts)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            "Counts must be a rectangular array of numbers. Pad subjects who have fewer days with NaN."
        ) from error
    if array.ndim != 3 or array.size == 0:
        raise InputError(
            f"Counts must be a subjects × days × times array, not one of shape {array.shape}. "
            "For a file or a table, use bezime.read."
        )
    return array
