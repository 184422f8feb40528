"""What a device's format knows about its columns, passed on to the code that reads any table, and the options that
it leaves no room for.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.errors import InputError
from bezime.readers.cells.names import measure_named, plain_name
from bezime.readers.cells.table import Table, is_text, plain
from bezime.readers.files import File
from bezime.readers.options import Reading, option

# In English, French, Spanish and Portuguese; German; Italian; and Dutch.
_EXCLUDED = r"^\W*(exclu|ausgeschlossen|esclus|uitgezonderd)"


def column_called(table: Table, *plain_names: str) -> int | None:
    """The column with the first of these names that the table has."""
    names = [plain_name(name) for name in table.names]
    return next((names.index(name) for name in plain_names if name in names), None)


def columns_called(table: Table, *names: str) -> list[int]:
    """All the columns with any of these names, from left to right."""
    wanted = set(map(plain_name, names))
    return [index for index, name in enumerate(table.names) if plain_name(name) in wanted]


def has_columns(table: Table, *plain_names: str) -> bool:
    return set(plain_names) <= set(map(plain_name, table.names))


@contextmanager
def as_if_given(reading: Reading, **options: Any) -> Iterator[None]:
    """Read as if the caller had given these options."""
    given = reading.options
    reading.options = replace(given, **options)
    try:
        yield
    finally:
        reading.options = given


def key_options(table: Table, **columns: int | None) -> dict[str, str]:
    """Options such as `time_column` that name these columns, where the caller has not named others."""
    return {
        option: table.names[column]
        for option, column in columns.items()
        if column is not None and getattr(table.reading.options, option) is None
    }


def value_options(table: Table, column: int, measure: str) -> dict[str, str]:
    """The options that read this column as this measure. There are none if the caller asked for another column."""
    options, name = table.reading.options, table.names[column]
    if options.value is not None and plain_name(options.value) not in (plain_name(name), plain_name(measure)):
        return {}
    return {"value": name, "measure": options.measure or measure}


def empty_cells(table: Table, column: int, unwanted: np.ndarray) -> None:
    cells = plain(table.column(column))
    emptied = pc.if_else(pa.array(unwanted), pa.scalar(None, cells.type), cells)
    table.replace_column(column, emptied)


def leave_out_unworn(table: Table, activity: int, off_wrist: np.ndarray, status: int | None) -> None:
    """Make the counts of unworn epochs missing, since a watch on a table would pass for a person at rest.

    `status` is the column that names each epoch's kind of interval, such as ACTIVE or EXCLUDED.
    """
    unworn = off_wrist
    if status is not None and is_text(intervals := plain(table.column(status))):
        unworn = unworn | pc.match_substring_regex(intervals, _EXCLUDED, ignore_case=True).fill_null(False).to_numpy()
    if unworn.any():
        table.reading.gaps_are_unworn = True
        table.note("Epochs marked as off the wrist or excluded were taken as missing.")
        empty_cells(table, activity, unworn)


def require_steps(source: File | Table, *own_names: str, has_ids: bool = False) -> None:
    """Refuse options that choose columns, for a format from which only steps are read.

    `own_names` are the format's names for the steps. With `has_ids`, the option `id_column` is allowed.
    """
    options = source.reading.options
    value = options.value or "steps"
    if measure_named(value, source.reading) != "steps" and plain_name(value) not in map(plain_name, own_names):
        raise InputError(
            f"{source.name} is an export from which only the steps can be read, and not {value!r}. "
            f"Leave out {option('value')}."
        )
    for name in ("time_column", "date_column", *(() if has_ids else ("id_column",))):
        if getattr(options, name) is not None:
            raise InputError(
                f"{source.name} is an export whose fields are fixed, so {option(name)} has nothing to choose. "
                "Leave it out."
            )
