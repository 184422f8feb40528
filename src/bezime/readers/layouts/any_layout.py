"""Telling which layout a table has."""

from bezime.readers.cells.names import HOUR, find_column
from bezime.readers.cells.table import Table
from bezime.readers.layouts.headings import read_headings, read_minute_headings
from bezime.readers.layouts.hours import read_hours
from bezime.readers.layouts.interval_columns import are_epochs, find_interval_columns
from bezime.readers.layouts.interval_table import spread_table
from bezime.readers.layouts.long import read_long
from bezime.readers.layouts.wide import read_wide
from bezime.readers.rows import Rows


def read_any_layout(table: Table, stem: str, hour_column: int | None = None) -> list[Rows]:
    """Read a table whose rows are hours, days, intervals or epochs, whichever it turns out to be.

    `stem` stands in for an id or a measure that the table does not give. `hour_column` is the column that gives each
    row's hour, if the caller knows it by another name than 'hour'.
    """
    if hour_column is None:
        hour_column = find_column(table, HOUR)
    if hour_column is not None and (minutes := read_minute_headings(table)) is not None:
        return [read_hours(table, minutes, hour_column, stem)]
    if (times_of_day := read_headings(table)) is not None:
        return list(read_wide(table, times_of_day, stem))
    if (columns := find_interval_columns(table)) is not None and not are_epochs(table, columns):
        return [spread_table(table, stem, columns)]
    return [read_long(table, stem)]
