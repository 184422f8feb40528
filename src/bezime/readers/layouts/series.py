"""Recordings without time stamps: a header gives the start and the epoch, and the rows follow one another."""

from typing import NamedTuple

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import DATE_ORDERS, clock_time, possible_days
from bezime.data.ids import id_key
from bezime.errors import InputError, counted
from bezime.readers.assembly.stamped import to_days
from bezime.readers.cells.dates import order_notice, undecided
from bezime.readers.cells.stamps import YEARS
from bezime.readers.cells.table import Table, quoted
from bezime.readers.files import File
from bezime.readers.layouts.columns import find_value_column
from bezime.readers.layouts.long import read_values
from bezime.readers.options import option
from bezime.readers.rows import Rows, StampedRows

PADDING = ' \t\r\n,;|"\x1a\xa0'
"""What a spreadsheet leaves around a line of a header."""


class HeaderValue(NamedTuple):
    """A value in a device's header, and where it stands."""

    text: str
    place: str

    def fault(self, text: str) -> InputError:
        return InputError(f"{self.place}: {quoted(self.text)} {text}")


def read_start(
    file: File, date: HeaderValue, time: HeaderValue, declared: str | None = None, download: str = ""
) -> int:
    """The start of a recording, in seconds since 1970.

    Two things help to tell day from month: the order that the header has `declared`, and the date of the `download`,
    which cannot be earlier than the start.
    """
    if (clock := clock_time(time.text)) is None:
        raise time.fault("is not a time of day. Write it as in 08:00.")
    start = _read_day(file, date, declared, download) * DAY_SECONDS + clock[0]
    if not YEARS[0] <= start < YEARS[1]:
        raise date.fault("has a year outside 1900 to 2099. Correct it.")
    return start


def _read_day(file: File, date: HeaderValue, declared: str | None, download: str) -> int:
    reading, days, later = file.reading, possible_days(date.text), possible_days(download)
    if not days:
        raise date.fault("is not a date. Write it as in 2024-03-13.")
    if given := reading.options.date_order:
        if given not in days:
            raise date.fault(f"is not a date with the {DATE_ORDERS[given]}. Change {option('date_order')}.")
        return days[given]
    if declared != "ymd" and len(days) > 1:
        days.pop("ymd", None)
    days = {order: day for order, day in days.items() if order in later and later[order] >= day} or days
    if declared in days:
        return days[declared]
    if len(days) == 1:
        reading.date_orders.update(days)
        order, reason = next(iter(days)), "the header's dates do not fit the format that it declares"
        if declared is None:
            return days[order]
    elif len(set(days.values())) == 1:
        return days.popitem()[1]
    elif len(elsewhere := reading.date_orders & set(days)) == 1:
        order, reason = elsewhere.pop(), "the other files are written that way"
    else:
        raise undecided(date.place, quoted(date.text))
    reading.note(order_notice(order, reason), file.name)
    return days[order]


def read_series(table: Table, subject: str, start: int, epoch: int, lines: int) -> list[Rows]:
    """Time the rows from `start`, an `epoch` apart. `lines` is how many lines they span, blank ones included."""
    if lines > len(table):
        table.note(
            f"Skipped {counted(lines - len(table), 'empty line')} among the epochs. "
            "If such a line stands for a missing value, write NA there; otherwise every later epoch is timed too early."
        )
    values, measure = read_values(table, find_value_column(table), subject)
    rows = StampedRows(
        name=table.name,
        place=table.place,
        ids=[id_key(subject)],
        subjects=np.zeros(len(table), np.int32),
        values=values,
        measure=measure,
        seconds=start + epoch * np.arange(len(table), dtype=np.int64),
    )
    return list(to_days([rows], table.reading, epoch))
