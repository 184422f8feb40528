"""Google Fit in a Takeout: a table of quarter hours for each day, and streams of intervals in JSON."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bezime.data.ids import id_key
from bezime.data.recordings.values import as_floats, is_observed
from bezime.errors import InputError, listed
from bezime.readers.cells.names import DATE, ID, STEPS, TIME, columns_with_role, plain_name
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.stamps import read_moments
from bezime.readers.cells.table import Table, first_cell, quoted
from bezime.readers.cells.where import select_rows
from bezime.readers.containers.encoding import parse_json, rough_text
from bezime.readers.devices.columns import require_steps
from bezime.readers.files import File, parsing
from bezime.readers.folders.homes import subject_of_export
from bezime.readers.format import Format, TableFormat
from bezime.readers.layouts.interval_checks import checked
from bezime.readers.layouts.intervals import between, to_minutes, with_zeros
from bezime.readers.layouts.long import read_long
from bezime.readers.options import option
from bezime.readers.rows import Rows

MERGED_STREAMS = ("estimated_steps", "merge_step_deltas")
"""The streams in which Google has settled between devices. The first is what the app shows."""

_DAY_FILE = re.compile(r"(?P<subject>.*?)[ _-]*(?P<date>\d{4}-\d\d-\d\d)( ?\(\d+\))?")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?P<as_exported>:\d\d\.000(Z|[+-]\d\d:\d\d))?")
_OWN_COLUMNS = {"moveminutescount", "heartpoints", "heartminutes"}
_OWN_FOLDER = re.compile(r"daily (activity metrics|aggregations)", re.I)
# Google gives the others a unit, as in 'Distance (m)'.
_NOT_STEPS = re.compile(
    r".*(\(.+\)|time|minutes|points|position|location|source|mode|system|method|meal|sleep).*|", re.I
)
_OPENING = re.compile(r'\{\s*"data (source|points)"\s*:')
_STREAM = re.compile(r'"data source"\s*:\s*"([^"]*)"')
_STEPS = "com.google.step_count.delta"
_OWN_NAME = re.compile(r"(derived|raw)_com\.google.*", re.I)


class GoogleFitDay(TableFormat):
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        names = [plain_name(name) for name in table.names]
        if not {"starttime", "endtime"} <= set(names) or columns_with_role(table, DATE, TIME[:3]):
            return False
        time = _TIME_OF_DAY.match(str(first_cell(table.top(names.index("starttime")))))
        if not time or time["as_exported"]:
            return bool(time)
        # A spreadsheet may have respelled the times, but anyone's table can have a date in its name.
        is_googles = not _OWN_COLUMNS.isdisjoint(names) or _OWN_FOLDER.fullmatch(Path(table.name).parent.name)
        return bool(is_googles and _DAY_FILE.fullmatch(stem)) and not columns_with_role(table, ID)

    def read(self, table: Table, stem: str) -> list[Rows]:
        if not (name := _DAY_FILE.fullmatch(stem)):
            raise InputError(
                f"{table.name} is one of Google Fit's days, whose date is only in the file's name. "
                "Name it as it was exported, as in 2024-03-13.csv."
            )
        # A day has columns only for what was recorded on it.
        if not columns_with_role(table, STEPS):
            _refuse_translated_steps(table)
            table.add_column("Step count", pa.nulls(len(table), pa.string()))
        table.add_column("date", pa.repeat(name["date"], len(table)))
        # These times are local even if their offset is zero, as it is in London in winter.
        table.utc = False
        subject = name["subject"] or subject_of_export(Path(table.name), table.reading) or stem
        rows = read_long(table, subject, ids_unlikely=True)
        table.reading.used.add("absent")
        recorded = is_observed(rows.values)
        if not recorded.any():
            table.note("Google Fit recorded nothing on this day, so it is missing.")
        elif not recorded.all() and table.reading.options.absent != "missing":
            rows.values[~recorded] = 0
            table.reading.note(
                "Google Fit leaves a cell empty where it counted nothing. On days with any steps these were taken as "
                "zero, though the phone may have been left behind. "
                f"To keep them missing, give {option('absent', 'missing')}."
            )
        return [rows]


def _refuse_translated_steps(table: Table) -> None:
    """Refuse a day whose steps may be under a name in another language. It would pass for a day without any."""
    unknown = [
        repr(name)
        for column, name in enumerate(table.names)
        if not _NOT_STEPS.fullmatch(name) and table.column(column).null_count < len(table)
    ]
    if unknown and table.reading.options.value is None:
        raise InputError(
            f"{table.name} is one of Google Fit's days, and has no column 'Step count', but has {listed(unknown)}. "
            f"If the steps are there in another language, rename the column, or name it with {option('value')} and "
            f"give {option('measure', 'steps')}."
        )


class GoogleFitStream(Format):
    gives_amounts = True

    def claims(self, file: File) -> bool:
        head = file.head()
        return b"{" in head[:256] and bool(_OPENING.search(rough_text(head)))

    def read(self, file: File) -> list[Rows]:
        require_steps(file, "intVal")
        table = _read_points(file)
        select_rows(table)
        if not len(table):
            return []
        subject = _OWN_NAME.sub("", file.stem).strip(" _-") or subject_of_export(file.path, file.reading) or file.stem
        subjects = np.zeros(len(table), np.int32)
        starts, ends = read_moments(table, 0, subjects), read_moments(table, 1, subjects)
        amounts = as_floats(column_numbers(table, 2).compacted(file.reading))
        measure = file.reading.options.measure or "steps"
        intervals = between(table, starts, ends, amounts, measure, [id_key(subject)], subjects)
        typed_in = np.array(["user_input" in origin for origin in table.column(3).to_pylist()])
        return with_zeros(to_minutes(checked(intervals.leave_out(typed_in, "that were entered by hand"))), file.reading)


def stream_of(file: File) -> str:
    """The last part of the stream's name. The file's own name does not tell, since Takeout cuts it short."""
    found = _STREAM.search(rough_text(file.head()))
    return found[1].rpartition(":")[2] if found else ""


def _read_points(file: File) -> Table:
    name = file.name

    def place(row: int) -> str:
        return f"{name}, data point {row + 1:,}"

    rows = []
    for point in _points(file):
        match point:
            case {
                "starttimenanos": str(start),
                "endtimenanos": str(end),
                "fitvalue": [{"value": {"intval": str(steps)}}],
            } if re.fullmatch(r"[0-9]{10,19} [0-9]{10,19}", f"{start} {end}"):
                rows.append((_seconds(start), _seconds(end), steps, str(point.get("origindatasourceid", ""))))
            case _:
                raise InputError(f"{place(len(rows))}: {quoted(point)} has no start, end and steps. Export it again.")
    if not rows:
        raise InputError(f"{name} has no data points. Leave it out, or export it again.")
    names = ["startTimeNanos", "endTimeNanos", "intVal", "originDataSourceId"]
    kinds = pa.timestamp("s"), pa.timestamp("s"), pa.string(), pa.string()
    with parsing(name, "JSON"):
        columns = [pa.array(cells, kind) for cells, kind in zip(zip(*rows, strict=True), kinds, strict=True)]
    return Table(name, names, pa.table(columns, names), place, file.reading, utc=True)


def _seconds(nanoseconds: str) -> int:
    return round(int(nanoseconds) / 10**9)


def _points(file: File) -> list[Any]:
    match parse_json(file):
        case {"data source": str(stream), "data points": list(points)}:
            if _STEPS not in stream.lower() or not stream.lower().endswith(MERGED_STREAMS):
                raise InputError(
                    f"{file.name} holds Google Fit's stream {stream[:200]!r}, not its merged steps. Give the file "
                    f"whose 'Data Source' ends in {MERGED_STREAMS[0]}, or the whole folder."
                )
            return points
    raise InputError(f"{file.name} lacks Google Fit's 'Data Source' or 'Data Points'. Export it again.")
