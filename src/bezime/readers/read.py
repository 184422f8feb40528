"""From files or a table to an Activity."""

from pathlib import Path

import numpy as np
import pandas as pd

from bezime.data.activity import Activity
from bezime.data.clock import Clock
from bezime.data.ids import tidy_ids
from bezime.data.recording import NO_DAY, NO_WEEKDAY, Recording
from bezime.data.values import code_notices, compact, missing_value


def read(source: str | Path | pd.DataFrame, *, value: str | None = None) -> Activity:
    """Read a table with a row per person and day: id, day, m0 … m1439."""
    if isinstance(source, pd.DataFrame):
        table = source
    else:
        table = pd.read_parquet(source) if str(source).endswith(".parquet") else pd.read_csv(source)
    rows, negative, saturated = compact(table.filter(regex=r"^m\d+$").to_numpy(np.float32))
    subject, ids = pd.factorize(table["id"])
    slot = table.groupby("id")["day"].rank(method="first").to_numpy(int) - 1
    values = np.full((len(ids), slot.max() + 1, rows.shape[1]), missing_value(rows), rows.dtype)
    values[subject, slot] = rows
    days = np.full(values.shape[:2], NO_DAY)
    days[subject, slot] = table["day"]
    weekdays = np.full(days.shape, NO_WEEKDAY, np.int8)
    clock, notices = Clock(0, 60, rows.shape[1]), code_notices(negative, saturated)
    ids = tidy_ids(ids, "the activity")
    return Activity._from_recording(Recording(values, ids, clock, days, weekdays, False, value or "steps", notices))
