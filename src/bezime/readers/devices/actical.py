"""Actical's list export: sections of settings, and last the epochs, whose column names run over several lines."""

import itertools
import re
from dataclasses import replace

import numpy as np

from bezime.errors import InputError
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.table import Table, first_cell
from bezime.readers.containers.delimited import read_below
from bezime.readers.devices.columns import column_called
from bezime.readers.devices.preamble import (
    Preamble,
    date_position,
    find_last_section,
    has_sections,
    no_epochs,
)
from bezime.readers.files import File
from bezime.readers.format import Format
from bezime.readers.layouts.long import read_long
from bezime.readers.rows import Rows, StampedRows

_TITLE = re.compile(r"actical list export")
_EXPORT_AGAIN = "Export the list from Actical again, with the epoch-by-epoch data."


class ActicalList(Format):
    gives_amounts = True

    def claims(self, file: File) -> bool:
        return has_sections(file, _TITLE)

    def read(self, file: File) -> list[Rows]:
        content, preamble = find_last_section(file, _TITLE, lambda cells: date_position(cells) is not None)
        if preamble is None or not (names := _joined_names(preamble)):
            raise no_epochs(file, _EXPORT_AGAIN)
        table = read_below(file, content, len(preamble.lines), named=False)
        if len(names) > len(table.names):
            raise InputError(f"{table.place(0)}: the rows have fewer fields than the column names. {_EXPORT_AGAIN}")
        table.names = names + [""] * (len(table.names) - len(names))
        require_rows(table)
        date = column_called(table, "date")
        if date is None or column_called(table, "time") is None:
            raise InputError(f"{table.place(0)}: the names above this row have no Date and Time. {_EXPORT_AGAIN}")
        if re.search("[a-z]", str(first_cell(table.column(date))), re.I):
            table.usual_date_order = "dmy"  # 13-May-21 is not in 2013.
        return [_with_seconds(table, read_long(table, file.stem, ids_unlikely=True))]


def _joined_names(preamble: Preamble) -> list[str]:
    """'Activity' over 'Counts' is 'Activity Counts'. They begin on the last line that has both a date and a time."""
    tops = [index for index, cells in enumerate(preamble.lines) if {"date", "time"} <= set(map(str.lower, cells))]
    if not tops:
        return []
    columns = itertools.zip_longest(*preamble.lines[tops[-1] :], fillvalue="")
    return [" ".join(filter(None, words)) for words in columns]


def _with_seconds(table: Table, rows: StampedRows) -> StampedRows:
    """Epochs of 15 or 30 seconds can share a time such as 08:00, and the elapsed seconds then tell them apart."""
    column = column_called(table, "elapsedseconds")
    if column is None or (rows.seconds % 60).any() or np.diff(rows.seconds).all():
        return rows
    elapsed = np.nan_to_num(column_numbers(table, column).floats())
    # Count from a row that begins its minute, as the first row need not.
    anchor = int(np.argmax(rows.seconds != rows.seconds[0]))
    within = elapsed - elapsed[anchor] - (rows.seconds - rows.seconds[anchor])
    if (wrong := (within < 0) | (within >= 60)).any():
        raise table.fault(int(wrong.argmax()), column, f"does not agree with the date and time. {_EXPORT_AGAIN}")
    return replace(rows, seconds=rows.seconds + within.astype(np.int64))
