"""The long layout: a row for each subject and epoch."""

import re

import numpy as np
import pyarrow as pa

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError, listed
from bezime.readers.cells import names
from bezime.readers.cells.clocks import read_times_of_day
from bezime.readers.cells.keys import read_subjects_of_rows, read_weekdays
from bezime.readers.cells.kinds import is_named_for_measure, read_sources, require_one_kind, unnamed_measure
from bezime.readers.cells.moments import Moments
from bezime.readers.cells.names import find_column, has_role, measure_named, plain_name, says_utc, words_in
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import holds_dates, read_moments, unix_unit
from bezime.readers.cells.table import COLUMNS_SEARCHED, Table, first_cell, plain
from bezime.readers.cells.zones import is_zone_column, on_local_clock
from bezime.readers.layouts.subject_columns import are_numbered_alike, subject_columns_error
from bezime.readers.options import Reading, option
from bezime.readers.rows import StampedRows

_NAMELESS = ("value", "values", "y", "")
_TIME_WORDS = {"time", "timestamp", "datetime", "stamp", "ts", "epoch", "unix", "unixtime", "utc", "start", "date"}
_UTC_DATE: names.Role = (("utcdate", "dateutc", "gmtdate", "dategmt"),)
_UTC_TIME: names.Role = (("utctime", "timeutc", "gmttime", "timegmt"),)
_CLOCK_DIGITS: names.Role = (("hhmm", "timehhmm", "hhmmss", "interval"),)
_ROW_NUMBERS = re.compile(r"|x|index|indexlevel\d|unnamed\d+|row")


def read_long(table: Table, stem: str, ids_unlikely: bool = False) -> StampedRows:
    """Read a table with a row for each epoch.

    `stem` stands in for an id or a measure that the table does not give. `ids_unlikely` says that the remaining
    columns are one device's channels, so that they need not be searched for ids, kinds of value or sources.
    """
    return read_long_by(table, stem, *find_time_columns(table), ids_unlikely=ids_unlikely)[0]


def read_long_by(
    table: Table,
    stem: str,
    time_column: int | None,
    date_column: int | None,
    ignored: tuple[int | None, ...] = (),
    ids_unlikely: bool = False,
) -> tuple[StampedRows, Moments]:
    """As `read_long`, with these columns for the times, and as if the `ignored` columns were not there.

    It also returns the times as they were written, before any move to the local clock.
    """
    id_column = find_column(table, names.ID, "id_column")
    value_column = find_value_column(table, (id_column, time_column, date_column, *ignored))
    chosen = [id_column, time_column, date_column, value_column, *ignored]
    known = [index for index, name in enumerate(table.names) if ids_unlikely or _is_known(name, table.reading)]
    is_named = is_named_for_measure(table.names[value_column], table.reading)
    keys = [index for index, name in enumerate(table.names) if _is_spoken_for(name, table.reading)]
    kind = None if is_named or ids_unlikely else require_one_kind(table, chosen + keys)

    ids, subjects = read_subjects_of_rows(table, id_column, stem, chosen + known)
    written = read_when(table, time_column, date_column, subjects)
    moments = on_local_clock(table, written, ids, subjects)
    values, measure = read_values(table, value_column, stem, kind)
    rows = StampedRows(
        name=table.name,
        place=table.place,
        ids=ids,
        subjects=subjects,
        values=values,
        measure=measure,
        dated=moments.dated,
        weekdays=None if moments.dated else read_weekdays(table),
        seconds=moments.seconds,
        offsets=moments.offsets,
        sources=None if ids_unlikely else read_sources(table, chosen + keys, of_kinds=not is_named),
    )
    return rows, written


def read_values(table: Table, column: int, stem: str, kind: str | None = None) -> tuple[np.ndarray, str]:
    """The column in compact form, and what it measures. `kind` is the measure that another column tells."""
    name = table.names[column]
    measure = table.reading.options.measure or kind or measure_named(name, table.reading)
    measure = measure or (unnamed_measure(table, stem) if plain_name(name) in _NAMELESS else name)
    return column_numbers(table, column, whole=measure in ("steps", "counts")).compacted(table.reading), measure


def _is_known(name: str, reading: Reading) -> bool:
    """Whether the name has a known role, or is that of steps or counts."""
    return _is_spoken_for(name, reading) or measure_named(name, reading) is not None


def _is_spoken_for(name: str, reading: Reading) -> bool:
    """Whether the name is that of an id, a time, a zone or a row's number, and so not of values."""
    roles = (names.ID, names.TIME, names.DATE, names.WEEKDAY)
    return has_role(name, reading, *roles) or is_zone_column(name) or bool(_ROW_NUMBERS.fullmatch(plain_name(name)))


def find_time_columns(table: Table) -> tuple[int | None, int | None]:
    """The column of times and the column of days. Either may be None, but not both."""
    time_column = find_column(table, names.TIME, "time_column")
    date_column = find_column(table, names.DATE, "date_column")
    if date_column is None and (time_column is None or says_utc(table.names[time_column])):
        date_column = find_column(table, _UTC_DATE)
    if time_column is None and date_column is not None and _holds_days_alone(table, date_column):
        time_column = find_column(table, _UTC_TIME)
    if time_column is None and (date_column is None or _holds_days_alone(table, date_column)):
        time_column = _find_stamps(table, beside=date_column)
    if time_column is None and date_column is None:
        raise InputError(
            f"{table.name} has no column of times that bezime knows, among {listed(map(repr, table.names), 8)}. "
            f"Name it with {option('time_column')}. A table with a row per day needs columns such as m0 to m1439, "
            "or 08:00, 08:01 and so on."
        )
    return time_column, date_column


