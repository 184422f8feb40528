"""The rows of delimited text, parsed into columns of text by Arrow."""

import csv
import io
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bezime.readers.cells.table import Table, text_bytes
from bezime.readers.containers.delimited_body import (
    FILLER,
    Body,
    as_lines,
    open_quote_error,
)
from bezime.readers.files import Content, parsing


def read_cells(content: Content, start: int, body: Body, missing: tuple[str, ...]) -> pa.Table:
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


def require_closed_quotes(table: Table, body: Body) -> None:
    """Refuse a stray quote, which would silently make one cell of all the rows that follow it."""
    swallowed_row = r"[\r\n]" + rf"[^\r\n]*\x{{{ord(body.separator):x}}}" * min(body.width - 1, 20)
    for cells in table.cells.columns:
        if any(text.min(initial=255) <= ord("\r") for text in text_bytes(cells)):
            row = pc.index(pc.match_substring_regex(cells, swallowed_row), True).as_py()
            if row >= 0:
                raise open_quote_error(table.place(row))
