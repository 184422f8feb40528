"""What Fitabase's exports have that other tables do not: an id within the file's name, and American dates."""

import re
from pathlib import Path

from bezime.errors import listed
from bezime.readers.cells.table import Table, first_cell
from bezime.readers.devices.columns import columns_called
from bezime.readers.format import TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.options import Reading
from bezime.readers.rows import Rows

_FILE_NAME = re.compile(r"(.+)_(?:\d*minute|hourly)Steps(?:Narrow|Wide)?_\d{8}_\d{8}(?: ?\(\d+\))?", re.I)
# Any file of an export: one person's, or with "merged" everyone's.
_ANY_FILE = re.compile(
    r"(?:(?P<owner>.+)_)?(?P<kind>(?:daily|hourly|\d*minute|sleep|weight)[a-z]+|heartrate_\w+?)_(?:merged|\d{8}_\d{8}).*",
    re.I,
)
_STEPS = (re.compile(r"\d*minuteSteps(?:Narrow|Wide)?", re.I), re.compile("hourlySteps", re.I))
_STAMP = re.compile(r"[1-9]\d?/[1-9]\d?/\d{4} [1-9]\d?:\d\d:\d\d [AP]M", re.I)
_STAMP_COLUMNS = ("activityminute", "activityhour")
_SYNONYMS = {
    "ActivityMinute": "timestamp",
    "ActivityHour": "timestamp",
    "ActivityDate": "date",
    "ActivityDay": "date",
    "StepTotal": "steps",
}


class Fitabase(TableFormat):
    synonyms = _SYNONYMS
    takes_pieces = True
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        """Either sign is enough, since people rename the files and the columns."""
        return bool(_FILE_NAME.fullmatch(stem) or columns_called(table, *_STAMP_COLUMNS))

    def read(self, table: Table, stem: str) -> list[Rows]:
        table.usual_date_order = _date_order(table)
        hour_column = min(columns_called(table, "activityhour"), default=None)
        return read_any_layout(table, _subject_in_name(stem), hour_column)

    def choose_files(self, paths: list[Path], reading: Reading) -> list[Path]:
        """An export has the same steps by the minute, the hour and the day, beside calories, sleep and more."""
        parts = {path: match for path in paths if (match := _ANY_FILE.fullmatch(path.name))}
        finest: dict[str | None, re.Pattern[str]] = {}
        for steps in reversed(_STEPS):
            finest |= {it["owner"]: steps for it in parts.values() if steps.fullmatch(it["kind"])}
        extras = [
            path
            for path, it in parts.items()
            if it["owner"] in finest and not finest[it["owner"]].fullmatch(it["kind"])
        ]
        if extras:
            names = listed((path.name for path in extras), 3)
            reading.note(
                f"Skipped {names}: of Fitabase's export, only the finest steps are read.", str(paths[0].parent)
            )
        return [path for path in paths if path not in set(extras)]


def _subject_in_name(stem: str) -> str:
    """'P01' for P01_minuteStepsNarrow_20240301_20240331."""
    match = _FILE_NAME.fullmatch(stem)
    return match[1] if match else stem


def _date_order(table: Table) -> str | None:
    """Month first, unless the stamps have been respelled: a spreadsheet may have turned them about too."""
    stamps = (str(first_cell(table.top(index))) for index in columns_called(table, *_STAMP_COLUMNS))
    return "mdy" if any(map(_STAMP.fullmatch, stamps)) else None
