"""Philips Actiware's CSV, in any language: sections of settings, statistics and markers, and last the epochs."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from bezime.data.grid.written import clock_time, possible_days
from bezime.errors import InputError, listed
from bezime.readers.cells.flags import is_flagged
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.names import COUNTS, STEPS, columns_with_role
from bezime.readers.cells.numbers import Spellings
from bezime.readers.cells.table import Table, distinct, is_text, plain, quoted, trimmed
from bezime.readers.containers.delimited import read_below
from bezime.readers.devices.columns import (
    as_if_given,
    column_called,
    empty_cells,
    key_options,
    leave_out_unworn,
    value_options,
)
from bezime.readers.devices.preamble import (
    RULE,
    Preamble,
    date_position,
    find_last_section,
    has_sections,
    no_epochs,
)
from bezime.readers.files import File
from bezime.readers.format import Format, TableFormat
from bezime.readers.layouts.long import read_long
from bezime.readers.options import option
from bezime.readers.rows import Rows

# As in 'Actiware Export File (Version 05.00)', 'Actiware-Exportdatei (Version 05.00)'.
_TITLE = re.compile(r"actiware(?: export file|[^\r\n\\]{0,80}\d\d[.,]\d\d ?\))")
# In English, French, German, Italian and Dutch, as `plain_name` spells them.
_LINE = ("line", "ligne", "zeile", "linea", "lijn")
_DATE = ("date", "datum", "data")
_TIME = ("time", "heure", "zeit", "ora", "tijd")
_ACTIVITY = ("activity", "activité", "aktivität", "attività", "activiteit")
_OFF_WRIST = ("offwriststatus", "statusnichtamhandgelenk", "statofuoripolso", "statusnietompols")
_STATUS = ("intervalstatus", "statutdelintervalle", "intervallstatus", "statointervallo")
_NOT_A_NUMBER = ("nan", "kz")
_EXPORT_AGAIN = "Export it from Actiware again, with the epoch-by-epoch data and their dates, times and activity."


class _Columns(NamedTuple):
    date: int | None
    time: int | None
    activity: int | None
    off_wrist: int | None


class ActiwareExport(Format):
    gives_amounts = True

    def claims(self, file: File) -> bool:
        return has_sections(file, _TITLE)

    def read(self, file: File) -> list[Rows]:
        content, preamble = find_last_section(file, _TITLE, _is_epoch)
        if preamble is None or (found := _find_names(preamble)) is None:
            raise no_epochs(file, _EXPORT_AGAIN)
        names_line, date = found
        table = read_below(file, content, names_line, named=True)
        require_rows(table)
        if date + 2 >= len(table.names):
            raise InputError(f"{table.place(0)}: the last section has no column of activity. {_EXPORT_AGAIN}")
        table.usual_date_order = _date_order(preamble)
        return [_read_epochs(table, _find_columns(table, date), file.stem, ids_unlikely=True)]


class ActiwareEpochs(TableFormat):
    """The table of epochs without the sections above it."""

    takes_pieces = True
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        if column_called(table, *_LINE, *_OFF_WRIST, *_STATUS) is None:
            return False
        columns = _named_columns(table)
        if None in (columns.date, columns.time, columns.activity):
            return False
        return set(columns_with_role(table, STEPS, COUNTS)) <= {columns.activity}

    def read(self, table: Table, stem: str) -> list[Rows]:
        # People who join several exports add a column of ids, under any name.
        return [_read_epochs(table, _named_columns(table), stem, ids_unlikely=False)]


def _named_columns(table: Table) -> _Columns:
    return _Columns(*(column_called(table, *names) for names in (_DATE, _TIME, _ACTIVITY, _OFF_WRIST)))


def _is_epoch(cells: list[str]) -> bool:
    """A row of statistics has a date and a time too, but begins with a word."""
    return not _is_word(cells[0]) and date_position(cells) is not None


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha()


def _find_names(preamble: Preamble) -> tuple[int, int] | None:
    """The line of column names, which is the last with words above the date and the time, and the date's column."""
    date = date_position(preamble.first_epoch) or 0
    for line, cells in reversed(list(enumerate(preamble.lines))):
        if cells and RULE.match(cells[0]):
            break
        if len(cells) > date + 2 and _is_word(cells[date]) and _is_word(cells[date + 1]):
            return line, date
    return None


