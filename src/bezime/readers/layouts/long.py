"""The long layout: a row for each subject and epoch."""

import numpy as np

from bezime.data.recordings.values import is_observed
from bezime.readers.cells import names
from bezime.readers.cells.flags import blank_flagged
from bezime.readers.cells.keys import read_subjects_of_rows, read_weekdays
from bezime.readers.cells.kinds import is_named_for_measure, read_sources, require_one_kind, unnamed_measure
from bezime.readers.cells.moments import Moments
from bezime.readers.cells.names import find_column, measure_named, plain_name
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.table import Table
from bezime.readers.cells.zones import on_local_clock
from bezime.readers.layouts.columns import find_value_column, is_spoken_for, says_steps
from bezime.readers.layouts.parts import with_parts_summed
from bezime.readers.layouts.times import find_time_columns, read_when
from bezime.readers.options import Reading
from bezime.readers.rows import StampedRows

_NAMELESS = ("value", "values", "y", "")


def read_long(table: Table, stem: str, ids_unlikely: bool = False) -> StampedRows:
    """Read a table with a row for each epoch.

    `stem` stands in for an id or a measure that the table does not give. `ids_unlikely` says that the remaining
    columns are one device's channels, so that they need not be searched for ids, kinds of value or sources.
    """
    rows = read_long_by(table, stem, *find_time_columns(table), ids_unlikely=ids_unlikely)[0]
    return with_parts_summed(table, rows)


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
    keys = [index for index, name in enumerate(table.names) if is_spoken_for(name, table.reading)]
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
    measure = measure or ("steps" if says_steps(name) else None)
    measure = measure or (unnamed_measure(table, stem) if plain_name(name) in _NAMELESS else name)
    values = column_numbers(table, column, whole=measure in ("steps", "counts")).compacted(table.reading)
    omits_zeros = table.reading.options.absent == "zero" and not table.anywhere(("zero", column), (values == 0).any())
    if omits_zeros and not is_observed(values).all():
        table.note("No value is zero, but empty cells stay missing. If they stand for zeros, remove their rows.")
    if measure != "wear":
        blank_flagged(table, values, column)
    return values, measure


def _is_known(name: str, reading: Reading) -> bool:
    """Whether the name has a known role, or is that of steps or counts."""
    return is_spoken_for(name, reading) or measure_named(name, reading) is not None
