"""A user's array of counts, checked and made into a recording."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bezime.data.grid.clock import DAY_SECONDS, Clock, ClockTime, seconds_of
from bezime.data.ids import tidy_ids
from bezime.data.recordings.mapped import MappedValues
from bezime.data.recordings.ragged import WEEK, Ragged
from bezime.data.recordings.recording import NO_DAY, NO_WEEKDAY, Recording
from bezime.data.recordings.values import code_notices, compact, missing_value
from bezime.errors import InputError, counted, one_or_several, require_whole


def array_recording(
    counts: ArrayLike,
    ids: Iterable[object] | None,
    start: ClockTime | None,
    epoch_seconds: int | None,
    measure: str | None,
    keep_negative: bool,
) -> Recording:
    """The arguments are those of `Activity`."""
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
    ids = np.arange(subjects, dtype=np.int64) if ids is None else tidy_ids(one_or_several(ids), "the activity")
    if len(ids) != subjects:
        raise InputError(
            f"There are {counted(len(ids), 'id')} for {counted(subjects, 'subject')}. Give one id for each subject."
        )
    values: Ragged | MappedValues
    if isinstance(counts, np.memmap):
        values, lengths, codes = MappedValues(counts, keep_negative), np.full(subjects, days), (0, 0)
    else:
        whole = _without_padding(array)
        flat, negative, saturated = compact(whole.flat, keep_negative)
        values, lengths, codes = Ragged(flat, whole.lengths, missing_value(flat)), whole.lengths, (negative, saturated)
    numbers = np.arange(1, lengths.sum() + 1) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    weekdays = Ragged(np.full(len(numbers), NO_WEEKDAY, np.int8), lengths, NO_WEEKDAY)
    notices = code_notices(*codes)
    return Recording(values, ids, clock, Ragged(numbers, lengths, NO_DAY), weekdays, False, measure, notices)


def _without_padding(array: np.ndarray) -> Ragged:
    """Leave out the days of NaN that end a subject's recording, where they could be most of the array."""
    days = array.shape[1]
    if days <= 2 * WEEK or array.dtype.kind != "f":
        return Ragged.of(array)
    has_data = ~np.isnan(np.fmax.reduce(array, axis=2))
    lengths = np.where(has_data.any(axis=1), days - has_data[:, ::-1].argmax(axis=1), 1)
    # So that the activity has the array's shape.
    lengths[lengths.argmax()] = days
    return Ragged.of(array) if lengths.min() == days else Ragged(array[np.arange(days) < lengths[:, None]], lengths)


def _labels(counts: object) -> dict[str, Any]:
    """What an array like `Activity.counts` says of itself."""
    if not isinstance(counts, xr.DataArray) or counts.dims != ("subject", "day", "time"):
        return {}
    known = {"ids": counts["subject"].values, "measure": counts.attrs.get("measure")}
    if counts["time"].dtype.kind in "UO":
        labels = counts["time"].values.tolist()
        steps = set(np.diff([seconds_of(label) for label in labels]) % DAY_SECONDS)
        if len(steps) > 1:
            raise InputError(
                "The array's times are not evenly spaced. Keep every time in the array, and set the values that you "
                "do not want to NaN."
            )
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
