"""`--time-zone FILE`: a table with a zone for each person."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bezime
from bezime.errors import BezimeWarning, InputError, listed
from bezime.readers.cells.zones import is_zone_column


def with_zones_read(reading: dict[str, Any]) -> dict[str, Any]:
    """The options for `bezime.read`, which takes the zones themselves and not a file of them."""
    if isinstance(zones := reading.get("time_zone"), Path):
        return reading | {"time_zone": _zones_in(zones, reading.get("encoding"))}
    return reading


def _zones_in(path: Path, encoding: str | None) -> pd.Series:
    """By id. The file may be the subjects' table."""
    with warnings.catch_warnings():
        # They are about the table's other columns, and come again if it is read as the subjects'.
        warnings.simplefilter("ignore", BezimeWarning)
        table = bezime.read_subjects(path, encoding=encoding)
    columns = [name for name in table.columns if is_zone_column(name)]
    if len(columns) != 1:
        raise InputError(
            f"--time-zone: {path} needs one column named time_zone beside its ids, and has "
            f"{listed(map(repr, table.columns), 8)}."
        )
    return table.set_index("id")[columns[0]]
