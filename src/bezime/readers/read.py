"""From files or a DataFrame to an Activity."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from bezime.data.activity import Activity
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.assembly.recording import assemble
from bezime.readers.cells.where import report_where
from bezime.readers.containers import arrays
from bezime.readers.containers.frame import read_frame
from bezime.readers.dispatch import read_file, read_table
from bezime.readers.file_names import NotDatesError, find_owners
from bezime.readers.files import File
from bezime.readers.finding import PathLike, find_files
from bezime.readers.many_files import read_files
from bezime.readers.options import MAX_GIGABYTES, Options, Reading, TimeZones, option
from bezime.readers.registry import FORMATS, start_reading

# Programs that add a format import FORMATS from here.
__all__ = ["FORMATS", "read"]


def read(
    source: PathLike | Iterable[PathLike] | pd.DataFrame,
    *,
    value: str | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    date_column: str | None = None,
    measure: str | None = None,
    epoch_seconds: int | None = None,
    date_order: str | None = None,
    time_zone: TimeZones | None = None,
    utc: bool | None = None,
    where: Mapping[str, Any] | None = None,
    absent: str | None = None,
    cumulative: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep_negative: bool = False,
    max_gigabytes: float = MAX_GIGABYTES,
) -> Activity:
    """Read activity from devices' exports, or from a table with a row per epoch (long) or per subject and day (wide).

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Args:
        source: A file, a folder, a zip archive, a list of those, or a DataFrame. Files may be delimited text, Parquet
            (partitioned too), Excel, Stata, SPSS or SAS, or a device's export, and may be packed by gzip, bzip2 or xz.
            A file without an id column is one subject, named for the file.
        value: The column to read. By default steps, else the vertical axis's counts, else the only other numbers.
        id_column: The column of subjects' ids.
        time_column: The column of time stamps, or of clock times.
        date_column: The column of dates or day numbers.
        measure: What the values are, such as "counts". By default from the column's name, else the file's.
        epoch_seconds: The length of the source's epochs, where its times or column names do not show it.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2024.
        time_zone: Such as "Europe/Paris": the local clock, for time stamps in UTC. A dictionary or a Series gives a
            zone for each id.
        utc: Whether the time stamps are in UTC. By default, their marks, column's name or format tell.
        where: Keep only the rows with these values, as in `{"type": "steps"}`. A list gives several for one column.
        absent: "zero" if the export leaves out epochs without activity, which then are zeros on days with any row.
            By default they are "missing", except in formats that never write a zero.
        cumulative: Whether the values are a running total. By default, values that look like one are refused.
        decimal: "." or ",", for numbers such as 1,234.
        encoding: Of text that is not UTF-8 and has no byte-order mark.
        sheet: The name of the Excel sheet.
        keep_negative: Take negative values as measurements rather than as error codes.
        max_gigabytes: The most that a file may unpack to, or the activity take. What goes to scratch files may be
            larger, if it is at most 50 times what it was made from.
    """
    options = Options(
        value=value,
        id_column=id_column,
        time_column=time_column,
        date_column=date_column,
        measure=measure,
        epoch_seconds=epoch_seconds,
        date_order=date_order,
        time_zone=time_zone,
        utc=utc,
        where=where,
        absent=absent,
        cumulative=cumulative,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        keep_negative=keep_negative,
        max_gigabytes=max_gigabytes,
    )
    reading = start_reading(options)
    if isinstance(source, pd.DataFrame):
        return _gather(lambda gathering: gathering.add(read_table(read_frame(source, reading), stem="0")), reading)
    files = find_files(source, reading)
    # An array needs no assembling, and stays on disk.
    if len(files) == 1 and arrays.recognises(files[0]):
        return arrays.read(files[0])
    if len(files) == 1:
        return _gather(lambda gathering: read_file(files[0], gathering), reading)
    return _read_several(files, reading)


def _read_several(files: list[File], reading: Reading) -> Activity:
    """Dates in files' names are first taken for dates. If the rows show otherwise, start again with them as ids."""
    fresh = reading.trial()
    fresh.adopt(reading)
    try:
        return _gather(lambda gathering: read_files(files, find_owners(files), gathering, reading), reading)
    except NotDatesError:
        for file in files:
            file.reading = fresh
        owners = find_owners(files, by_dates=False)
        return _gather(lambda gathering: read_files(files, owners, gathering, fresh), fresh)


def _gather(add_rows: Callable[[Gathering], None], reading: Reading) -> Activity:
    with closing(Gathering(reading)) as gathering:
        add_rows(gathering)
        report_where(reading)
        days = gathering.days()
        _note_unused_options(reading)
        return Activity(assemble(days, gathering.scratch, reading))


def _note_unused_options(reading: Reading) -> None:
    reasons = {
        "time_zone": f"it moves only time stamps in UTC, with a row for each. {option('utc')} says that they are",
        "utc": "it is about time stamps, with a row for each",
        "absent": "it is about epochs without a row, and a wide table has a cell for each",
    }
    for name, reason in reasons.items():
        if getattr(reading.options, name) is not None and name not in reading.used:
            reading.note(f"{option(name)} was not used: {reason}.")
