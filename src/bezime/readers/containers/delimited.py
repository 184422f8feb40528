"""Delimited text: CSV and its kin, as people and spreadsheets save them."""

import csv
import io
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bezime.progress import progress_bar
from bezime.readers.cells.keys import drop_totals
from bezime.readers.cells.table import MISSING_WORDS, Table, text_bytes
from bezime.readers.containers.delimited_body import (
    FILLER,
    Body,
    Decodes,
    as_lines,
    open_quote_error,
    whole_records,
)
from bezime.readers.containers.delimited_header import HEAD_BYTES, read_header
from bezime.readers.containers.encoding import as_utf8, utf8_pieces
from bezime.readers.files import Content, File, parsing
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
    file, cells = body.file, _read_cells(content, start, body, missing)
    table = Table(file.name, names, cells, body.place, file.reading, "." if body.separator == "," else None)
    if content.find(b'"', start) >= 0:
        _require_closed_quotes(table, body)
    note_open_end(file, content)
    table.tidy()
    return table


def _read_cells(content: Content, start: int, body: Body, missing: tuple[str, ...]) -> pa.Table:
    """Read every cell as text. Guessing types from the top of a column would lose 007 and late decimals."""
    columns = {str(index): pa.string() for index in range(body.width)}
    if start == len(content):
        return pa.schema(columns).empty_table()

    def parse(text: pa.Buffer, forgiving: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.BufferReader(text),
            # Arrow's threads can hang the interpreter's exit if they still hold a Python callback.
            pyarrow.csv.ReadOptions(
                column_names=list(columns), block_size=2**24 if body.width > 50 else 2**21, use_threads=not forgiving
            ),
            pyarrow.csv.ParseOptions(
                delimiter=body.separator,
                newlines_in_values=content.find(b'"', start) >= 0,
                invalid_row_handler=_skip_filler if forgiving else None,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=columns, null_values=missing, strings_can_be_null=True, check_utf8=False
            ),
        )

    with parsing(body.file.name, "text"):
        for forgiving in (False, True):
            with suppress(pa.ArrowInvalid):
                return parse(pa.py_buffer(content).slice(start), forgiving)
        try:
            return parse(pa.py_buffer(_with_even_ends(content[start:], body)), forgiving=True)
        except (pa.ArrowInvalid, csv.Error):
            body.require_even_rows()
            raise


def _with_even_ends(text: bytes, body: Body) -> bytes:
    """The rows again, each ending in as many separators as the table has room for."""
    even, padding = io.StringIO(), [""] * body.width
    writer = csv.writer(even, delimiter=body.separator)
    for record in csv.reader(as_lines(text), delimiter=body.separator):
        if body.holds(record):
            writer.writerow((record + padding)[: body.width])
        elif not FILLER.fullmatch(body.separator.join(record)):
            raise csv.Error("a row has too many or too few fields")
    return even.getvalue().encode()


def _skip_filler(row: pyarrow.csv.InvalidRow) -> str:
    return "skip" if FILLER.fullmatch(row.text) else "error"


def _require_closed_quotes(table: Table, body: Body) -> None:
    """Refuse a stray quote, which would silently make one cell of all the rows that follow it."""
    swallowed_row = r"[\r\n]" + rf"[^\r\n]*\x{{{ord(body.separator):x}}}" * min(body.width - 1, 20)
    for cells in table.cells.columns:
        if any(text.min(initial=255) <= ord("\r") for text in text_bytes(cells)):
            row = pc.index(pc.match_substring_regex(cells, swallowed_row), True).as_py()
            if row >= 0:
                raise open_quote_error(table.place(row))
