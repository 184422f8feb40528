"""Google Health's steps_YYYY-MM-DD.csv, in which a Takeout has a month of Fitbit's steps in UTC."""

import re
from dataclasses import replace
from pathlib import Path

from bezime.readers.cells.kinds import read_sources
from bezime.readers.cells.names import plain_name
from bezime.readers.cells.table import Table
from bezime.readers.folders.homes import subject_of_export
from bezime.readers.folders.names import is_export_root
from bezime.readers.format import TableFormat
from bezime.readers.layouts.interval_table import spread_rows
from bezime.readers.layouts.intervals import EPOCH_SECONDS
from bezime.readers.layouts.long import read_long_by
from bezime.readers.layouts.times import find_time_columns
from bezime.readers.rows import Rows

_FILE_NAME = re.compile(r"(?P<subject>.*?)[ _-]*(?<![a-z])steps_\d{4}-\d\d-\d\d( ?\(\d+\))?", re.I)


class GoogleHealth(TableFormat):
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        if not _FILE_NAME.fullmatch(stem):
            return False
        names = set(map(plain_name, filter(None, table.names)))
        # The first exports had no column of sources, and only their folders tell them from anyone's table.
        exported = "datasource" in names or any(map(is_export_root, Path(table.name).absolute().parts))
        return exported and names - {"datasource"} == {"timestamp", "steps"}

    def read(self, table: Table, stem: str) -> list[Rows]:
        subject = _FILE_NAME.sub(r"\g<subject>", stem) or subject_of_export(Path(table.name), table.reading) or stem
        rows, times = read_long_by(table, subject, *find_time_columns(table), ids_unlikely=True)
        rows = replace(rows, sources=read_sources(table, used=()))
        if not (rows.seconds % EPOCH_SECONDS).any():
            return [rows]
        # A phone's rows come whenever it reports, and do not say how long their steps took.
        table.note("Rows that are not on a whole minute were added to the minute that they fall in.")
        return [spread_rows(table, rows, starts=times, ends=times)]
