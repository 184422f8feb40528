"""The National Sleep Research Resource's actigraphy, of MESA and HCHS/SOL: Actiwatch epochs with the dates removed."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from bezime.data.recordings.recording import NO_WEEKDAY
from bezime.errors import InputError
from bezime.readers.cells import names
from bezime.readers.cells.clocks import read_times_of_day
from bezime.readers.cells.flags import is_flagged
from bezime.readers.cells.keys import read_subjects_of_rows, read_weekdays
from bezime.readers.cells.names import columns_with_role, find_column
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import holds_dates
from bezime.readers.cells.table import Table
from bezime.readers.devices.columns import (
    as_if_given,
    column_called,
    has_columns,
    key_options,
    leave_out_unworn,
    value_options,
)
from bezime.readers.format import TableFormat
from bezime.readers.layouts.long import read_long
from bezime.readers.options import option
from bezime.readers.rows import Rows, StampedRows

_SYNONYMS = {"mesaid": "study id"}
_NOON = 12 * 3600
# When daylight saving ends the time of day falls by this much, which must not be taken for midnight.
_CLOCK_CHANGE = 3600


class CalendarDays(TableFormat):
    """MESA's table, which numbers the days from midnight."""

    synonyms = _SYNONYMS
    takes_pieces = True
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        return has_columns(table, "linetime", "activity", "daybymidnight")

    def read(self, table: Table, stem: str) -> list[Rows]:
        _name_weekdays(table)
        return [_read_epochs(table, stem, column_called(table, "daybymidnight"))]


class UncountedDays(TableFormat):
    """HCHS/SOL's table, whose days run from noon to noon, and MESA's without its days. Both go by the rows' order."""

    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        is_mesa = has_columns(table, "mesaid", "linetime", "activity", "dayofweek")
        if not (is_mesa or has_columns(table, "pid", "offwrist", "day", "time", "activity", "dayofweek")):
            return False
        has_dates = any(holds_dates(table.top(column)) for column in columns_with_role(table, names.DATE, names.TIME))
        return not has_dates and table.reading.options.date_column is None

    def read(self, table: Table, stem: str) -> list[Rows]:
        _name_weekdays(table)
        time = column_called(table, "linetime", "time")
        assert time is not None
        id_column = find_column(table, names.ID, "id_column")
        _, subjects = read_subjects_of_rows(table, id_column, stem, range(len(table.names)))
        seconds = read_times_of_day(table, time).seconds
        weekdays = read_weekdays(table)
        days = np.empty(len(table), np.int64)
        lines, noon_days = _counter(table, "line"), _counter(table, "day", "daybynoon")
        by_subject = np.argsort(subjects, kind="stable")
        for rows in np.split(by_subject, np.flatnonzero(np.diff(subjects[by_subject])) + 1):
            if (back := (np.diff(lines[rows]) < 0) | (np.diff(noon_days[rows]) < 0)).any():
                raise _out_of_order(table, int(rows[back.argmax() + 1]))
            days[rows] = _calendar_days(seconds[rows], noon_days[rows])
            if weekdays is not None:
                weekdays[rows] = _calendar_weekdays(weekdays[rows], days[rows], seconds[rows])
        table.add_column("calendar day", pa.array(days))
        return [replace(_read_epochs(table, stem, len(table.names) - 1), weekdays=weekdays)]


def _name_weekdays(table: Table) -> None:
    """Rename the column of weekdays to dow, so that its 1 is read as Sunday."""
    if (column := column_called(table, "dayofweek")) is not None:
        table.names[column] = "dow"


def _read_epochs(table: Table, stem: str, days: int | None) -> StampedRows:
    options = key_options(table, time_column=column_called(table, "linetime", "time"), date_column=days)
    activity = column_called(table, "activity")
    if activity is not None and value_options(table, activity, "counts"):
        off_wrist = is_flagged(table, column_called(table, "offwrist"))
        leave_out_unworn(table, activity, off_wrist, column_called(table, "interval"))
    with as_if_given(table.reading, **options):
        return read_long(table, stem, ids_unlikely=True)


def _counter(table: Table, *plain_names: str) -> np.ndarray:
    """A column that counts rows or days, or zeros if there is none."""
    column = column_called(table, *plain_names)
    return np.zeros(len(table)) if column is None else np.nan_to_num(column_numbers(table, column).floats())


def _out_of_order(table: Table, row: int) -> InputError:
    return InputError(
        f"{table.place(row)}: the number of the line or the day goes back, and without dates the rows must be in order "
        f"of time. Sort them, or if a second recording begins here, choose one by the column sawa2, "
        f"with {option('where')}."
    )


def _calendar_days(seconds: np.ndarray, noon_days: np.ndarray) -> np.ndarray:
    """Day numbers from 1, for one subject's rows. Days that were removed as invalid show as gaps in `noon_days`."""
    midnights = np.diff(seconds) < -_CLOCK_CHANGE
    removed = (np.diff(noon_days) - 1).clip(0, 1000).astype(np.int64)
    return np.cumsum(np.r_[1, midnights + removed])


def _calendar_weekdays(weekdays: np.ndarray, days: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Counted from the first afternoon, whose weekday is the same whether the column changes at midnight or noon."""
    known = weekdays != NO_WEEKDAY
    if not (afternoon := known & (seconds >= _NOON)).any():
        return weekdays
    first = afternoon.argmax()
    return (weekdays[first] + days - days[first]) % 7
