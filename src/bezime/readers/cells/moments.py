"""Times as they have been read from a column, and the steps that `clocks.py` and `stamps.py` share."""

import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bezime.readers.cells.names import says_utc
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.table import Table, first_cell, is_text, plain

NUMBER = re.compile(r"-?\d+([.,]\d+)?([eE][+-]?\d+)?")
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Moments(NamedTuple):
    """A time for each row of a table."""

    seconds: np.ndarray
    """On the local clock: since 1970 if `dated`, else since the start of day number 0."""
    dated: bool = True
    offsets: np.ndarray | None = None
    """Seconds ahead of UTC, where the source says."""


def complete_cells(table: Table, column: int) -> pa.ChunkedArray:
    """The column, or an error at its first empty cell."""
    cells = plain(table.column(column))
    if cells.null_count:
        raise table.fault(
            pc.index(cells.is_null(), True).as_py(), column, "the cell is empty. Fill it in or remove the row."
        )
    return cells


def complete_numbers(table: Table, column: int) -> np.ndarray:
    """The column as floats, or an error at its first empty cell."""
    numbers = column_numbers(table, column).floats()
    if np.isnan(numbers).any():
        raise table.fault(int(np.isnan(numbers).argmax()), column, "the cell is empty. Fill it in or remove the row.")
    return np.clip(numbers, -9e18, 9e18)


def holds_numbers(cells: pa.ChunkedArray) -> bool:
    if is_text(cells):
        return bool(NUMBER.fullmatch(str(first_cell(cells))))
    return pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)


def marked_by_name(table: Table, column: int, moments: Moments) -> Moments:
    """Mark the times as UTC if the column's name says so."""
    if moments.offsets is None and says_utc(table.names[column]):
        return moments._replace(offsets=np.zeros(len(moments.seconds), np.int32))
    return moments


def offsets_in_zone(seconds: np.ndarray, zone: str) -> np.ndarray:
    """How many seconds the zone's clock is ahead, at each of these moments in UTC."""
    stamps = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(zoneinfo.ZoneInfo(zone))
    return (stamps.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64) - seconds).astype(np.int32)
