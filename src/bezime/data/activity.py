"""Activity: what each subject's device showed, by day and time of day."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bezime.data.clock import DAY_SECONDS, Clock, ClockTime, seconds_of
from bezime.data.ids import tidy_ids
from bezime.data.recording import NO_WEEKDAY, Recording
from bezime.data.values import as_floats, code_notices, compact, is_observed
from bezime.errors import InputError, counted, notify, require_whole

_BLOCK_VALUES = 2**21


class Activity:
    """Several days of activity for each subject, on a common grid of clock times.

    Args:
        counts: Subjects × days × times. NaN is missing, and so, with a notice, are negative codes and 32,767.
        ids: One for each subject; 0 to n - 1 if not given.
        start: The clock time at which the first epoch begins.
        epoch_seconds: The length of an epoch.
        measure: What was recorded, such as "steps", "counts" or "kcal". It words the results and the notices.
        keep_negative: Take negative values as measurements rather than as error codes.

    An Activity never changes: its methods return a new one, and it holds a copy of `counts`.
    """

    def __init__(
        self,
        counts: ArrayLike,
        ids: Iterable[object] | None = None,
        *,
        start: ClockTime = "00:00",
        epoch_seconds: int = 60,
        measure: str = "steps",
        keep_negative: bool = False,
    ) -> None:
        array = _as_array(counts)
        subjects, days, times = array.shape
        clock = Clock(seconds_of(start) % DAY_SECONDS, require_whole("epoch_seconds", epoch_seconds, 1), times)
        if times * epoch_seconds > DAY_SECONDS:
            raise InputError(
                f"{times:,} epochs of {epoch_seconds} seconds are longer than a day. "
                "Give the true epoch_seconds, and put the days on the second axis."
            )
        ids = tidy_ids(range(subjects) if ids is None else ids, "the activity")
        if len(ids) != subjects:
            raise InputError(f"There are {counted(len(ids), 'id')} for {counted(subjects, 'subject')}. Give one each.")
        values, negative, saturated = compact(array, keep_negative)
        numbers = np.broadcast_to(np.arange(1, days + 1), (subjects, days))
        weekdays = np.full((subjects, days), NO_WEEKDAY, np.int8)
        notices = code_notices(negative, saturated)
        self._adopt(Recording(values, ids, clock, numbers, weekdays, measure=measure, notices=notices))

    @classmethod
    def _from_recording(cls, recording: Recording) -> Self:
        activity = cls.__new__(cls)
        activity._adopt(recording)
        return activity

    def _adopt(self, recording: Recording) -> None:
        self._recording = recording
        self._clock = recording.clock
        notify(*recording.notices)

    @property
    def ids(self) -> np.ndarray:
        return self._recording.ids.copy()

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of subjects, days and times."""
        subjects, days = self._recording.days.shape
        return subjects, days, self._clock.length

    @property
    def epoch_seconds(self) -> int:
        return self._clock.epoch_seconds

    @property
    def measure(self) -> str:
        return self._recording.measure

    @property
    def notices(self) -> tuple[str, ...]:
        return self._recording.notices

    @property
    def counts(self) -> xr.DataArray:
        """Subjects × days × times as float64, with NaN for missing. Made anew each time it is asked for."""
        return xr.DataArray(
            np.concatenate([as_floats(block) for block in self._blocks()]),
            dims=("subject", "day", "time"),
            coords={"subject": self.ids, "day": np.arange(1, self.shape[1] + 1), "time": self._clock.labels},
            name=self.measure,
        )

    def between(self, start: ClockTime, end: ClockTime) -> Self:
        """Keep the epochs that begin from `start` up to, but not including, `end`."""
        seconds = self._clock.seconds
        kept = seconds[(seconds >= seconds_of(start)) & (seconds < seconds_of(end))]
        windowed = copy.copy(self)
        if kept.size:
            windowed._clock = Clock(int(kept[0]), self.epoch_seconds, kept.size)
        if not kept.size or not any(is_observed(block).any() for block in windowed._blocks()):
            raise InputError(
                f"There are no data from {start} to {end}. Choose a window with data inside {self._clock.span()}."
            )
        return windowed

    def describe(self) -> dict[str, Any]:
        """The figures that `bezime inspect` prints. `days` counts the subject-days with an observed value."""
        days = observed = zeros = 0
        total, first_epochs = 0.0, []
        for block in self._blocks():
            seen = is_observed(block)
            days += int(np.count_nonzero(seen.any(axis=2)))
            observed += int(np.count_nonzero(seen))
            zeros += int(np.count_nonzero(block == 0))
            total += float(block.sum(where=seen, dtype=np.float64))
            first_epochs.append(np.where(seen.any(axis=2), seen.argmax(axis=2), -1))
        first = None
        if self._recording.dated and observed:
            epochs = np.concatenate(first_epochs)
            moments = self._recording.days[epochs >= 0] * DAY_SECONDS + self._clock.seconds[epochs[epochs >= 0]]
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

    def _aligned(self, clock: Clock) -> Self:
        """This activity on a fit's clock."""
        offset = clock.start - self._clock.start
        if (
            clock.epoch_seconds != self.epoch_seconds
            or offset % self.epoch_seconds
            or offset < 0
            or clock.end > self._clock.end
        ):
            raise InputError(
                f"The new activity covers {self._clock.span()} in epochs of {self.epoch_seconds} s, but the fit "
                f"covers {clock.span()} in epochs of {clock.epoch_seconds} s. Give it the same window and epochs."
            )
        aligned = copy.copy(self)
        aligned._clock = clock
        return aligned

    def _blocks(self, rows: np.ndarray | None = None, size: int | None = None) -> Iterator[np.ndarray]:
        """The compact values of the subjects in `rows`, `size` of them at a time. Not to be written to."""
        subjects, days, times = self.shape
        rows = np.arange(subjects) if rows is None else rows
        size = size or max(1, _BLOCK_VALUES // (days * times))
        first = (self._clock.start - self._recording.clock.start) // self.epoch_seconds
        for begin in range(0, len(rows), size):
            yield self._recording.values[rows[begin : begin + size], :, first : first + times]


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
