"""Activity in a table of any layout, from any container."""

from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.table import Table
from bezime.readers.containers.kinds import open_table
from bezime.readers.devices import fitabase
from bezime.readers.devices.nhanes import is_paxraw, read_paxraw
from bezime.readers.files import Content, File
from bezime.readers.layouts.headings import read_headings
from bezime.readers.layouts.hours import read_hours
from bezime.readers.layouts.long import read_long
from bezime.readers.layouts.wide import read_wide
from bezime.readers.rows import Rows


def read_table_file(file: File, content: Content) -> list[Rows]:
    return read_table(open_table(file, content), file.stem)


def read_table(table: Table, stem: str) -> list[Rows]:
    """`stem` stands in for an id or a measure that the table does not give."""
    require_rows(table)
    if is_paxraw(table.names):
        return read_paxraw([table])
    stem = fitabase.subject_in_name(stem) or stem
    table.usual_date_order = fitabase.date_order(table)
    if hours := read_hours(table, stem):
        return hours
    headings = read_headings(table)
    return [read_long(table, stem)] if headings is None else list(read_wide(table, headings, stem))
