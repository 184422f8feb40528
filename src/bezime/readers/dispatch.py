"""Each file and each table, handed to the format that claims it."""

from contextlib import closing, suppress
from itertools import pairwise

from bezime.errors import InputError
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.cells.findings import Findings, TooEarlyError
from bezime.readers.cells.keys import no_rows, require_rows
from bezime.readers.cells.table import TOP_ROWS, Table
from bezime.readers.cells.where import select_rows
from bezime.readers.containers.delimited import delimited_pieces, read_delimited
from bezime.readers.files import File, refuse_unsupported
from bezime.readers.format import BaseFormat, Container, Format, Pieces, TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.layouts.interval_columns import are_epochs, find_interval_columns
from bezime.readers.layouts.parts import column_of_json, column_of_parts, take_steps_from_json
from bezime.readers.layouts.times import find_time_columns
from bezime.readers.options import option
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
        if pieces is None or not _read_in_pieces(file, pieces, gathering):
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
    take_steps_from_json(table)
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


def _read_in_pieces(file: File, pieces: Pieces, gathering: Gathering) -> bool:
    """Add a large table's rows, if it need not be read whole. `cells/findings.py` says how the pieces agree."""
    findings: Findings | None = None
    while True:
        # A pass that has to be repeated must leave no notice behind, and count nothing twice.
        trial = file.reading.trial()
        with closing(pieces()) as tables:
            for table in tables:
                table.reading = trial
                select_rows(table)
                if not len(table):
                    continue
                if findings is None:
                    format = _table_format(table, file.stem)
                    if not _takes_pieces(table, format):
                        return False
                    findings = Findings(table.cells.slice(0, TOP_ROWS))
                    gathering.move_to_disk()
                table.findings = findings
                _add_piece(table, file.stem, format, findings, gathering)
                if findings.overturned:
                    break
        if findings is None:
            if not trial.where_tally.rows:
                raise no_rows(file.name)
            file.reading.adopt(trial)
            return True
        if not findings.overturned:
            if not findings.waiting:
                file.reading.adopt(trial)
                return True
            findings.settle()
        gathering.forget_file()
        findings.begin_pass()


def _takes_pieces(first: Table, format: TableFormat | None) -> bool:
    """Whether the table can be read in pieces. It cannot if neighbouring rows share minutes or epochs."""
    if column_of_json(first) is not None or (column_of_parts(first) is not None and _shares_epochs(first)):
        return False
    if format is not None:
        return format.takes_pieces
    columns = find_interval_columns(first)
    try:
        return columns is None or are_epochs(first, columns)
    except InputError:
        # The rest of the table may settle it. If not, reading this piece reports it.
        return True


def _shares_epochs(table: Table) -> bool:
    """Whether the table's first rows repeat a time."""
    with suppress(InputError):
        if (column := find_time_columns(table.without_notices())[0]) is not None:
            return any(one == other for one, other in pairwise(table.top_texts(column, TOP_ROWS)))
    return False


def _add_piece(table: Table, stem: str, format: TableFormat | None, findings: Findings, gathering: Gathering) -> None:
    """Add one piece, unless it has to wait for a later pass."""
    try:
        parts = _read_rows(table, stem, format)
    except TooEarlyError:
        return
    except InputError:
        # With the new finding, the first fault may lie in an earlier piece.
        if findings.overturned:
            return
        gathering.forget_file()
        raise
    if not findings.waiting:
        gathering.add(parts)
