"""Actiwatch's .AWD and Actical's .AWC: a header with a value on each line, then a line of counts for each epoch.

Both headers begin with the name, start date, start time, epoch's code, age, serial number and sex. That of an .AWC
goes on with the height, the weight and two lines about the device, all of which look like counts.
"""

import re

import numpy as np
import pyarrow as pa

from bezime.data.grid.written import clock_time
from bezime.errors import InputError, listed
from bezime.readers.cells.table import Table
from bezime.readers.containers.delimited import note_open_end
from bezime.readers.containers.encoding import as_utf8, rough_text
from bezime.readers.files import File
from bezime.readers.format import Format
from bezime.readers.layouts.series import PADDING, HeaderValue, read_series, read_start
from bezime.readers.options import option
from bezime.readers.rows import Rows

_EPOCH_CODES = {"81": 2, "C1": 5, "C2": 10, "1": 15, "2": 30, "4": 60, "8": 120, "20": 300}
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_DATE = re.compile(r"\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{2,5}")
# Counts, then light or another channel with either decimal mark, then M if the wearer pressed the button.
_AWD_EPOCH = re.compile(r'(?P<counts>-?\d{1,9}|NA)(?:[\s,;|"]+-?\d+(?:[.,;|\t"]+\d+)?)?[\s,;|"]*M?', re.I | re.A)
# Counts, then steps if they were recorded, which are whole but may be written 31.0.
_AWC_EPOCH = re.compile(
    r'(?P<counts>-?\d{1,9}|NA)(?:[\s,;|"]+(?P<steps>\d{1,9}|NA)(?:[.,;|\t"]+0+)?)?[\s,;|"]*M?', re.I | re.A
)
# Where each line of the header is, counted from the start date's.
_TIME, _CODE, _SERIAL, _SEX, _AWD_END, _AWC_END = 1, 2, 4, 5, 6, 10


class Awd(Format):
    gives_amounts = True

    def claims(self, file: File) -> bool:
        return _date_line(_lines(rough_text(file.head()))) is not None

    def read(self, file: File) -> list[Rows]:
        content = as_utf8(file, file.content())
        lines, name = _lines(str(content, "utf-8")), file.name

        def field(index: int) -> HeaderValue:
            return HeaderValue(lines[index], f"{name}, line {index + 1:,}")

        if (date := _date_line(lines)) is None:
            raise InputError(f"{name}: the start date and time, on lines 2 and 3, are garbled. Export the file again.")
        is_actical = _is_actical(file, lines[date:])
        end, length, pattern = (_AWC_END, "eleven", _AWC_EPOCH) if is_actical else (_AWD_END, "seven", _AWD_EPOCH)
        filled = np.array([index for index in range(date + end, len(lines)) if lines[index]])
        if not filled.size:
            raise InputError(f"{name} has no counts below its {length} lines of header. Export or copy it again.")
        if pattern.fullmatch(lines[date + _SEX]):
            where = "have" if is_actical else "end with"
            raise field(date + _SEX).fault(
                f"stands where the header should {where} the wearer's sex. Restore its {length} lines."
            )
        if is_actical and lines[date + end] and "" in lines[date + end : min(date + end + 5, filled[-1])]:
            raise field(date + end).fault(
                "could be part of the header or an epoch, since an empty line follows. Restore its eleven lines."
            )
        start = read_start(file, field(date), field(date + _TIME))
        epoch = _EPOCH_CODES.get(lines[date + _CODE].upper().lstrip("0")) or file.reading.options.epoch_seconds
        if epoch is None:
            raise field(date + _CODE).fault(
                f"is not one of the codes for an epoch ({listed(_EPOCH_CODES, 8)}). Give {option('epoch_seconds')}."
            )
        epochs = []
        for index in filled.tolist():
            if not (match := pattern.fullmatch(lines[index].upper())):
                raise field(index).fault("is not an epoch's counts. Correct it, or write NA if they are unknown.")
            epochs.append(match)
        note_open_end(file, content)
        columns = {channel: [match[channel] for match in epochs] for channel in pattern.groupindex}
        cells = pa.table({channel: values for channel, values in columns.items() if any(values)})
        table = Table(name, cells.column_names, cells, lambda row: f"{name}, line {filled[row] + 1:,}", file.reading)
        return read_series(table, file.stem, start, epoch, int(np.ptp(filled)) + 1)


def _lines(text: str) -> list[str]:
    return [line.strip(PADDING) for line in _LINE_END.split(text)]


def _date_line(lines: list[str]) -> int | None:
    """Where a date, a time and a short code follow one another. The name above them may be blank."""
    for index, (date, time, code) in enumerate(zip(lines[:5], lines[1:], lines[2:], strict=False)):
        if _DATE.fullmatch(date) and clock_time(time) and re.fullmatch(r"\w{0,3}", code):
            return index
    return None


def _is_actical(file: File, lines: list[str]) -> bool:
    """By the file's ending, or else by an Actical's serial number or the empty line that closes its header."""
    if re.search(r"\.awc(\.\w+)?$", file.name, re.I):
        return True
    has_serial = len(lines) > _SERIAL and bool(re.fullmatch(r"B\w{6}", lines[_SERIAL], re.I))
    has_gap = [bool(line) for line in lines[_AWC_END - 1 : _AWC_END + 2]] == [True, False, True]
    return has_serial and has_gap if re.search(r"\.awd(\.\w+)?$", file.name, re.I) else has_serial or has_gap
