"""GENEActiv's CSV of epochs: a hundred lines of header, then twelve columns without names."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import clock_time, possible_days
from bezime.errors import InputError, counted
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.table import Table
from bezime.readers.containers.delimited import read_below
from bezime.readers.containers.encoding import as_utf8, rough_text
from bezime.readers.devices.columns import as_if_given, value_options
from bezime.readers.devices.preamble import Preamble, find_epochs, text_lines
from bezime.readers.devices.raw import GENEACTIV_TOOLS, raw_acceleration
from bezime.readers.files import Content, File
from bezime.readers.format import Format
from bezime.readers.layouts.long import read_long
from bezime.readers.rows import Rows, StampedRows

_TITLE = re.compile(r'device type[\s"]*[,;\t|][\s"]*geneactiv')
_STAMP = re.compile(r"(?P<date>\d+[-/.]\d+[-/.]\d+)[ T]+(?P<time>\d\d?:\d\d(?::\d\d)?)(?:[:.]\d{1,6})?", re.I)
_OWN_STAMP = re.compile(r'[\r\n]"?[\d-]{10} \d\d:\d\d:\d\d:')
_COLUMN_NAMES = re.compile(r'[\r\n,;\t]"?(date_?time|time(_?stamp)?|ts)"?[,;\t]')
_MILLISECONDS = r"^(?P<stamp>.*\d:\d\d:\d\d)[:.](?P<milliseconds>\d{3})\s*$"
_NAMES = ["timestamp", "x", "y", "z", "lux", "button", "temperature", "svm", "x sd", "y sd", "z sd", "peak lux"]
_RAW_WIDTH = 7


class GeneactivCsv(Format):
    gives_amounts = True

    def claims(self, file: File) -> bool:
        """Not a table with column names and ordinary time stamps, which needs no format of its own."""
        head = rough_text(file.head())
        return bool(_TITLE.search(head) and (_OWN_STAMP.search(head) or not _COLUMN_NAMES.search(head)))

    def read(self, file: File) -> list[Rows]:
        # A raw file runs to gigabytes, so it is refused before it is loaded if its head shows a whole row.
        _refuse_raw(file, find_epochs(rough_text(file.head()).splitlines()[:-1], _is_epoch))
        content = _as_text(file, file.content())
        if (preamble := find_epochs(text_lines(content), _is_epoch)) is None:
            raise InputError(f"{file.name} has no rows with time stamps below its header. Export or copy it again.")
        _refuse_raw(file, preamble)
        table = read_below(file, content, len(preamble.lines), named=False, decode=_as_text)
        if len(table.names) < len(_NAMES) or any(
            cells.null_count < len(table) for cells in table.cells.columns[len(_NAMES) :]
        ):
            raise InputError(
                f"{table.place(0)}: the rows have {counted(len(table.names), 'column')}, where GENEActiv's epochs "
                "have 12. Convert the recording to epochs again, or replace the header by a line of column names."
            )
        table.names = _NAMES + [""] * (len(table.names) - len(_NAMES))
        require_rows(table)
        drift = _cut_milliseconds(table)
        chosen = value_options(table, _NAMES.index("svm"), "svm")
        if chosen and (frequency := _setting(preamble, "measurement frequency")):
            table.note(
                f"The values are sums of vector magnitudes over samples at {frequency[:20]}. Recordings at another "
                "frequency are on another scale."
            )
        with as_if_given(table.reading, **chosen):
            rows = read_long(table, file.stem, ids_unlikely=True)
        return [_from_their_starts(table, replace(rows, seconds=rows.seconds + drift), preamble)]


def _as_text(file: File, content: Content) -> Content:
    """The device pads the values in its header with NUL, which would pass for damage."""
    head = content[:4096]
    if b"\0" in head and b"geneactiv" in head.lower():
        content = head.replace(b"\0", b" ") + content[4096:]
    return as_utf8(file, content)


def _is_epoch(cells: list[str]) -> bool:
    return bool(_STAMP.fullmatch(cells[0]))


def _refuse_raw(file: File, preamble: Preamble | None) -> None:
    if preamble is not None and len(preamble.first_epoch) == _RAW_WIDTH:
        raise raw_acceleration(file.name, GENEACTIV_TOOLS)


def _setting(preamble: Preamble, label: str) -> str:
    return next((".".join(cells[1:]) for cells in preamble.lines if cells and cells[0].lower() == label), "")


def _cut_milliseconds(table: Table) -> np.ndarray:
    """Cut the milliseconds off stamps such as 08:00:00:500. Return the seconds to add to keep rows evenly spaced."""
    parts = pc.extract_regex(table.column(0), _MILLISECONDS)
    stamps = pc.coalesce(pc.struct_field(parts, "stamp"), table.column(0))
    table.replace_column(0, stamps)
    milliseconds = pc.struct_field(parts, "milliseconds").cast(pa.int64()).fill_null(0).to_numpy()
    return (milliseconds - milliseconds[0] + 500) // 1000


def _from_their_starts(table: Table, rows: StampedRows, preamble: Preamble) -> StampedRows:
    """Move each stamp from the end of its epoch, where the maker's manual puts it, to the start.

    The stamps stay if the recording starts at the first of them, which then cannot be an end.
    """
    steps = np.diff(np.unique(rows.seconds))
    epoch = table.reading.options.epoch_seconds or (int(np.median(steps)) if steps.size else 0)
    start = _STAMP.fullmatch(_setting(preamble, "start time"))
    if start and (clock := clock_time(start["time"])):
        starts = [day * DAY_SECONDS + clock[0] for day in possible_days(start["date"]).values()]
        if any(-epoch < rows.seconds.min() - second < epoch - 1 for second in starts) or rows.seconds.min() in starts:
            return rows
    if epoch:
        table.note("Each time stamp was taken as the end of its epoch, as GENEActiv's manual says.")
    return replace(rows, seconds=rows.seconds - epoch)
