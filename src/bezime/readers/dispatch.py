"""Each file and each table, handed to the format that claims it."""

from bezime.errors import InputError
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.table import Table
from bezime.readers.cells.where import select_rows
from bezime.readers.containers.delimited import delimited_pieces, read_delimited
from bezime.readers.containers.unsupported import refuse_unsupported
from bezime.readers.files import File
from bezime.readers.format import BaseFormat, Container, Format, TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.options import option
from bezime.readers.piecewise import read_in_pieces
from bezime.readers.registry import all_formats
from bezime.readers.rows import Rows


def read_file(file: File, gathering: Gathering) -> None:
    """Add the file's rows. A file that is no device's own is taken to hold a table."""
    formats = [format for format in all_formats() if isinstance(format, Format)]
    streaming_first = sorted(formats, key=lambda format: not format.streams)
    try:
        if device := next((format for format in streaming_first if format.claims(file)), None):
            gathering.add(_read_device(device, file))
            return
        container = _container(file)
        pieces = container.pieces(file) if container else delimited_pieces(file)
        if pieces is None or not read_in_pieces(file, pieces, _table_format, _read_rows, gathering):
            gathering.add(read_table(container.read(file) if container else read_delimited(file), file.stem))
    finally:
        file.release()


def _read_device(device: Format, file: File) -> list[Rows]:
    _refuse_running_total(device, file)
    offered = file.reading.where_tally.rows
    parts = list(device.read(file))
    if file.reading.options.wanted and file.reading.where_tally.rows == offered:
        raise InputError(
            f"{file.name} is a device's file with only one kind of row, so {option('where')} has nothing to choose. "
            f"Leave it out; to choose which measure to read, give {option('value')}."
        )
    return parts


def open_table(file: File) -> Table:
    """The table in a file, whichever container holds it."""
    container = _container(file)
    return container.read(file) if container else read_delimited(file)


def _container(file: File) -> Container | None:
    """The container that claims the file, or None for delimited text, which has no signature."""
    for format in all_formats():
        if isinstance(format, Container) and format.claims(file):
            return format
    refuse_unsupported(file)
    return None


def read_table(table: Table, stem: str) -> list[Rows]:
    """The rows of a whole table. `stem` stands in for an id or a measure that the table does not give."""
    require_rows(table)
    select_rows(table)
    if not len(table):
        return []
    return _read_rows(table, stem, _table_format(table, stem))


def _read_rows(table: Table, stem: str, format: TableFormat | None) -> list[Rows]:
    """Read a table, or a piece of one, by its device's rules, or by its layout if no device claims it."""
    if format is None:
        return read_any_layout(table, stem)
    _refuse_running_total(format, table)
    return list(format.read(table, stem))


def _refuse_running_total(format: BaseFormat, source: File | Table) -> None:
    if format.gives_amounts and source.reading.options.cumulative:
        raise InputError(
            f"{source.name} is a device's export, in which each epoch or record has its own amount. "
            f"Leave out {option('cumulative')}, which is for a table of running totals."
        )


def _table_format(table: Table, stem: str) -> TableFormat | None:
    formats = (format for format in all_formats() if isinstance(format, TableFormat))
    return next((format for format in formats if format.claims(table, stem)), None)
