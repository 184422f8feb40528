"""SAS transport files (.xpt, versions 5 and 8), whole or a piece at a time.

A file is made of cards of 80 bytes: headers, a description of each column, and then rows of one length.
"""

import re
import struct
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bezime.errors import InputError, listed
from bezime.readers.cells.table import Table
from bezime.readers.containers.date_formats import SAS_SCALES, apply_date_formats
from bezime.readers.containers.frame import read_frame
from bezime.readers.containers.labels import by_column
from bezime.readers.files import Content, File, damage
from bezime.readers.format import Container
from bezime.readers.options import option

_KIND = "SAS transport"
_CARD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}.{27}(140|136)", re.S)
_COLUMNS = re.compile(rb"HEADER RECORD\*{7}NAM(ESTR|STV8) HEADER RECORD!{7}(\d{10})")
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |V8)   HEADER RECORD")
# A column's type, width, name and format, and in version 8 its long name.
_DESCRIPTION = struct.Struct(">h2xh2x8s40x8s24x32s")
_NUMBER, _TEXT = 1, 2
_MISSING_MARKS = np.frombuffer(b"._ABCDEFGHIJKLMNOPQRSTUVWXYZ", np.uint8)
PIECE_BYTES = 2**23


class _Column(NamedTuple):
    name: str
    is_number: bool
    offset: int
    width: int
    format: str


class _Layout(NamedTuple):
    columns: list[_Column]
    start: int
    """Where the rows begin."""
    row_bytes: int

    def words(self, padded: bytes, rows: int, column: _Column) -> np.ndarray:
        """The eight bytes from the start of each of a column's numbers. `padded` has eight to spare at its end."""
        return np.ndarray(rows, ">u8", padded, column.offset, (self.row_bytes,))


class SasTransport(Container):
    def claims(self, file: File) -> bool:
        return file.head().startswith(b"HEADER RECORD*******LIB")

    def read(self, file: File) -> Table:
        content = file.content()
        if len(content) % _CARD:
            raise damage(file.name, _KIND, "it ends in the middle of a record")
        if len(_MEMBER.findall(content)) > 1:
            raise InputError(f"{file.name} holds several SAS data sets. Export the one you need to a file of its own.")
        layout = _read_layout(file, content)
        body = content[layout.start :]
        rows = _count_rows(file, body, layout.row_bytes)
        # With no rows, a column's offset must still lie inside.
        body += bytes(layout.row_bytes + 8)
        columns: dict[str, np.ndarray | pd.Series] = {}
        special: dict[Hashable, Iterable[str]] = {}
        for column in layout.columns:
            if column.is_number:
                words = layout.words(body, rows, column)
                columns[column.name] = numbers = _from_ibm(words, column.width)
                if letters := set(map(chr, np.unique(words[np.isnan(numbers)] >> np.uint64(56)))) - {"."}:
                    special[column.name] = letters
            else:
                texts = np.ndarray(rows, f"S{column.width}", body, column.offset, (layout.row_bytes,))
                columns[column.name] = _decode(file, pd.Series(np.char.rstrip(texts), name=column.name, dtype=object))
        note_special_missing(special, file)
        frame = pd.DataFrame(columns, copy=False)
        apply_date_formats(frame, {column.name: column.format for column in layout.columns}, SAS_SCALES, file)
        return read_frame(frame, file.reading, file.name)


def note_special_missing(letters: Mapping[Hashable, Iterable[str]], file: File) -> None:
    """SAS's .A to .Z and ._ say why a number is missing, which is lost here."""
    if letters:
        spelled = {name: listed(f".{letter}" for letter in sorted(found)) for name, found in letters.items()}
        file.reading.note(f"SAS's special missing values were taken as missing: {by_column(spelled)}.", file.name)


