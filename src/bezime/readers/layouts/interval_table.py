"""A table with a row for each interval: a start, an end or a duration, and an amount."""

import numpy as np

from bezime.data.recordings.values import as_floats
from bezime.errors import InputError
from bezime.readers.assembly.sources import Sources
from bezime.readers.cells.moments import Moments
from bezime.readers.cells.table import Table
from bezime.readers.layouts.interval_checks import checked
from bezime.readers.layouts.interval_columns import IntervalColumns, has_unknown_unit, read_ends
from bezime.readers.layouts.intervals import between, to_minutes
from bezime.readers.layouts.long import read_long_by
from bezime.readers.layouts.parts import holds_lists, unroll_lists
from bezime.readers.options import option
from bezime.readers.rows import StampedRows


def spread_table(table: Table, stem: str, columns: IntervalColumns) -> StampedRows:
    """Read a table of irregular intervals, and spread their amounts over minutes."""
    if table.findings is not None:
        raise InputError(
            f"{table.name} begins with regular epochs, but has intervals of other lengths below {table.place(0)}. "
            "Put the two kinds of row in separate files."
        )
    if table.reading.options.cumulative:
        raise InputError(
            f"{table.name} has intervals of varying length, which cannot be read as running totals. "
            f"Give each interval's own amount, and leave out {option('cumulative')}."
        )
    lasting = table.names[columns.end if columns.end is not None else columns.duration or 0]
    unit = " (taken as seconds; for minutes, rename it duration_min)" if has_unknown_unit(table, columns) else ""
    table.note(
        f"The rows are not regular epochs, so each was spread over its minutes in proportion to time, going by "
        f"{table.names[columns.start]!r} and {lasting!r}{unit}."
    )
    ends = columns.end, columns.end_date, columns.duration
    lists = unroll_lists(table, columns.duration or 0) if holds_lists(table, columns.duration) else None
    rows, starts = read_long_by(table, stem, columns.start, columns.date, ignored=ends)
    if lists is not None:
        lengths = read_ends(table, columns, starts, rows.subjects).seconds - starts.seconds
        before = np.cumsum(lengths) - lengths
        starts = starts._replace(seconds=starts.seconds + before - before[np.searchsorted(lists, lists)])
    return spread_rows(table, rows, starts, read_ends(table, columns, starts, rows.subjects))


def spread_rows(table: Table, rows: StampedRows, starts: Moments, ends: Moments) -> StampedRows:
    """Turn the table's rows, which were read as if they were epochs, into a row for each minute that they touch."""
    _require_one_source(rows, table)
    intervals = between(table, starts, ends, as_floats(rows.values), rows.measure, rows.ids, rows.subjects)
    return to_minutes(checked(intervals))


def _require_one_source(rows: StampedRows, table: Table) -> None:
    """Refuse devices that ran side by side. This has to come before spreading, which forgets each row's source."""
    if rows.sources is not None:
        sources = Sources(table.reading)
        sources.add(rows.take(np.lexsort((rows.seconds, rows.subjects))))
        sources.report()
