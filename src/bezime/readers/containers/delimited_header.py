"""The top of delimited text: its separator, its column names, and where its rows begin."""

import csv
import itertools
import re
from collections import Counter

from bezime.errors import InputError, counted
from bezime.readers.containers.delimited_body import (
    FILLER,
    Body,
    RowShape,
    open_quote_error,
)
from bezime.readers.containers.header import HEADER_ROWS, find_header, tidy_name
from bezime.readers.files import Content, File

# In order of preference: commas also turn up inside the numbers of a file that uses one of the others.
_SEPARATORS = "\t;|,"
HEAD_BYTES = 2**22
_TOP_LINES = 999
_MOST_COLUMNS = 100_000


def top_lines(content: Content, count: int = _TOP_LINES) -> list[bytes]:
    """The first lines, with their line ends."""
    lines = re.finditer(rb"[^\r\n]*(\r\n?|\n|$)", content[:HEAD_BYTES])
    return [match[0] for match in itertools.islice(lines, count)]


def read_header(file: File, content: Content, skipped: int = 0, named: bool = True) -> tuple[list[str], Body]:
    """The column names, and where the rows are. The first `skipped` lines are ignored.

    If the table is not `named`, it has no line of names, and they are all empty.
    """
    lines = top_lines(content, skipped + _TOP_LINES)
    decoded = ((index, line.decode(errors="ignore")) for index, line in enumerate(lines) if index >= skipped)
    filled = ((index, text) for index, text in decoded if not FILLER.fullmatch(text))
    texts = dict(itertools.islice(filled, HEADER_ROWS + 1))
    declared = re.fullmatch(r'"?sep=([\t -~])"?[\s,;]*', next(iter(texts.values()), ""), re.I)
    top = list(texts)[bool(declared) :][:HEADER_ROWS]
    if not top:
        raise InputError(f"{file.name} has nothing but blank lines at its start. Export or copy it again.")
    try:
        separator = declared[1] if declared else _find_separator([texts[index] for index in top])
        rows = [_split(texts[index], separator) for index in top]
        if not named:
            shape = RowShape.of([], rows)
            return [""] * shape.width, Body(file, sum(map(len, lines[: top[0]])), separator, shape)
        header = find_header(rows, file.reading)
        # A spreadsheet's heading can run over several lines, inside quotes.
        reader = csv.reader((line.decode(errors="ignore") for line in lines[top[header] :]), delimiter=separator)
        names = [tidy_name(name) for name in next(reader)]
        below = top[header] + reader.line_num
        # A logger may go on with its settings below the names, each on a line that begins with a label and a colon.
        for index, row in zip(top, rows, strict=True):
            if index >= below and names[0].endswith(":") and row[0].strip().endswith(":"):
                below = index + 1
        rows = [row for index, row in zip(top, rows, strict=True) if index >= below]
    except csv.Error as error:
        raise InputError(f"{file.name} does not begin as a table does ({error}). Save it as CSV.") from error
    if any(name.count("\n") and name.count(separator) > 1 for name in names):
        raise open_quote_error(f"{file.name}, line {top[header] + 1}")
    if len(names) > _MOST_COLUMNS:
        raise InputError(f"{file.name} has {len(names):,} columns, too many for a table. Check its line ends.")
    if header:
        file.reading.note(f"Skipped {counted(header, 'line')} above the column names.", file.name)
    shape = RowShape.of(names, rows)
    return (names + [""] * shape.width)[: shape.width], Body(file, sum(map(len, lines[:below])), separator, shape)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=separator), [])


def _find_separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of fields."""

    def agreement(separator: str) -> int:
        widths = Counter(len(_split(line, separator)) for line in lines if separator in line)
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreement)
    if agreement(best):
        return best
    return " " if agreement(" ") == len(lines) else ","
