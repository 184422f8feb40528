"""Delimited text: CSV and its kin, as people and spreadsheets save them."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from bezime.progress import progress_bar
from bezime.readers.cells.keys import drop_totals
from bezime.readers.cells.table import MISSING_WORDS, Table
from bezime.readers.containers.delimited_body import Body, Decodes, whole_records
from bezime.readers.containers.delimited_cells import read_cells, require_closed_quotes
from bezime.readers.containers.delimited_header import HEAD_BYTES, read_header
from bezime.readers.containers.encoding import as_utf8, utf8_pieces
from bezime.readers.files import Content, File
from bezime.readers.format import Pieces


def read_delimited(file: File) -> Table:
    """Read a whole file of delimited text."""
    content = as_utf8(file, file.content())
    names, body = read_header(file, content)
    return _as_table(content, body.start, names, body, MISSING_WORDS)


def delimited_pieces(file: File) -> Pieces | None:
    """For a file that is too large to read whole, a way to read it in pieces."""
    if not file.is_large():
        return None
    head = b""
    with closing(utf8_pieces(file, HEAD_BYTES)) as pieces:
        while len(head) < HEAD_BYTES and (piece := next(pieces, None)) is not None:
            head += piece
    names, body = read_header(file, head)
    return lambda: _read_pieces(names, body)


def _read_pieces(names: list[str], body: Body) -> Generator[Table, None, None]:
    file = body.file
    # A piece waits for the next, since only the last can end in a row of totals.
    waiting, rows = None, 0
    with progress_bar(file.size() // 10**6, "Reading megabytes", shown=True) as bar:
        for text, piece in whole_records(body, lambda position: bar.update(position // 10**6 - bar.n)):
            table = _as_table(text, 0, list(names), piece, MISSING_WORDS)
            if len(table):
                if waiting is not None:
                    yield waiting
                waiting, rows = table, rows + len(table)
    if waiting is not None:
        if rows > 1:
            drop_totals(waiting)
        if len(waiting):
            yield waiting


def read_below(file: File, content: Content, skipped: int, named: bool, decode: Decodes = as_utf8) -> Table:
    """The table under a device's header. A row of NA is kept: without stamps, it takes up time.

    `content` is what `decode` has made of the file.
    """
    names, body = read_header(file, content, skipped, named)
    return _as_table(content, body.start, names, replace(body, decode=decode), ("",))


def note_open_end(file: File, content: Content) -> None:
    """Warn if the text ends without a line end. Of a large file's pieces, only the last can."""
    if content[-1:] not in b"\r\n\x1a`":
        file.reading.note(
            "The last line has no line end. If the file was cut short, its last value may be incomplete.", file.name
        )


def _as_table(content: Content, start: int, names: list[str], body: Body, missing: tuple[str, ...]) -> Table:
    """The table whose rows begin at `start` in `content`. The `missing` words become empty cells."""
    file, cells = body.file, read_cells(content, start, body, missing)
    table = Table(file.name, names, cells, body.place, file.reading, "." if body.separator == "," else None)
    if content.find(b'"', start) >= 0:
        require_closed_quotes(table, body)
    note_open_end(file, content)
    table.tidy()
    return table