def _holds_days_alone(table: Table, column: int) -> bool:
    """Whether the column's first rows show no time of day, which would make them all differ."""
    top = table.top_texts(column, 3)
    return (
        len(top) > 1 and len(set(top)) < len(top) and not any(re.search(r"[1-9]\d?:|:\d?[1-9]", cell) for cell in top)
    )


def _find_stamps(table: Table, beside: int | None) -> int | None:
    """A column of times under a name of the table's own, told by what it holds."""

    def holds_stamps(column: int) -> bool:
        cells, words = table.top(column), set(words_in(table.names[column]))
        if beside is not None and _holds_days_alone(table, column):
            return False
        return holds_dates(cells) or bool(words & _TIME_WORDS and unix_unit(first_cell(cells)))

    searched = range(min(len(table.names), COLUMNS_SEARCHED))
    found = [column for column in searched if column != beside and holds_stamps(column)]
    for preferred in ("local", "^start"):
        found = [column for column in found if re.search(preferred, plain_name(table.names[column]))] or found
    if len(found) != 1:
        return None if beside is None else find_column(table, _CLOCK_DIGITS)
    if holds_dates(pa.chunked_array([[name := table.names[found[0]]]])):
        raise InputError(
            f"{table.name} has no column names: its first row, with {name!r}, is data. "
            "Add a line of names above it, such as id,timestamp,steps."
        )
    return found[0]


def find_value_column(table: Table, keys: tuple[int | None, ...] = ()) -> int:
    """The column of steps or counts, or else the only column of numbers apart from the `keys`."""
    column = find_column(table, names.VALUE, "value")
    if column is not None:
        return column
    spare = [
        index for index, name in enumerate(table.names) if index not in keys and not _is_spoken_for(name, table.reading)
    ]
    numeric = [index for index in spare if _begins_with_number(table.top(index))] if len(spare) > 1 else spare
    if len(numeric) == 1:
        return numeric[0]
    if not spare:
        raise InputError(f"{table.name} has no column of values, only {listed(map(repr, table.names))}. Add one.")
    if are_numbered_alike(table, numeric) and find_column(table, names.ID, "id_column") is None:
        raise subject_columns_error(table, numeric)
    choices = [table.names[index] for index in numeric or spare]
    raise InputError(
        f"{table.name} has no column of steps or counts. Choose among {listed(map(repr, choices), 8)}, "
        f"as in {option('value', choices[0])}."
    )


def _begins_with_number(cells: pa.ChunkedArray) -> bool:
    cell = first_cell(cells)
    if isinstance(cell, str):
        return bool(re.fullmatch(r"[-+\d.,eE]+", cell))
    return pa.types.is_integer(plain(cells).type) or pa.types.is_floating(plain(cells).type)


def read_when(table: Table, time_column: int | None, date_column: int | None, subjects: np.ndarray) -> Moments:
    """Each row's time as written, from a column of time stamps or from a column of days and one of times of day."""
    if time_column is None or date_column is None or time_column == date_column:
        column = date_column if time_column is None else time_column
        assert column is not None
        if re.fullmatch(r"\d\d?:.*", str(first_cell(table.top(column)))):
            raise table.fault(
                0, column, f"has times but no days. Name the column of days with {option('date_column')}."
            )
        moments = read_moments(table, column, subjects)
        if not moments.dated and time_column is not None:
            remedy = f"Name the time stamps with {option('time_column')}, or the days with {option('date_column')}."
            raise table.fault(0, column, f"numbers alone do not tell the day and time. {remedy}")
        return moments

    cells = table.top(time_column)
    if holds_dates(cells) or _holds_serial_times(cells):
        times = read_moments(table, time_column, subjects)
        # Programs that have no type for a time of day put it on 1 January 1900 or 1970.
        if table.anywhere("dated times", times.seconds.max() >= DAY_SECONDS):
            return times
        times = times._replace(seconds=times.seconds % DAY_SECONDS)
    else:
        times = _read_clock_columns(table, time_column)
    days = read_moments(table, date_column, subjects)
    own_times = days.seconds % DAY_SECONDS
    if table.anywhere("timed dates", own_times.any()) and (own_times // 60 != times.seconds // 60).any():
        date, time = table.names[date_column], table.names[time_column]
        raise InputError(
            f"{table.name}: the times of day in {date!r} are not those in {time!r}. If the first are right, give "
            f"{option('time_column', date)}; if the second, leave only the date in {date!r}."
        )
    offsets = days.offsets if times.offsets is None and says_utc(table.names[date_column]) else times.offsets
    return Moments(days.seconds // DAY_SECONDS * DAY_SECONDS + times.seconds, days.dated, offsets)


def _holds_serial_times(cells: pa.ChunkedArray) -> bool:
    """Whether they count from a first day, as a spreadsheet's and Unix times do. 83500 is a clock's digits instead."""
    if not re.fullmatch(r"\d{5,}([.,]\d+)?([eE]\+?\d+)?", str(first_cell(cells))):
        return False
    return not all(re.fullmatch(r"\s*\d{1,6}(\.0)?\s*", str(cell)) for cell in cells.slice(0, 3).to_pylist())


def _read_clock_columns(table: Table, column: int) -> Moments:
    times, hours = read_times_of_day(table, column), find_column(table, names.HOUR)
    if hours is not None and hours != column and not table.anywhere("past the hour", times.seconds.max() >= 3600):
        return times._replace(seconds=times.seconds + read_times_of_day(table, hours).seconds)
    return times
