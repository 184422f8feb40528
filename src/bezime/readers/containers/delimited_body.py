"""The rows of delimited text below its header: how wide they are, and where each lies in the file."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

from bezime.errors import InputError, counted
from bezime.readers.cells.table import quoted
from bezime.readers.containers.encoding import LONGEST_RECORD, as_utf8, count_lines, utf8_pieces
from bezime.readers.files import Content, File

PIECE_BYTES = 2**24
FILLER = re.compile(r'[\s,;|"\x1a]*|\s*```\w*\s*')


Decodes = Callable[[File, Content], Content]
"""From a file's bytes to its text as UTF-8."""


@dataclass(frozen=True, slots=True)
class RowShape:
    """How many fields the rows have. Some programs end each row with a separator, some none, and some not the last."""

    width: int
    filled: int
    """The fields up to the last that has a name or a value. Any others come of separators at the end of a row."""
    may_be_longer: bool
    """Whether a row may end in further separators.

    Not if the last column can be empty, since 1,500 written for 1500 would then make just such a row.
    """

    @classmethod
    def of(cls, names: list[str], rows: list[list[str]]) -> "RowShape":
        """From the column names, if there are any, and the first rows."""
        usual = Counter(map(len, rows or [names])).most_common(1)[0][0]
        ends = [_filled_length(row) for row in rows if len(row) == usual]
        filled = max([_filled_length(names), *ends])
        if names and filled > min(usual, len(names)):
            return cls(len(names), len(names), may_be_longer=False)
        return cls(usual, filled, may_be_longer=all(_filled_length(row) >= filled for row in rows))

    def differs_only_at_the_end(self, record: list[str]) -> bool:
        """Whether a record of another width has a value in the last column, and nothing after it."""
        return _filled_length(record) == self.filled and (self.may_be_longer or len(record) < self.width)


def _filled_length(record: list[str]) -> int:
    length = len(record)
    while length and not record[length - 1].strip():
        length -= 1
    return length


@dataclass(frozen=True, slots=True)
class Body:
    """Where the rows of a file are. It reads the file again to find a line, rather than keep it in memory."""

    file: File
    start: int
    separator: str
    shape: RowShape
    end: int | None = None
    """For a piece of the file, where it ends. Like `start`, it counts the bytes of the text as UTF-8."""
    decode: Decodes = as_utf8

    @property
    def width(self) -> int:
        return self.shape.width

    def holds(self, record: list[str]) -> bool:
        """Whether the record is one of the table's rows."""
        return len(record) == self.width or (
            self.shape.differs_only_at_the_end(record) and not FILLER.fullmatch(self.separator.join(record))
        )

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each record, with the line on which it begins."""
        lines_above, content = self._text()
        reader, line = csv.reader(as_lines(content), delimiter=self.separator), lines_above + 1
        try:
            for record in reader:
                yield line, record
                line = lines_above + 1 + reader.line_num
        except csv.Error as error:
            raise open_quote_error(f"{self.file.name}, line {line:,}") from error

    def _text(self) -> tuple[int, bytes]:
        """The number of lines above the rows, and the rows."""
        if self.end is None:
            content = self.decode(self.file, self.file.load())
            return count_lines(content[: self.start]), content[self.start :]
        lines, offset, inside = 0, 0, []
        with closing(utf8_pieces(self.file, PIECE_BYTES)) as pieces:
            for piece in pieces:
                begin = max(self.start - offset, 0)
                lines += count_lines(piece[:begin])
                inside.append(piece[begin : self.end - offset])
                if (offset := offset + len(piece)) >= self.end:
                    break
        return lines, b"".join(inside)

    def place(self, row: int) -> str:
        lines = (line for line, record in self.records() if self.holds(record))
        line = next(itertools.islice(lines, row, None), None)
        if line is not None:
            return f"{self.file.name}, line {line:,}"
        below = "" if self.end is None else f" below line {self._text()[0]:,}"
        return f"{self.file.name}, row {row + 1:,}{below}"

    def require_even_rows(self) -> None:
        for line, record in self.records():
            text = self.separator.join(record)
            if not self.holds(record) and not FILLER.fullmatch(text):
                if "\n" in text or "\r" in text:
                    raise open_quote_error(f"{self.file.name}, line {line:,}")
                raise InputError(
                    f"{self.file.name}, line {line:,}: {quoted(text)} has {counted(len(record), 'field')} where the "
                    f"table has {self.width:,}. Correct or remove the line, or copy the file again if it was cut short."
                )


def whole_records(body: Body, watch: Callable[[int], object]) -> Iterator[tuple[bytes, Body]]:
    """The text of the rows in pieces that end where a row does, each with where it lies."""
    start, to_skip, rest = body.start, body.start, b""
    for piece in utf8_pieces(body.file, PIECE_BYTES, watch):
        text, to_skip = rest + piece[to_skip:], max(to_skip - len(piece), 0)
        if end := last_record_end(text, body.separator):
            yield text[:end], replace(body, start=start, end=start + end)
        start, rest = start + end, text[end:]
        if len(rest) > LONGEST_RECORD:
            line, _ = next(replace(body, start=start, end=start + 1).records())
            raise open_quote_error(f"{body.file.name}, line {line:,}")
    if rest:
        yield rest, replace(body, start=start, end=start + len(rest))


def as_lines(text: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")


def open_quote_error(place: str) -> InputError:
    return InputError(f'{place}: a quotation mark (") opens a cell and does not close it. Remove or close it.')


def last_record_end(text: bytes, separator: str) -> int:
    """Just past the last line end that is outside quotes, or 0. The text must begin with a record."""
    end = _line_start(text, len(text))
    while (opening := _open_quote_before(text, end, separator)) is not None:
        end = _line_start(text, opening)
    return end


def _line_start(text: bytes, position: int) -> int:
    start = text.rfind(b"\n", 0, position) + 1
    return max(start, text.rfind(b"\r", start, position) + 1)


def _open_quote_before(text: bytes, end: int, separator: str) -> int | None:
    """The quote that opens the cell in which `end` lies, if there is one.

    Counting quotes from the top would be misled by one in the middle of a cell, as in 5'9". So this goes backwards, by
    runs of quotes. An even run changes nothing. An odd run where a cell could begin opens or closes one. Any other odd
    run closes a cell or is plain text: either way no cell is open after it, and what lies before does not matter.
    """
    before_a_cell, last_switch, is_open = b"\r\n" + separator.encode(), None, False
    while (last := text.rfind(b'"', 0, end)) >= 0:
        end = last
        while end and text[end - 1] == ord('"'):
            end -= 1
        if (last - end) % 2:
            continue
        if end and text[end - 1] not in before_a_cell:
            break
        last_switch, is_open = end if last_switch is None else last_switch, not is_open
    return last_switch if is_open else None