def _read_layout(file: File, head: Content) -> _Layout:
    member, listing = _MEMBER.match(head, 3 * _CARD), _COLUMNS.match(head, 7 * _CARD)
    if not member or not listing:
        raise damage(file.name, _KIND, "its headers are garbled")
    step, first = int(member[1]), 8 * _CARD
    last = first + step * int(listing[2])
    rows_header = _ROWS.search(head, min(last, len(head)))
    if not rows_header or rows_header.start() % _CARD or rows_header.start() + _CARD > len(head):
        raise damage(file.name, _KIND, "its list of columns has no end")
    # Only version 8 has more between the columns and the rows: its long labels.
    is_version_8 = listing[1] == b"STV8"
    sound = is_version_8 or rows_header.start() - last < _CARD
    columns, offset = [], 0
    for at in range(first, last, step):
        kind, width, name, format, long_name = _DESCRIPTION.unpack_from(head, at)
        sound &= (kind == _NUMBER and 2 <= width <= 8) or (kind == _TEXT and width > 0)
        name = (is_version_8 and _word(long_name)) or _word(name)
        columns.append(_Column(name, kind == _NUMBER, offset, width, _word(format)))
        offset += width
    if not sound or not columns or len({column.name for column in columns}) < len(columns):
        raise damage(file.name, _KIND, "its list of columns is garbled")
    return _Layout(columns, rows_header.start() + _CARD, offset)


def _word(field: bytes) -> str:
    return field.strip(b" \0").decode("latin-1")


def read_numbers_in_chunks(file: File) -> Iterator[pa.Table]:
    """The numeric columns of a file too large to hold."""
    pieces = file.pieces(PIECE_BYTES)
    held = next(pieces)
    layout = _read_layout(file, held)
    size, start, length = len(held), layout.start, layout.row_bytes

    def decoded(body: bytes, rows: int) -> pa.Table:
        padded, numeric = body + bytes(8), (column for column in layout.columns if column.is_number)
        return pa.table(
            {column.name: _from_ibm(layout.words(padded, rows, column), column.width) for column in numeric}
        )

    held, done = held[start:], 0
    for piece in pieces:
        # The last card may be padding, which only the end of the file shows.
        if (rows := (len(held) - _CARD) // length) > 0:
            yield decoded(held, rows)
            held, done = held[rows * length :], done + rows
        held, size = held + piece, size + len(piece)
    if size % _CARD:
        raise damage(file.name, _KIND, f"it ends in the middle of a record, near row {done + len(held) // length:,}")
    if rows := _count_rows(file, held, length, done):
        yield decoded(held, rows)


def _from_ibm(words: np.ndarray, width: int) -> np.ndarray:
    """A sign, a power of 16 in seven bits, and a fraction cut off after `width` bytes in all."""
    words = words.astype(np.uint64)
    top = (words >> np.uint64(56)).astype(np.int32)
    fractions = (words & np.uint64(2**56 - 2 ** (64 - 8 * width))).view(np.int64)
    numbers = np.ldexp(fractions.astype(np.float64), 4 * (top & 127) - 256 - 56)
    np.negative(numbers, out=numbers, where=top > 127)
    marked = np.flatnonzero((fractions == 0) & (top != 0))
    numbers[marked[np.isin(top[marked], _MISSING_MARKS)]] = np.nan
    return numbers


def _count_rows(file: File, body: bytes, length: int, before: int = 0) -> int:
    rows = -(-len(body.rstrip(b" ")) // length)
    if rows * length > len(body):
        raise damage(file.name, _KIND, f"it ends in the middle of row {before + rows:,}")
    return rows


def _decode(file: File, column: pd.Series) -> pd.Series:
    encoding = file.reading.options.encoding
    try:
        return column.str.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{file.name}: {column.name} is not {encoding}. Change {option('encoding')}.") from error
    file.reading.note(
        f"The text is not UTF-8, so it was read as Windows-1252. If that is wrong, give {option('encoding')}.",
        file.name,
    )
    return column.str.decode("cp1252", errors="replace")
