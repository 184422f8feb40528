"""The columns that give each row a start and an end, and whether such rows are simply epochs."""

import re
from typing import NamedTuple

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS, HOUR_SECONDS
from bezime.errors import InputError
from bezime.readers.cells import names
from bezime.readers.cells.clocks import read_times_of_day
from bezime.readers.cells.keys import read_ids
from bezime.readers.cells.moments import Moments
from bezime.readers.cells.names import find_column, plain_name, words_in
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.table import Table, first_cell
from bezime.readers.layouts.parts import holds_lists
from bezime.readers.layouts.times import read_when

_WHEN = r"(date|time|datetime|timestamp|stamp|ts|at|interval|period|epoch)?"
_ZONE = r"(utc|gmt|local|ms|millis|nanos)?"
_START = re.compile(rf"{_WHEN}(start|started|begin|from){_WHEN}{_ZONE}")
_END = re.compile(rf"{_WHEN}(end|ended|stop|finish|to|until){_WHEN}{_ZONE}")
_UNITS = {
    **dict.fromkeys(("ms", "millis", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hours"), 3600),
}
_DURATION = re.compile(rf"duration(in)?(?P<unit>{'|'.join(_UNITS)})?")
# A clock time, a Unix time, or a spreadsheet's day with a fraction.
_MOMENT = re.compile(r"\d:\d\d|\d{9}|^\d{5}[.,]\d")
_ROUNDING = 2
# Fewer equal gaps than this could be chance.
_CONVINCING_GAPS = 5


class IntervalColumns(NamedTuple):
    """The columns that time each row. There is either an `end` or a `duration`."""

    start: int
    end: int | None = None
    duration: int | None = None
    date: int | None = None
    end_date: int | None = None


def find_interval_columns(table: Table) -> IntervalColumns | None:
    """The columns of the rows' starts and ends. None if the table tells only when each row begins."""
    plain_names = [plain_name(name) for name in table.names]
    starts, ends, durations = (
        [index for index, name in enumerate(plain_names) if pattern.fullmatch(name)]
        for pattern in (_START, _END, _DURATION)
    )
    if not ends and not durations:
        return None
    start, date = find_column(table, names.TIME, "time_column"), find_column(table, names.DATE, "date_column")
    # A list of periods, such as those of wear, has starts and ends but no activity.
    if start is None and ("value" in plain_names or find_column(table, names.VALUE, "value") is not None):
        start = min(starts, default=None)
    # Beside a column of stamps, a start and an end are those of a session or of the study.
    if start is None or start in ends or (starts and start not in starts):
        return None
    if date is None:
        # As in start_date, start_time, end_date and end_time.
        date = next((column for column in starts if column != start and plain_names[column].endswith("date")), None)
    if not ends:
        return IntervalColumns(start, duration=durations[0], date=date)
    ends.sort(key=lambda column: plain_names[column].endswith("date"))
    end_date = ends[-1] if len(ends) > 1 and plain_names[ends[-1]].endswith("date") else None
    return IntervalColumns(start, ends[0], date=date, end_date=end_date)


def duration_unit(name: str) -> float | None:
    """The unit of a column of durations, in seconds, if its name gives one."""
    joined = _DURATION.fullmatch(plain_name(name))
    words = [*words_in(name), joined["unit"] if joined else None]
    return next((_UNITS[word] for word in words if word in _UNITS), None)


def read_ends(table: Table, columns: IntervalColumns, starts: Moments, subjects: np.ndarray) -> Moments:
    """Each row's end, from its column or from its duration."""
    if columns.duration is not None:
        return starts._replace(seconds=starts.seconds + _read_durations(table, columns.duration))
    assert columns.end is not None
    if columns.end_date is None and _holds_clock_times(table, columns.end):
        times = read_times_of_day(table, columns.end)
        # The end is the first time after the start that the clock shows it.
        ends = Moments(starts.seconds + (times.seconds - starts.seconds) % DAY_SECONDS, starts.dated, times.offsets)
    else:
        ends = read_when(table, columns.end, columns.end_date, subjects)
    return ends if ends.offsets is not None else ends._replace(offsets=starts.offsets)


def _holds_clock_times(table: Table, column: int) -> bool:
    return bool(re.match(r"\d\d?:", str(first_cell(table.top(column)))))


def _read_durations(table: Table, column: int) -> np.ndarray:
    if _holds_clock_times(table, column):
        return read_times_of_day(table, column).seconds
    seconds = column_numbers(table, column).floats() * (duration_unit(table.names[column]) or 1)
    if (wrong := ~((seconds >= 0) & (seconds < 366 * DAY_SECONDS))).any():
        raise table.fault(int(wrong.argmax()), column, "is not a length of time. Correct it or remove the row.")
    return np.rint(seconds).astype(np.int64)


def has_unknown_unit(table: Table, columns: IntervalColumns) -> bool:
    column = columns.duration
    return column is not None and not duration_unit(table.names[column]) and not _holds_clock_times(table, column)


def are_epochs(table: Table, columns: IntervalColumns) -> bool:
    """Whether the rows are regular epochs, so that their ends can be ignored and the table read as a long one."""
    if holds_lists(table, columns.duration):
        return False
    is_named_start = _START.fullmatch(plain_name(table.names[columns.start]))
    if columns.end is not None and not is_named_start and not _MOMENT.search(str(first_cell(table.top(columns.end)))):
        # Beside a column of stamps, this is a flag or the study's last day.
        return True
    # Whichever way the table is then read will make the notices.
    table = table.without_notices()
    id_column = find_column(table, names.ID, "id_column")
    subjects = np.zeros(len(table), np.int32) if id_column is None else read_ids(table, id_column)[1]
    starts = read_when(table, columns.start, columns.date, subjects)
    order = np.lexsort((starts.seconds, subjects))
    seconds = starts.seconds[order]
    begins_day = np.r_[True, (np.diff(seconds // DAY_SECONDS) != 0) | (np.diff(subjects[order]) != 0)]
    gaps = np.where(begins_day, 0, np.diff(seconds, prepend=0))
    if 10 * np.count_nonzero(begins_day | (gaps > 0)) < len(gaps) or not (seconds % DAY_SECONDS).any():
        # These are the starts of days or sessions, and the rows' own times, if they have any, are elsewhere.
        return True
    spacing = _even_spacing(gaps)
    try:
        ends = read_ends(table, columns, starts, subjects)
    except InputError:
        if spacing:
            return True
        raise
    lengths = (ends.seconds - starts.seconds)[order]
    if starts.offsets is not None and ends.offsets is not None:
        lengths -= (ends.offsets - starts.offsets)[order]

    # An end that does not move is that of a session or of the study.
    if 2 * len(np.unique(ends.seconds)) < len(np.unique(seconds)):
        return True
    # Beside even stamps, a duration may be the time spent walking.
    if spacing and (not is_named_start or has_unknown_unit(table, columns)):
        return True
    if spacing and lengths.max() <= spacing and (columns.end is None or spacing <= 60 or not lengths.any()):
        return True
    # On whole minutes, a duration that never varies, or is too long to be seconds, is the epoch's in some other unit.
    too_long = 2 * np.count_nonzero((gaps[1:] > 0) & (lengths[:-1] > gaps[1:])) > len(gaps)
    if has_unknown_unit(table, columns) and not (seconds % 60).any() and (np.ptp(lengths) == 0 or too_long):
        return True
    if columns.end is not None and _end_on_their_last_minute(seconds, lengths, spacing):
        lengths = lengths + 60
    return _fill_their_epochs(begins_day, gaps, lengths, later_piece=table.findings is not None)


def _end_on_their_last_minute(seconds: np.ndarray, lengths: np.ndarray, spacing: int | None) -> bool:
    """Whether rows end at the start of their last minute, as 08:00 to 08:04 does when 08:05 comes next."""
    if (seconds % 60).any() or (lengths % 60).any():
        return False
    return bool(np.mean((lengths % 300 == 240) | (lengths + 60 == spacing)) > 0.75)


def _even_spacing(gaps: np.ndarray) -> int | None:
    """The gap that most rows have from the row before, if all the others are multiples of it."""
    sizes, counts = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(sizes) or counts.max() < _CONVINCING_GAPS:
        return None
    usual = int(sizes[counts.argmax()])
    return usual if 2 * counts.max() > counts.sum() and not (sizes % usual).any() else None


def _fill_their_epochs(begins_day: np.ndarray, gaps: np.ndarray, lengths: np.ndarray, later_piece: bool) -> bool:
    """Whether each subject's day has rows of one length, on a grid of that length. Its first and last may be short."""
    # Many programs end the minute from 08:00 at 08:00:59.
    lengths = lengths + (lengths % 5 == 4)
    # Without offsets, the row in which the clocks change seems an hour too long or too short.
    previous = np.roll(lengths, 1)
    an_hour_off = np.isin(np.abs(lengths - previous), (HOUR_SECONDS, DAY_SECONDS - HOUR_SECONDS))
    lengths = np.where(an_hour_off & (previous == np.roll(lengths, -1)), previous, lengths)

    firsts = np.flatnonzero(begins_day)
    epochs = np.repeat(np.maximum.reduceat(lengths, firsts), np.diff(firsts, append=len(lengths)))
    epochs = np.where(epochs >= 60, (epochs + _ROUNDING) // 5 * 5, np.maximum(epochs, 1))
    slack = np.where(epochs >= 60, _ROUNDING, 0)
    full = np.abs(lengths - epochs) <= slack
    at_an_end = begins_day | np.roll(begins_day, -1)
    on_grid = ((gaps + slack) % epochs <= 2 * slack) | ~np.roll(full, 1)
    if not ((full | at_an_end) & on_grid).all():
        return False
    adjoin = np.abs(gaps - epochs) <= slack
    return later_piece or bool(full.mean() > 0.75 and adjoin.any() and not (DAY_SECONDS % epochs[full]).any())
