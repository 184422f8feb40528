"""A table of cells from any container, which can say where each row came from."""

import copy
import itertools
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.errors import InputError
from bezime.readers.cells.findings import Findings
from bezime.readers.options import Reading
from bezime.threads import cores, in_chunks

Place = Callable[[int], str]
"""From a row's index to words such as 'steps.csv, line 12'. May be slow, so it is for messages only."""

MISSING_WORDS = ("", ".", "NA", "N/A", "na", "n/a", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "#N/A")
BATCH_CELLS = 2**22
TOP_ROWS = 5000
# A column that is recognised by its cells, and not by its name, is looked for among so many.
COLUMNS_SEARCHED = 50
_ROWS_WORTH_THREADS = 100_000


@dataclass(frozen=True)
class _Picked:
    place: Place
    rows: np.ndarray

    def __call__(self, row: int) -> str:
        return self.place(int(self.rows[row]))


def numbered_rows(name: str, first: int = 0) -> Place:
    """For a table without lines: 'steps.parquet, row 12'. `first` is how many rows come before these."""
    return lambda row: f"{name}, row {first + row + 1:,}"


def picked(place: Place, rows: np.ndarray) -> Place:
    """The place of each of these rows. Picking again lets go of the earlier rows, which may be far more."""
    return _Picked(place.place, place.rows[rows]) if isinstance(place, _Picked) else _Picked(place, rows)


