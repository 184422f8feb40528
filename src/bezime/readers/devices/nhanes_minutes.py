"""PhysioNet's minutes of NHANES 2011-14: a row for each participant and day, and a file for each measure."""

import re

from bezime.readers.cells.table import Table
from bezime.readers.devices.columns import as_if_given, column_called
from bezime.readers.format import TableFormat
from bezime.readers.layouts.any_layout import read_any_layout
from bezime.readers.rows import Rows

_SYNONYMS = {"PAXDAYM": "day", "PAXDAYWM": "dow"}
# By a word of the file's name, as in nhanes_1440_AC. Each of seven algorithms has a file of steps.
_MEASURES = {
    r"[a-z]*steps": "steps",
    # Not "counts", whose usual screen would take the wrist's larger numbers for a faulty monitor.
    "ac": "wrist counts",
    "log10ac": "log10 wrist counts",
    "paxmtsm": "mims",
    "log10paxmtsm": "log10 mims",
    "paxpredm": "wear state",
    "paxflgsm": "quality flag",
}


class NhanesMinutes(TableFormat):
    synonyms = _SYNONYMS
    takes_pieces = True
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        has_columns = (
            column_called(table, "paxdaym") is not None and column_called(table, "min0001", "min1") is not None
        )
        return has_columns and _measure_in_name(stem) is not None

    def read(self, table: Table, stem: str) -> list[Rows]:
        with as_if_given(table.reading, measure=table.reading.options.measure or _measure_in_name(stem)):
            return read_any_layout(table, stem)


def _measure_in_name(stem: str) -> str | None:
    words = re.split(r"[\W_]+", stem.lower())
    return next((measure for word in words for name, measure in _MEASURES.items() if re.fullmatch(name, word)), None)
