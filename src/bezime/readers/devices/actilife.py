"""ActiLife's CSV and .dat: ten lines of header, then the epochs, with or without names and time stamps."""

import re

import pyarrow.compute as pc

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import DATE_ORDERS, clock_time
from bezime.errors import InputError, counted, listed
from bezime.readers.assembly.stamped import to_days
from bezime.readers.cells import names
from bezime.readers.cells.keys import require_rows
from bezime.readers.cells.names import columns_with_role, find_column
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import holds_dates
from bezime.readers.cells.table import Table, first_cell, is_blank
from bezime.readers.containers.delimited import read_below
from bezime.readers.containers.delimited_header import top_lines
from bezime.readers.containers.encoding import as_utf8, rough_text
from bezime.readers.devices import dat
from bezime.readers.devices.preamble import RULE
from bezime.readers.devices.raw import ACTIGRAPH_TOOLS
from bezime.readers.files import Content, File
from bezime.readers.format import Format
from bezime.readers.layouts.long import read_long
from bezime.readers.layouts.series import PADDING, HeaderValue, read_series, read_start
from bezime.readers.rows import Rows

SYNONYMS = {"Axis1": "vertical axis"}

_TITLE = re.compile(
    r'(?:^|[\r\n])[-\s"\']*data (table )?file created by actigraph|\(hh:mm:ss\)[^\r\n]*\s+"?\s*download time'
)
_ROW = re.compile(r"-?\d|na\b|[a-z]{3,9}\.? \d\d?,? \d{4}", re.I)
_NAMES = re.compile(r"axis|step|activity|count|date|time|vector", re.I)
_NEXT_CELL = re.compile(r'["\t;|]|,(?! )')
_LABELS = {
    "Date Format": r".*date format (?=[dmy])",
    "Start Time": r"start time",
    "Start Date": r"start date",
    "Epoch Period": r"\w+ (?:period|length) \(hh:mm:ss\)",
    "Download Date": r"download date",
    "Mode": r".*\bmode ?=",
}
# Each bit of the mode adds a column after axis1, though not in the order of the bits.
_MODE_BITS = {"axis2": 4, "axis3": 8, "steps": 1, "hr": 2, "lux": 16, "inclinometer": 32}
_MOST_COLUMNS = 12
_EXPORT_AGAIN = "Export it from ActiLife again, with column names."


class _Header:
    def __init__(self, file: File, lines: list[str]) -> None:
        self.name = file.name
        self._fields: dict[str, HeaderValue] = {}
        for index, line in enumerate(lines):
            if RULE.match(line) and self._fields.keys() - {"Date Format"}:
                self.length = index + 1
                return
            for label, pattern in _LABELS.items():
                if match := re.match(pattern, line, re.I):
                    text = _NEXT_CELL.split(line[match.end() :].lstrip(PADDING + ":"))[0].strip()
                    self._fields[label] = HeaderValue(text, f"{file.name}, line {index + 1}")
        raise InputError(f"{file.name}: the header does not end in a line of dashes, as on line 10. {_EXPORT_AGAIN}")

    def field(self, label: str) -> HeaderValue:
        if label not in self._fields:
            raise InputError(f"{self.name}: the header, down to line {self.length}, has no {label!r}. {_EXPORT_AGAIN}")
        return self._fields[label]

    def text(self, label: str) -> str:
        return self._fields[label].text if label in self._fields else ""

    def epoch(self) -> int:
        field = self.field("Epoch Period")
        if not (match := re.fullmatch(r"(\d\d?)[:.](\d\d)[:.](\d\d)", field.text)):
            raise field.fault("is not the length of an epoch. Write it as in 00:01:00.")
        epoch = int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3])
        if not epoch:
            raise field.fault(f"marks raw acceleration. Summarise it in epochs first, with {ACTIGRAPH_TOOLS}.")
        if DAY_SECONDS % epoch or epoch == DAY_SECONDS:
            raise field.fault("does not divide the day into epochs. Export the file at another length, such as 60 s.")
        return epoch

    def start(self, file: File) -> int:
        date, time = self.field("Start Date"), self.field("Start Time")
        return read_start(file, date, time, self.date_order(date.text), self.text("Download Date"))

    def channels(self) -> list[str]:
        mode = self.field("Mode")
        if not re.fullmatch("[0-9]{1,2}", mode.text) or int(mode.text) > 63:
            raise mode.fault(f"is not a mode from 0 to 63, which would tell what the columns are. {_EXPORT_AGAIN}")
        return ["axis1", *(name for name, bit in _MODE_BITS.items() if int(mode.text) & bit)]

    def date_order(self, example: str) -> str | None:
        """The order of day and month that the header declares, if the `example` has the declared separator.

        Converters copy the declared format and then write 09-12-2017 regardless.
        """
        declared = re.match(r"([dmy])+(\W+)([dmy])+\W+([dmy])+", self.text("Date Format").lower())
        written = re.match(r"\w+(\W+)", example)
        if not declared or not written or declared[2] != written[1]:
            return None
        order = declared[1] + declared[3] + declared[4]
        return order if order in DATE_ORDERS else None


