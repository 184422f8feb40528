"""activPAL's export of events, each with a duration and a running total of strides."""

import re

import numpy as np
import pyarrow.compute as pc

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError, counted
from bezime.readers.assembly.stamped import to_days
from bezime.readers.cells.keys import read_subjects_of_rows
from bezime.readers.cells.names import ID, find_column, plain_name
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import SPREADSHEET_1970, holds_dates, read_moments
from bezime.readers.cells.table import Table, first_cell, is_text, plain
from bezime.readers.devices.columns import columns_called, require_steps
from bezime.readers.devices.table import ACTIVPAL_FILE
from bezime.readers.format import TableFormat
from bezime.readers.layouts.interval_checks import ROUNDING
from bezime.readers.layouts.intervals import EPOCH_SECONDS, HOUR, SECOND, Intervals, to_minutes
from bezime.readers.rows import Rows

_STEPS_IN_A_STRIDE = 2
_NOT_WORN = 4
# Stepping and cycling. Each such event is one stride, or one turn of the pedals.
_STRIDING = (2, 2.1)
_LONGEST_EVENT = 366 * DAY_SECONDS


class ActivPalEvents(TableFormat):
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        names = set(map(plain_name, table.names))
        return "cumulativestepcount" in names and not names.isdisjoint(("activitycode", "eventtype", "datacount"))

    def read(self, table: Table, stem: str) -> list[Rows]:
        require_steps(table, has_ids=True)
        subject = re.sub(f"{ACTIVPAL_FILE}$", r"\g<subject>", stem)
        id_column = find_column(table, ID, "id_column")
        ids, subjects = read_subjects_of_rows(table, id_column, subject, range(len(table.names)))
        starts = _read_starts(table, _column(table, "Time"), subjects)
        order = np.lexsort((starts, subjects))
        starts, subjects = starts[order], subjects[order]
        ends = starts + _read_durations(table)[order]
        codes = column_numbers(table, _column(table, "ActivityCode", "Event Type")).floats()[order]
        steps = _STEPS_IN_A_STRIDE * _strides(table, order, subjects, starts, ends, codes)
        # The software gives stretches of faulty data a code outside its list.
        unknown = ((codes == _NOT_WORN) | ~(codes >= 0)) & (steps == 0)
        if unknown.any():
            table.reading.gaps_are_unworn = True
            hours = (ends - starts)[unknown].sum() / HOUR
            table.note(
                f"{counted(int(unknown.sum()), 'event')} of non-wear or faults ({hours:,.1f} hours) became missing."
            )
        events = Intervals(
            table=table,
            ids=ids,
            measure=table.reading.options.measure or "steps",
            rows=order,
            subjects=subjects,
            sources=np.zeros(len(table), np.int32),
            starts=starts,
            ends=ends,
            amounts=np.where(unknown, np.nan, steps),
        )
        return list(to_days([to_minutes(events)], table.reading, EPOCH_SECONDS))


def _column(table: Table, *names: str) -> int:
    if not (found := columns_called(table, *names)):
        raise InputError(f"{table.name} holds activPAL's events, but has no column {names[0]!r}. Export it again.")
    return found[0]


def _read_starts(table: Table, column: int, subjects: np.ndarray) -> np.ndarray:
    """Each event's start in milliseconds, from a spreadsheet's days since 1900 or from a date between two #."""
    cells = plain(table.column(column))
    if is_text(cells) and str(first_cell(cells)).startswith("#"):
        table.replace_column(column, pc.utf8_trim(cells, "#"))
    # This reading checks the column, but keeps only whole seconds. Its notice would say what the format settles.
    moments = read_moments(table.without_notices(), column, subjects)
    if not moments.dated:
        raise table.fault(0, column, "is not a date and time. Export the file again.")
    rounded = moments.seconds * SECOND
    if holds_dates(table.column(column)):
        return rounded
    days = column_numbers(table, column).floats() - SPREADSHEET_1970
    exact = np.rint(days * DAY_SECONDS * SECOND)
    return np.where(np.abs(exact - rounded) <= SECOND, exact, rounded).astype(np.int64)


def _read_durations(table: Table) -> np.ndarray:
    column = _column(table, "Interval (s)", "Duration (s)")
    seconds = column_numbers(table, column).floats()
    if (wrong := ~((seconds >= 0) & (seconds < _LONGEST_EVENT))).any():
        raise table.fault(
            int(wrong.argmax()), column, "is not the length of an event in seconds. Export the file again."
        )
    return np.rint(seconds * SECOND).astype(np.int64)


def _strides(
    table: Table, order: np.ndarray, subjects: np.ndarray, starts: np.ndarray, ends: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """Each event's strides, from the running total. The other arrays are in the `order` of time already."""
    column = _column(table, "CumulativeStepCount")
    totals = column_numbers(table, column, whole=True).floats()[order]
    if np.isnan(totals).any():
        raise table.fault(order[np.isnan(totals).argmax()], column, "the cell is empty. Export the file again.")
    same_subject = np.r_[False, subjects[1:] == subjects[:-1]]
    gaps = starts - np.roll(ends, 1)
    repeats = (starts == np.roll(starts, 1)) & (totals == np.roll(totals, 1))
    if (early := same_subject & (gaps < -ROUNDING) & ~repeats).any():
        raise InputError(
            f"{table.place(int(order[early.argmax()]))}: the event starts before the previous one has ended. "
            "If a spreadsheet has rounded the times, export the file again."
        )
    # Where rows were cut out, the total has risen by their strides too, and those belong to no event here.
    follows = same_subject & (gaps <= ROUNDING)
    strides = np.where(follows, np.diff(totals, prepend=0), np.isin(codes, _STRIDING))
    if (falls := strides < 0).any():
        raise table.fault(order[falls.argmax()], column, "the running total falls. Export the file again.")
    if breaks := int(np.count_nonzero(same_subject & ~follows)):
        table.note(
            f"The events have {counted(breaks, 'gap')}. Steps that the running total gained in a gap were left out."
        )
    return strides
