"""The wide layout: a row for each subject and day, and a column for each time of day."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import WEEKDAYS, name_number
from bezime.data.recordings.mapped import allocate, release
from bezime.data.recordings.values import missing_value
from bezime.errors import InputError
from bezime.readers.assembly.running_totals import to_amounts
from bezime.readers.cells import names
from bezime.readers.cells.keys import read_subjects_of_rows, read_weekdays
from bezime.readers.cells.kinds import is_named_for_measure, require_one_kind, unnamed_measure
from bezime.readers.cells.names import columns_with_role, find_column, measure_named
from bezime.readers.cells.numbers import to_numbers
from bezime.readers.cells.stamps import holds_dates, read_moments
from bezime.readers.cells.table import COLUMNS_SEARCHED, Place, Table, first_cell
from bezime.readers.cells.zones import marked_utc
from bezime.readers.layouts.headings import Headings
from bezime.readers.layouts.subject_columns import subject_columns_error
from bezime.readers.options import option
from bezime.readers.rows import DayRows, widened

# More rows than this, with neither ids nor days, are times rather than one person's days.
_YEAR_DAYS = 366
# Transposed so many at a time, the columns stay in the processor's cache, which is five times as fast.
_TIMES_AT_ONCE = 128


def read_wide(table: Table, headings: Headings, stem: str) -> Iterator[DayRows]:
    """The table a batch of rows at a time, each made compact before the next is read."""
    id_column = find_column(table, names.ID, "id_column")
    day_column, weekday_column = _find_day_columns(table, headings, id_column)
    weekday_columns = columns_with_role(table, names.WEEKDAY, names.DATE)
    used = {day_column, *weekday_columns, *headings.family_columns}
    ids, subjects = read_subjects_of_rows(table, id_column, stem, used)
    days, dated = _read_days(table, day_column, subjects)
    if id_column is None and day_column is None and days.max() > max(_YEAR_DAYS, len(headings.columns)):
        raise subject_columns_error(table, headings.columns)
    weekdays = None if dated else read_weekdays(table, weekday_column)
    measure = find_measure(table, headings, stem, {id_column, *used})

    first = 0
    # One array for each type of value, so that a large table's batches wait on disk.
    held: dict[np.dtype, np.ndarray] = {}
    for batch in table.batches(headings.columns):
        rows = slice(first, first + batch.num_rows)
        values = read_block(table, batch, headings, first, whole=measure in ("steps", "counts"))
        part = DayRows(
            name=table.name,
            place=_from_row(table.place, first),
            ids=ids,
            subjects=subjects[rows],
            values=values,
            measure=measure,
            dated=dated,
            weekdays=None if weekdays is None else weekdays[rows],
            days=days[rows],
            clock=headings.clock,
            keeps_order=True,
        )
        if table.reading.options.cumulative:
            part, unplaced = to_amounts(part)
            table.reading.unplaced += unplaced
        if batch.num_rows < len(subjects):
            if values.dtype not in held:
                held[values.dtype] = allocate((len(subjects), values.shape[1]), values.dtype)
            held[values.dtype][rows] = part.values
            release(held[values.dtype][rows])
            part = replace(part, values=held[values.dtype][rows])
        yield part
        first = rows.stop


def find_measure(table: Table, headings: Headings, stem: str, used: Collection[int | None]) -> str:
    options = table.reading.options
    kind = None if is_named_for_measure(headings.measure or "", table.reading) else require_one_kind(table, used)
    measure = options.measure or kind or headings.measure or unnamed_measure(table, stem)
    wanted = options.value and (measure_named(options.value, table.reading) or options.value)
    if wanted and not headings.measure and wanted != measure:
        raise InputError(
            f"{table.name} has a column for each time of day and a single measure, so there is no {options.value!r} "
            f"to choose. To say what it holds, give {option('measure', options.value)}."
        )
    return measure


def _from_row(place: Place, first: int) -> Place:
    return lambda row: place(first + row)


def _find_day_columns(table: Table, headings: Headings, id_column: int | None) -> tuple[int | None, int | None]:
    column = find_column(table, names.DATE, "date_column")
    if column is None:
        column = find_column(table, names.TIME[:2])
    if column is None:
        others = [index for index in range(len(table.names)) if index not in headings.family_columns]
        dated = [index for index in others[:COLUMNS_SEARCHED] if index != id_column and holds_dates(table.top(index))]
        # A date of birth or of examination is the same on all of a subject's rows.
        if len(dated) == 1 and (id_column is None or _varies_within(table, id_column, dated[0])):
            table.note(f"The days were taken from {table.names[dated[0]]!r}.")
            return dated[0], None
        return None, None
    if name_number(str(first_cell(table.top(column))), WEEKDAYS) is not None:
        return None, column
    return column, None


def _varies_within(table: Table, id_column: int, column: int) -> bool:
    pairs = list(zip(*(map(str, table.top(index).slice(0, 100)) for index in (id_column, column)), strict=True))
    return len(set(pairs)) > len(dict(pairs))


def _read_days(table: Table, column: int | None, subjects: np.ndarray) -> tuple[np.ndarray, bool]:
    if column is None:
        table.note(
            "No column of days was found, so each subject's rows were numbered in order. "
            f"If there is one, give {option('date_column')}."
        )
        earlier = 0 if table.findings is None else table.findings.count_rows(subjects)
        return earlier + pd.Series(subjects).groupby(subjects).cumcount().to_numpy(np.int64) + 1, False
    moments = read_moments(table, column, subjects)
    if table.reading.options.utc is not False and marked_utc(table, moments):
        table.note(
            "The days are marked as UTC, and the columns were taken as the local clock. If the subjects live in "
            "another time zone, their curves are shifted. To correct that, give a table with a row for each epoch, "
            f"and {option('time_zone')}."
        )
    days, times = np.divmod(moments.seconds, DAY_SECONDS)
    start = table.first("start of the day", times[0])
    if (times != start).any():
        raise table.fault(
            int((times != start).argmax()),
            column,
            "the rows begin at different times of day, but their columns count from midnight. "
            "Give a row for each calendar day with its date alone, or a row for each epoch.",
        )
    if start:
        table.note(f"The time of day in {table.names[column]!r} was ignored: the columns count from midnight.")
    return days, moments.dated


def read_block(table: Table, batch: pa.Table, headings: Headings, first: int, whole: bool) -> np.ndarray:
    """A batch's values as rows × times. `first` is the row of the table at which the batch begins.

    Columns of one type are converted as one long array, since a call for each of 1,440 would take longer.
    """
    rows, columns = batch.num_rows, batch.columns
    by_type: dict[pa.DataType, list[int]] = {}
    for position, kind in enumerate(batch.schema.types):
        by_type.setdefault(kind, []).append(position)

    def convert(positions: list[int]) -> np.ndarray:
        cells = pa.chunked_array(itertools.chain.from_iterable(columns[position].chunks for position in positions))
        numbers = to_numbers(
            table, cells, lambda cell: (first + cell % rows, headings.columns[positions[cell // rows]]), whole
        )
        return numbers.compacted(table.reading).reshape(len(positions), rows)

    blocks = [convert(positions) for positions in by_type.values()]
    kind = np.result_type(*blocks)
    by_time = np.empty((headings.clock.length, rows), kind)
    by_time.fill(missing_value(by_time))
    for positions, block in zip(by_type.values(), blocks, strict=True):
        by_time[headings.epochs[positions]] = widened(block, kind)
    values = np.empty(by_time.shape[::-1], kind)
    for first_time in range(0, len(by_time), _TIMES_AT_ONCE):
        times = slice(first_time, first_time + _TIMES_AT_ONCE)
        values[:, times] = by_time[times].T
    return values
