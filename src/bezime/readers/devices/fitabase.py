"""What Fitabase's exports have that other tables do not: an id within the file's name, and American dates."""

import re

from bezime.readers.cells.names import plain_name
from bezime.readers.cells.table import Table, first_cell

_FILE_NAME = re.compile(r"(.+)_(?:\d*minute|hourly)Steps(?:Narrow|Wide)?_\d{8}_\d{8}(?: ?\(\d+\))?", re.I)
_STAMP = re.compile(r"[1-9]\d?/[1-9]\d?/\d{4} [1-9]\d?:\d\d:\d\d [AP]M", re.I)


def subject_in_name(stem: str) -> str | None:
    """'P01' for P01_minuteStepsNarrow_20240301_20240331."""
    match = _FILE_NAME.fullmatch(stem)
    return match[1] if match else None


def date_order(table: Table) -> str | None:
    """Month first, unless the stamps have been respelled: a spreadsheet may have turned them about too."""
    columns = (
        index for index, name in enumerate(table.names) if plain_name(name) in ("activityminute", "activityhour")
    )
    return "mdy" if any(_STAMP.fullmatch(str(first_cell(table.column(index)))) for index in columns) else None
