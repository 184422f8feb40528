"""From files or a DataFrame to an Activity."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing

import pandas as pd

from bezime.data.activity import Activity
from bezime.data.ids import id_key
from bezime.errors import listed
from bezime.progress import progress_bar
from bezime.readers.assembly.gathering import Gathering
from bezime.readers.assembly.recording import assemble
from bezime.readers.cells.dates import UndecidedDatesError
from bezime.readers.containers import arrays
from bezime.readers.containers.frame import read_frame
from bezime.readers.dispatch import read_file, read_table
from bezime.readers.files import File
from bezime.readers.finding import PathLike, find_files
from bezime.readers.options import MAX_GIGABYTES, Options, Reading, option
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
    time_zone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    keep_negative: bool = False,
    max_gigabytes: float = MAX_GIGABYTES,
) -> Activity:
    """Read activity from devices' exports, or from a table with a row per epoch (long) or per subject and day (wide).

    Most files need no option. Where one is ambiguous, the error names the option that settles it.

    Args:
        source: A file, a folder, a list of either, or a DataFrame. Files may be delimited text (gzipped or not),
            Parquet, Excel, Stata or SAS transport, or any of the devices' exports in docs/data-formats.md.
            A file without an id column is one subject, named for the file.
        value: The column to read. By default steps, else the vertical axis's counts, else the only other numbers.
        id_column: The column of subjects' ids.
        time_column: The column of time stamps, or of clock times.
        date_column: The column of dates or day numbers.
        measure: What the values are, such as "counts". By default from the column's name, else the file's.
        epoch_seconds: The length of the source's epochs, where its times or column names do not show it.
        date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2024.
        time_zone: Such as "Europe/Paris": the local clock, for time stamps in UTC.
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
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        keep_negative=keep_negative,
        max_gigabytes=max_gigabytes,
    )
    reading = start_reading(options)
    with closing(Gathering(reading)) as gathering:
        if isinstance(source, pd.DataFrame):
            gathering.add(read_table(read_frame(source, reading), stem="0"))
        else:
            files = find_files(source, reading)
            # An array needs no assembling, and stays on disk.
            if len(files) == 1 and arrays.recognises(files[0]):
                return arrays.read(files[0])
            _read_files(files, gathering, reading)
        if time_zone is not None and not reading.used_time_zone:
            reading.note(f"{option('time_zone')} was not used: it moves only time stamps in UTC, with a row for each.")
        return Activity(assemble(gathering, reading))


def _read_files(files: list[File], gathering: Gathering, reading: Reading) -> None:
    if len(files) == 1:
        read_file(files[0], gathering)
        return
    named_for_subject: set[int] = set()

    def read_one(position: int) -> None:
        gathering.begin_file(position)
        read_file(files[position], gathering)
        if gathering.file_ids == {id_key(files[position].stem)}:
            named_for_subject.add(position)
        bar.update(1)

    with progress_bar(len(files), "Reading files", shown=True) as bar:
        undecided = []
        for position in range(len(files)):
            try:
                read_one(position)
            except UndecidedDatesError:
                undecided.append(position)
        # By now a later file may have shown whether the day or the month comes first.
        for position in undecided:
            read_one(position)
    stems = Counter(files[position].stem for position in sorted(named_for_subject))
    if shared := [repr(stem) for stem, count in stems.items() if count > 1]:
        reading.note(f"Files that share a name ({listed(shared)}) were taken to be of the same subject.")