class ActiLifeCsv(Format):
    synonyms = SYNONYMS
    gives_amounts = True

    def claims(self, file: File) -> bool:
        return bool(_TITLE.search(rough_text(file.head())))

    def read(self, file: File) -> list[Rows]:
        if file.is_large():
            # A raw file runs to gigabytes, so it is refused before it is loaded.
            _Header(file, _tidy_lines(top_lines(rough_text(file.head()).encode()))).epoch()
        content = as_utf8(file, file.content())
        raw_lines = top_lines(content)
        lines = _tidy_lines(raw_lines)
        header = _Header(file, lines[:40])
        epoch = header.epoch()
        first = next((index for index in range(header.length, len(lines)) if _ROW.match(lines[index])), None)
        if first is None:
            raise InputError(f"{file.name} has no rows of data below its header. Export or copy it again.")
        above = [index for index in range(header.length, first) if lines[index]]
        named = any(_NAMES.search(lines[index]) for index in above)
        if above and not named:
            stray = HeaderValue(lines[above[0]], f"{file.name}, line {above[0] + 1}")
            raise stray.fault("is neither the column names nor an epoch. Correct or remove the line.")
        subject = subject_in_name(file.stem, epoch)
        start = sum(map(len, raw_lines[:first]))
        if not named and _runs_on(file, raw_lines[first], header):
            table = _read_dat(file, content, header, start)
            return read_series(table, subject, header.start(file), epoch, len(table))
        table = read_below(file, content, header.length, named)
        require_rows(table)
        table.names = _usual_names(table) if named else _name_columns(table, header)

        stamps = columns_with_role(table, names.DATE, names.TIME)
        if stamps:
            table.usual_date_order = header.date_order(str(first_cell(table.column(stamps[0]))))
            return read_stamped(table, subject)
        if (counts := find_column(table, names.COUNTS)) is not None:
            # A remark typed into the first column would otherwise pass for an epoch without steps, and delay the rest.
            column_numbers(table, counts, whole=True)
        body = content[start:].strip(PADDING.encode("ascii", "ignore"))
        return read_series(table, subject, header.start(file), epoch, body.count(b"\n") + 1)


def _tidy_lines(lines: list[bytes]) -> list[str]:
    return [re.sub(r"[^\S\t]+", " ", line[:500].decode(errors="ignore")).strip(PADDING) for line in lines]


def _runs_on(file: File, line: bytes, header: _Header) -> bool:
    """Whether the first line of data is as in a .dat: bare numbers, with no regard to where an epoch ends."""
    numbers = dat.numbers_in(line)
    if not all(re.fullmatch(rb"-?\d+", number) for number in numbers):
        return False
    if len(numbers) == 1:
        return bool(re.search(r"\.dat(\.\w+)?$", file.name, re.I)) and len(header.channels()) > 1
    return len(numbers) > _MOST_COLUMNS or not re.search(rb"[,;|\t]", line)


def _read_dat(file: File, content: Content, header: _Header, start: int) -> Table:
    stream, channels = dat.read_stream(file, content, start), header.channels()
    if len(stream.lines) > 1 and (layout := _layout_of_width(channels, stream.width)):
        return dat.as_table(file, stream, layout)
    has_workouts = "hr" in channels or "actitrainer" in rough_text(file.head())
    return dat.as_table(file, stream, dat.find_channels(file, stream, channels, header.epoch(), has_workouts))


def subject_in_name(stem: str, epoch: object) -> str:
    """'P01' for the names that ActiLife makes of it, such as 'P01 (2024-03-13)60sec' and 'P0160secDataTable'."""
    return re.sub(
        rf"(?<=.)(\s*\(\d{{4}}-\d\d-\d\d\).*|[ _-]?{re.escape(str(epoch))}sec(DataTable)?)$", "", stem, flags=re.I
    )


def read_stamped(table: Table, subject: str) -> list[Rows]:
    """Read epochs that have time stamps. The monitor's clock is local, even where a converter has put Z after it."""
    table.utc = False
    # The other columns are the monitor's channels, so there is no need to ask whether one holds ids.
    rows = read_long(table, subject, ids_unlikely=True)
    return list(to_days([rows], table.reading))


def _usual_names(table: Table) -> list[str]:
    """Some versions call the column of clock times 'Epoch'."""
    if columns_with_role(table, names.TIME):
        return table.names
    return ["time" if _holds_times(table, index) else name for index, name in enumerate(table.names)]


def _holds_times(table: Table, column: int) -> bool:
    return clock_time(str(first_cell(table.column(column)))) is not None


def _name_columns(table: Table, header: _Header) -> list[str]:
    channels = header.channels()
    filled = [index for index, cells in enumerate(table.cells.columns) if not pc.all(is_blank(cells)).as_py()]
    stamps = []
    if holds_dates(table.column(filled[0])):
        stamps = ["date", "time"] if filled[1:] and _holds_times(table, filled[1]) else ["timestamp"]
    if layout := _layout_of_width(channels, len(filled) - len(stamps)):
        named = dict(zip(filled, stamps + layout, strict=True))
        return [named.get(index, "") for index in range(len(table.names))]
    mode = header.field("Mode")
    raise InputError(
        f"{mode.place}: mode {mode.text} stands for {listed(channels, 7)}, but the rows have "
        f"{counted(len(filled) - len(stamps), 'column')} of values. {_EXPORT_AGAIN}"
    )


def _layout_of_width(channels: list[str], width: int) -> list[str] | None:
    """The columns of a row that holds one epoch. ActiLife may spread the inclinometer over four, and add a last one."""
    layouts = [channels, channels[:-1] + dat.POSTURES] if "inclinometer" in channels else [channels]
    if {"axis2", "axis3"} & set(channels):
        layouts += [[*layout, "vector magnitude"] for layout in layouts]
    return next((layout for layout in layouts if len(layout) == width), None)
