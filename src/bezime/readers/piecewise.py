"""A large table, read a piece of its rows at a time. `cells/findings.py` says how the pieces come to agree."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

from bezime.errors import InputError
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.cells.findings import Findings, TooEarlyError
from bezime.readers.cells.keys import no_rows
from bezime.readers.cells.table import TOP_ROWS, Table
from bezime.readers.cells.where import select_rows
from bezime.readers.files import File
from bezime.readers.format import Pieces, TableFormat
from bezime.readers.layouts.interval_columns import are_epochs, find_interval_columns
from bezime.readers.rows import Rows

FindsFormat = Callable[[Table, str], TableFormat | None]
ReadsRows = Callable[[Table, str, TableFormat | None], list[Rows]]


def read_in_pieces(
    file: File, pieces: Pieces, find_format: FindsFormat, read_rows: ReadsRows, gathering: Gathering
) -> bool:
    """Add the table's rows. False, with nothing added, if it has to be read whole."""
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
                    format = find_format(table, file.stem)
                    if not _takes_pieces(table, format):
                        return False
                    findings = Findings(table.cells.slice(0, TOP_ROWS))
                    gathering.move_to_disk()
                table.findings = findings
                _add_piece(partial(read_rows, table, file.stem, format), findings, gathering)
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
    """Whether the table can be read in pieces. Irregular intervals cannot, since neighbouring rows share minutes."""
    if format is not None:
        return format.takes_pieces
    columns = find_interval_columns(first)
    try:
        return columns is None or are_epochs(first, columns)
    except InputError:
        # The rest of the table may settle it. If not, reading this piece reports it.
        return True


def _add_piece(read_piece: Callable[[], list[Rows]], findings: Findings, gathering: Gathering) -> None:
    """Add one piece, unless it has to wait for a later pass."""
    try:
        parts = read_piece()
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
