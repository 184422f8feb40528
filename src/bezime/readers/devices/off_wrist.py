"""The epochs in which an Actiwatch was off the wrist, or that were excluded when its recording was scored."""

import numpy as np
import pyarrow.compute as pc

from bezime.readers.cells.table import Table, is_text, plain
from bezime.readers.devices.columns import empty_cells

# In English, French, Spanish and Portuguese; German; Italian; and Dutch.
_EXCLUDED = r"^\W*(exclu|ausgeschlossen|esclus|uitgezonderd)"


def leave_out_unworn(table: Table, activity: int, off_wrist: np.ndarray, status: int | None) -> None:
    """Make the counts of unworn epochs missing, since a watch on a table would pass for a person at rest.

    `status` is the column that names each epoch's kind of interval, such as ACTIVE or EXCLUDED.
    """
    unworn = off_wrist
    if status is not None and is_text(intervals := plain(table.column(status))):
        unworn = unworn | pc.match_substring_regex(intervals, _EXCLUDED, ignore_case=True).fill_null(False).to_numpy()
    if unworn.any():
        table.note("Epochs marked as off the wrist or excluded were taken as missing.")
        empty_cells(table, activity, unworn)
