"""Each file and each table, handed to the format that claims it."""

from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.table import Table
from bezime.readers.containers.delimited import read_delimited
from bezime.readers.containers.unsupported import refuse_unsupported
from bezime.readers.files import File
from bezime.readers.format import Container, Format, TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.registry import all_formats
from bezime.readers.rows import Rows


def read_file(file: File) -> list[Rows]:
    """A file that is no device's own is taken to hold a table."""
    formats = [format for format in all_formats() if isinstance(format, Format)]
    streaming_first = sorted(formats, key=lambda format: not format.streams)
    try:
        for format in streaming_first:
            if format.claims(file):
                return list(format.read(file))
        return read_table(open_table(file), file.stem)
    finally:
        file.release()


def open_table(file: File) -> Table:
    """Delimited text has no mark to be known by, so it is what remains when no container claims the file."""
    for format in all_formats():
        if isinstance(format, Container) and format.claims(file):
            return format.read(file)
    refuse_unsupported(file)
    return read_delimited(file)


def read_table(table: Table, stem: str) -> list[Rows]:
    """`stem` stands in for an id or a measure that the table does not give."""
    require_rows(table)
    for format in all_formats():
        if isinstance(format, TableFormat) and format.claims(table, stem):
            return list(format.read(table, stem))
    return read_any_layout(table, stem)
