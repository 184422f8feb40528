"""The lines that a device's software writes above its table of epochs."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from bezime.data.grid.written import clock_time, looks_like_date
from bezime.errors import InputError
from bezime.readers.containers.delimited_header import top_lines
from bezime.readers.containers.encoding import as_utf8, count_lines, rough_text
from bezime.readers.files import Content, File
from bezime.readers.layouts.series import PADDING

# A spreadsheet takes a row of dashes for a formula.
RULE = re.compile(r"['=]?-{3}|#NAME\?", re.I)
_MOST_LINES = 20_000
_LONGEST_LINE = 2000


class Preamble(NamedTuple):
    lines: list[list[str]]
    """The cells of each line above the first epoch. A blank line has none."""
    first_epoch: list[str]


def cells_of(line: str) -> list[str]:
    """Cut at any separator, even inside quotes: enough to recognise labels, names, dates and times."""
    line = line[:_LONGEST_LINE].rstrip(PADDING)
    return [cell.strip(PADDING) for cell in re.split(r"[,;\t|]", line)] if line else []


def date_position(cells: list[str]) -> int | None:
    """Where, among a row's first cells, a date has a time after it."""
    pairs = enumerate(itertools.pairwise(cells[:8]))
    return next((index for index, (date, time) in pairs if clock_time(time) and looks_like_date(date)), None)


def text_lines(content: Content) -> Iterable[str]:
    return (line.decode(errors="ignore") for line in top_lines(content, _MOST_LINES))


def find_epochs(lines: Iterable[str], is_epoch: Callable[[list[str]], bool], below: int = 0) -> Preamble | None:
    """The lines down to the first epoch that has at least `below` lines above it. None if there is no epoch."""
    above: list[list[str]] = []
    for cells in map(cells_of, lines):
        if len(above) >= below and cells and is_epoch(cells):
            return Preamble(above, cells)
        above.append(cells)
    return None


def has_sections(file: File, title: re.Pattern[str]) -> bool:
    head = rough_text(file.head())
    return bool(title.search(head) and RULE.search(head))


def find_last_section(
    file: File, title: re.Pattern[str], is_epoch: Callable[[list[str]], bool]
) -> tuple[Content, Preamble | None]:
    """The file's text, and its lines up to the first epoch below the last line of dashes."""
    content = as_utf8(file, file.content())
    # Of joined exports, all but the last would be left out.
    if len(title.findall(str(content, "ascii", "ignore").lower())) > 1:
        raise InputError(f"{file.name} holds several exports, one after another. Save each in a file of its own.")
    last_rule = max(content.rfind(b"---"), content.rfind(b"#NAME?"), 0)
    return content, find_epochs(text_lines(content), is_epoch, below=count_lines(content[:last_rule]) + 1)


def no_epochs(file: File, remedy: str) -> InputError:
    return InputError(
        f"{file.name} has no table of epochs in its last section: column names, and then rows in which a time follows "
        f"a date. {remedy}"
    )