@dataclass
class Table:
    """Columns are Arrow arrays, asked for by position. They hold text unless the container has types of its own."""

    name: str
    names: list[str]
    cells: pa.Table
    place: Place
    reading: Reading
    usual_decimal: str | None = "."
    """What the mark in 1.234 is when nothing else in the table tells; None if it could be either."""
    decimal: str | None = None
    """The decimal mark that the table's numbers have shown so far."""
    usual_date_order: str | None = None
    """How the format writes 03/04/2024, unless the dates show otherwise."""
    utc: bool | None = None
    """Whether the format's times are in UTC; None to go by how they are marked."""
    findings: Findings | None = None
    """If this is a piece of a large table, what it shares with the other pieces."""
    labels: dict[int, Any] = field(default_factory=dict)
    """By column, the categories of those that are value labels, which know their codes."""

    def __len__(self) -> int:
        return self.cells.num_rows

    def column(self, index: int) -> pa.ChunkedArray:
        return self.cells.column(index)

    def top(self, index: int) -> pa.ChunkedArray:
        """The start of the whole table's column, even if this is a later piece. It shows what kind of column it is."""
        return self.column(index) if self.findings is None else self.findings.top.column(index)

    def top_texts(self, index: int, rows: int) -> list[str]:
        """So many of the whole table's first cells in the column. A missing one is 'None'."""
        return [str(cell) for cell in plain(self.top(index).slice(0, rows)).to_pylist()]

    def first(self, fact: Hashable, shown: Any) -> Any:
        """The first thing that the whole table shows about a `fact`, given what these rows have `shown`, or None.

        For a table that is read whole this is just `shown`. For a piece of a large one, see `findings.py`.
        """
        return shown if self.findings is None else self.findings.first(fact, shown)

    def anywhere(self, fact: Hashable, here: object) -> bool:
        """Whether a `fact` holds anywhere in the whole table, given whether it holds `here`, in these rows."""
        return self.first(fact, True if here else None) is not None

    def batches(self, indices: Sequence[int]) -> Iterator[pa.Table]:
        """These columns, some rows at a time."""
        chosen, rows = self.cells.select(indices), max(1, BATCH_CELLS // len(indices))
        for first in range(0, len(self), rows):
            yield chosen.slice(first, rows)

    def note(self, text: str) -> None:
        self.reading.note(text, self.name)

    def without_notices(self) -> "Table":
        """A copy that can be inspected without adding notices or counts to the reading."""
        table = copy.copy(self)
        table.reading = self.reading.trial()
        return table

    def fault(self, row: int, column: int, text: str) -> InputError:
        """An error that begins with the file, line and column of a cell."""
        return InputError(f"{self.place(int(row))}, column {self.names[column]!r}: {text}")

    def keep(self, rows: np.ndarray) -> None:
        """Leave only these rows, which are in rising order."""
        self._set_columns(cells.take(rows) for cells in self._columns())
        self.place = _among(self.place, rows)

    def add_column(self, name: str, cells: pa.Array) -> None:
        self._set_columns([*self._columns(), cells])
        self.names = [*self.names, name]

    def replace_column(self, index: int, cells: pa.ChunkedArray) -> None:
        self._set_columns(cells if at == index else old for at, old in enumerate(self._columns()))

    def _columns(self) -> Iterator[pa.ChunkedArray]:
        """Every column. It goes through `column`, since a container may not yet have loaded them into `cells`."""
        return map(self.column, range(len(self.names)))

    def _set_columns(self, columns: Iterable[pa.Array | pa.ChunkedArray]) -> None:
        self.cells = pa.table({str(index): cells for index, cells in enumerate(columns)})

    def tidy(self) -> None:
        """Drop what is not data: empty rows, and the header again where files were joined."""
        self._drop(self._rows_where(lambda cells, _: is_blank(cells)))
        if self._drop(self._rows_where(_repeats_name)):
            self.note("Skipped rows that repeat the header.")

    def _rows_where(self, test: Callable[[pa.ChunkedArray, str], pa.ChunkedArray]) -> np.ndarray:
        """The rows in which every cell passes. Usually the first column rules them all out."""
        rows = None
        for column, name in zip(self.cells.columns, self.names, strict=True):
            passed = test(column if rows is None else column.take(rows), name)
            if not pc.any(passed).as_py():
                return np.empty(0, np.int64)
            found = np.flatnonzero(passed.fill_null(False).to_numpy())
            rows = found if rows is None else rows[found]
        return np.empty(0, np.int64) if rows is None else rows

    def _drop(self, rows: np.ndarray) -> bool:
        if rows.size:
            # For each dropped row, how many kept rows come before it. This is all that the place has to hold on to.
            kept_before, place = rows - np.arange(len(rows)), self.place
            self.cells = self.cells.take(np.delete(np.arange(len(self)), rows))
            self.place = lambda row: place(row + int(np.searchsorted(kept_before, row, side="right")))
        return bool(rows.size)


def _among(place: Place, rows: np.ndarray) -> Place:
    """As `picked`, for rows in rising order. They are kept compressed, since a place lasts until the reading ends."""
    gaps = zlib.compress(np.diff(rows, prepend=0).astype(np.int64).tobytes(), 1)
    return lambda row: place(int(np.frombuffer(zlib.decompress(gaps), np.int64)[: row + 1].sum()))


def is_text(cells: pa.ChunkedArray) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def text_bytes(cells: pa.ChunkedArray) -> Iterator[np.ndarray]:
    """The raw bytes behind a column of text, to rule out a character quickly. They may include other cells'."""
    return (np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in cells.chunks)


def is_blank(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(cells):
        return pc.utf8_is_space(cells).fill_null(True)
    return pc.is_null(cells, nan_is_null=True)


def _repeats_name(cells: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    if not is_text(cells):
        return pa.chunked_array([], pa.bool_())
    return pc.equal(cells, name) if name else is_blank(cells)


def plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Categories as their values, and the rarer Arrow types as the common ones."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_decimal(cells.type) or pa.types.is_float16(cells.type):
        return cells.cast(pa.float64())
    if pa.types.is_null(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    return cells


def cast_on_all_cores(cells: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Arrow parses a file on all cores, but converts a column on one."""
    if len(cells) < _ROWS_WORTH_THREADS:
        return cells.cast(kind)
    parts = in_chunks(lambda rows: cells[rows].cast(kind).chunks, len(cells), -(-len(cells) // cores()))
    return pa.chunked_array(list(itertools.chain.from_iterable(parts)), kind)


def trimmed(texts: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Text without stray spaces, and null where it is a word for missing."""
    # A space after the separator hides the quotes from the CSV parser.
    texts = pc.replace_substring_regex(pc.utf8_trim_whitespace(texts), r'^"([^"]*)"$', r"\1")
    return pc.if_else(pc.is_in(texts, pa.array(MISSING_WORDS, texts.type)), None, texts)


def distinct(cells: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    """The different cells, null included, and which of them each row has. Parsing only these is what makes it fast."""
    encoded = cells.dictionary_encode(null_encoding="encode")
    if not encoded.num_chunks:
        return pa.array([], cells.type), np.empty(0, np.int32)
    return encoded.chunks[-1].dictionary, np.concatenate([chunk.indices.to_numpy() for chunk in encoded.chunks])


def first_cell(cells: pa.ChunkedArray) -> object:
    """The first cell near the top that is not missing, to tell what kind of column this is."""
    # The very first cell nearly always serves, and a folder asks this several times of each file.
    for rows in (1, TOP_ROWS):
        top = plain(cells.slice(0, rows))
        top = (trimmed(top) if is_text(top) else top).drop_null()
        if len(top):
            return top[0].as_py() if is_text(top) else top[0]
    return None


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "…")
