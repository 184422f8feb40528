"""ActiGraph CentrePoint's epochs and minute summaries: times in UTC, sometimes beside local ones, and three axes."""

import re

import pyarrow.compute as pc

from bezime.readers.cells import names
from bezime.readers.cells.names import find_column
from bezime.readers.cells.table import TOP_ROWS, Table, is_blank, plain
from bezime.readers.devices.columns import (
    as_if_given,
    column_called,
    has_columns,
    is_flagged,
    key_options,
    value_options,
)
from bezime.readers.format import TableFormat
from bezime.readers.layouts.long import read_long
from bezime.readers.options import option
from bezime.readers.rows import Rows

_OWN_NAMES = ("timestampsubjecttz", "axisycounts", "activitymonitorserial")
_EPOCH_FILE_NAMES = ("studyid", "subjectid", "deviceserial", "timestamp", "y")
# In order of preference. A plain timestamp is local only beside one in UTC; else it is in Unix seconds.
_TIMES = ("timestampsubjecttz", "timestamplocal", "localtimestamp", "timestamp", "timestamputc")
# ActiLife calls the Y axis Axis1.
_VERTICAL_AXIS = ("axisycounts", "y")


class CentrePoint(TableFormat):
    takes_pieces = True
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        if column_called(table, *_TIMES) is None:
            return False
        return has_columns(table, *_EPOCH_FILE_NAMES) or column_called(table, *_OWN_NAMES) is not None

    def read(self, table: Table, stem: str) -> list[Rows]:
        subject = column_called(table, "subjectid", "subjectidentifier", "subject")
        options = key_options(table, id_column=subject, time_column=column_called(table, *_TIMES))
        steps, counts = find_column(table, names.STEPS), column_called(table, *_VERTICAL_AXIS)
        if counts is not None and (steps is None or table.reading.options.value is not None):
            options |= value_options(table, counts, "counts")
        elif counts is not None and steps is not None and _has_activity(table, counts) > _has_activity(table, steps):
            table.note(
                "The first rows have counts but no steps; CentrePoint does not always compute steps. "
                f"To read the counts, give {option('value', 'counts')}."
            )
        wear = column_called(table, "wear", "iswear")
        if wear is not None and not (is_flagged(table, wear) | is_blank(table.column(wear)).to_numpy()).all():
            table.note(f"Epochs that {table.names[wear]!r} marks as not worn were kept. A screen can remove non-wear.")
        with as_if_given(table.reading, **options):
            return [read_long(table, stem, ids_unlikely=True)]


def _has_activity(table: Table, column: int) -> bool:
    """Whether any of the whole table's first rows has a number other than zero."""
    cells = plain(table.top(column).slice(0, TOP_ROWS))
    return any(re.search("[1-9]", str(cell)) for cell in pc.unique(cells))
