"""Actiwatch's .AWD: seven lines of header, then a line of counts for each epoch."""

import re

import numpy as np
import pyarrow as pa

from bezime.errors import InputError, listed
from bezime.readers.cells.table import Table
from bezime.readers.cells.times import clock_time
from bezime.readers.containers.delimited import note_open_end
from bezime.readers.containers.encoding import as_utf8, rough_text
from bezime.readers.files import File
from bezime.readers.format import Format
from bezime.readers.layouts.series import PADDING, Field, read_series, read_start
from bezime.readers.options import option
from bezime.readers.rows import Rows

_EPOCH_CODES = {"81": 2, "C1": 5, "C2": 10, "1": 15, "2": 30, "4": 60, "8": 120, "20": 300}
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_DATE = re.compile(r"\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{2,5}")
# Counts, then light or another channel with either decimal mark, then M if the wearer pressed the button.
_EPOCH = re.compile(r'(-?\d{1,9}|NA)(?:[\s,;|"]+-?\d+(?:[.,;|\t"]+\d+)?)?[\s,;|"]*M?', re.I | re.A)


class Awd(Format):
    def claims(self, file: File) -> bool:
        return _date_line(_lines(rough_text(file.head()))) is not None

    def read(self, file: File) -> list[Rows]:
        content = as_utf8(file, file.content())
        lines, name = _lines(str(content, "utf-8")), file.name

        def field(index: int) -> Field:
            return Field(lines[index], f"{name}, line {index + 1:,}")

        if (date := _date_line(lines)) is None:
            raise InputError(f"{name}: the start date and time, on lines 2 and 3, are garbled. Export the file again.")
        filled = np.array([index for index in range(date + 6, len(lines)) if lines[index]])
        if not filled.size:
            raise InputError(f"{name} has no counts below its seven lines of header. Export or copy it again.")
        if _EPOCH.fullmatch(lines[date + 5]):
            raise field(date + 5).fault(
                "stands where the header should end with the wearer's sex. Restore its seven lines."
            )
        start = read_start(file, field(date), field(date + 1))
        epoch = _EPOCH_CODES.get(lines[date + 2].upper().lstrip("0")) or file.reading.options.epoch_seconds
        if epoch is None:
            raise field(date + 2).fault(
                f"is not one of the codes for an epoch ({listed(_EPOCH_CODES, 8)}). Give {option('epoch_seconds')}."
            )
        counts = []
        for index in filled.tolist():
            if not (match := _EPOCH.fullmatch(lines[index])):
                raise field(index).fault("is not an epoch's counts. Correct it, or write NA if they are unknown.")
            counts.append(match[1].upper())
        note_open_end(file, content)
        cells = pa.table({"counts": counts})
        table = Table(name, ["counts"], cells, lambda row: f"{name}, line {filled[row] + 1:,}", file.reading)
        return read_series(table, file.stem, start, epoch, int(np.ptp(filled)) + 1)


def _lines(text: str) -> list[str]:
    return [line.strip(PADDING) for line in _LINE_END.split(text)]


def _date_line(lines: list[str]) -> int | None:
    """Where a date, a time and a short code follow one another. The name above them may be blank."""
    for index, (date, time, code) in enumerate(zip(lines[:5], lines[1:], lines[2:], strict=False)):
        if _DATE.fullmatch(date) and clock_time(time) and re.fullmatch(r"\w{0,3}", code):
            return index
    return None