def _date_order(preamble: Preamble) -> str | None:
    """Whether day or month comes first, going by the dates in the settings and statistics. None if they do not tell."""
    dates = [possible_days(cell) for cells in preamble.lines for cell in cells if re.match(r"\d+[-/.]\d+[-/.]", cell)]
    orders = [order for order in ("dmy", "mdy") if all(order in days for days in dates if days)]
    if len(orders) == 1:
        return orders[0]
    # The collection's start and end are the settings that have a date, with a time on the next line.
    values = [cells[1] if len(cells) == 2 else "" for cells in preamble.lines]
    ends = [possible_days(date) for date, time in itertools.pairwise(values) if clock_time(time)]
    ends = [days for days in ends if days]
    lengths = {order: ends[1][order] - ends[0][order] for order in orders if len(ends) > 1}
    # Read the other way about, a recording of some days lasts as many months.
    short = [order for order, days in lengths.items() if 0 <= days < 28]
    return short[0] if len(short) == 1 else None


def _find_columns(table: Table, date: int) -> _Columns:
    """By name, or else by place: after the time come the flag for off the wrist, in some models, and the counts."""
    if (activity := column_called(table, *_ACTIVITY)) is not None:
        off_wrist = column_called(table, *_OFF_WRIST)
        if off_wrist is None and activity == date + 3 and _largest_whole_number(table, date + 2) in (0, 1):
            off_wrist = date + 2
        return _Columns(date, date + 1, activity, off_wrist)
    if table.reading.options.value not in (None, "counts"):
        return _Columns(date, date + 1, None, None)

    has_flag = _largest_whole_number(table, date + 2) in (0, 1)
    activity = date + 2 + has_flag
    is_known_language = column_called(table, *_STATUS) is not None or table.names[date + 1].lower() == "time"
    if is_known_language or activity == len(table.names) or (_largest_whole_number(table, activity) or 0) <= 1:
        raise InputError(
            f"{table.name} has no column of activity counts that bezime knows, among "
            f"{listed(map(repr, filter(None, table.names[date + 2 :])), 8)}. Name it with {option('value')}, "
            "or export the epoch-by-epoch data with their activity."
        )
    table.note(
        f"The counts were taken from {table.names[activity]!r}, which stands where Actiware puts them. "
        f"If that is wrong, give {option('value')}."
    )
    return _Columns(date, date + 1, activity, date + 2 if has_flag else None)


def _largest_whole_number(table: Table, column: int) -> int | None:
    """None if the column has a fraction, as one of light does, or no number at all."""
    texts = trimmed(distinct(table.column(column))[0]).drop_null().to_pylist()
    numbers = [text for text in texts if re.search("[0-9]", text)]
    return max(map(int, numbers)) if numbers and all(re.fullmatch("[0-9]{1,9}", text) for text in numbers) else None


def _read_epochs(table: Table, columns: _Columns, stem: str, ids_unlikely: bool) -> Rows:
    if table.usual_date_order is None and column_called(table, *_ACTIVITY[1:]) is not None:
        table.usual_date_order = "dmy"  # Of the known languages, only English is written both ways.
    options = key_options(table, date_column=columns.date, time_column=columns.time)
    if columns.activity is not None and (chosen := value_options(table, columns.activity, "counts")):
        options |= chosen
        _empty_words_for_missing(table, columns.activity)
        off_wrist = is_flagged(table, columns.off_wrist)
        leave_out_unworn(table, columns.activity, off_wrist, column_called(table, *_STATUS))
    with as_if_given(table.reading, **options):
        return read_long(table, stem, ids_unlikely)


def _empty_words_for_missing(table: Table, column: int) -> None:
    """Each language has its own spelling of NaN. In one that is not known, it is the column's only word."""
    if not is_text(cells := plain(table.column(column))):
        return
    spellings = Spellings(cells)
    texts = [text or "" for text in spellings.texts.to_pylist()]
    missing = np.array([text.casefold() in _NOT_A_NUMBER for text in texts])
    words = [text for text, is_word in zip(texts, spellings.words, strict=True) if is_word]
    is_unknown_language = column_called(table, *_ACTIVITY) is None
    if is_unknown_language and len(words) == 1 and not missing.any() and not re.search("[0-9]", words[0]):
        table.note(f"Cells with {quoted(words[0])} were taken as missing.")
        missing = spellings.words
    empty_cells(table, column, missing[spellings.codes])
