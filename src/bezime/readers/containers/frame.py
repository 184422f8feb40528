"""A data frame as a table."""

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bezime.data.frames import as_arrow
from bezime.data.language.values import has_codes
from bezime.readers.cells.table import Table, numbered_rows
from bezime.readers.containers.header import tidy_name
from bezime.readers.options import Reading


def read_frame(frame: Any, reading: Reading, name: str = "The table") -> Table:
    if isinstance(frame, pd.DataFrame):
        names, cells = _from_pandas(frame, reading.options.decimal or ".")
    else:
        cells = as_arrow(frame)
        names = [tidy_name(label) for label in cells.column_names]
    table = Table(name, names, cells, numbered_rows(name), reading)
    if isinstance(frame, pd.DataFrame):
        # Arrow keeps a label's text, but not the code behind it.
        columns = enumerate(cells for _, cells in frame.items())
        table.labels = {at: it.cat.categories for at, it in columns if has_codes(it)}
    table.tidy()
    return table


def _from_pandas(frame: pd.DataFrame, decimal: str) -> tuple[list[str], pa.Table]:
    named = [(_column_name(label), column) for label, column in frame.items()]
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if label is None and isinstance(values, pd.DatetimeIndex):
            label = "timestamp"
        if label is not None and label not in frame.columns:
            named.append((tidy_name(label), pd.Series(values)))
    cells = pa.table({str(index): _as_arrow(column, decimal) for index, (_, column) in enumerate(named)})
    return [label for label, _ in named], cells


def _column_name(label: object) -> str:
    """A pivot leaves labels such as ('steps', 480) and ('id', '')."""
    parts = label if isinstance(label, tuple) else (label,)
    return tidy_name(" ".join(cell_text(part) or "" for part in parts))


def _as_arrow(column: pd.Series, decimal: str) -> pa.Array:
    # Left to itself, Arrow would move time stamps with mixed UTC offsets to a single zone.
    if column.dtype != object or pd.api.types.infer_dtype(column) in ("string", "boolean"):
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError):
            pass
    return text_array(column, decimal)


def text_array(cells: Iterable[object], decimal: str) -> pa.Array:
    return pa.array([cell_text(cell, decimal) for cell in cells], pa.string())


def cell_text(cell: object, decimal: str = ".") -> str | None:
    """A cell of any type as a CSV file would have it, so that mixed columns take the same road as text."""
    if isinstance(cell, str):
        return cell or None
    if isinstance(cell, float | np.floating):
        number = float(cell)
        return None if number != number else repr(number).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace") or None
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return None
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return str(cell)
