"""Which column holds the activity: by its name, or failing that a refusal that offers the likeliest by its numbers."""

import re

import numpy as np
import pyarrow as pa

from bezime.errors import InputError, listed
from bezime.readers.cells import names
from bezime.readers.cells.names import columns_with_role, find_column, has_role, plain_name, words_in
from bezime.readers.cells.stamps import unix_unit
from bezime.readers.cells.table import TOP_ROWS, Table, first_cell, plain
from bezime.readers.cells.zones import is_zone_column
from bezime.readers.layouts.subject_columns import are_numbered_alike, subject_columns_error
from bezime.readers.options import AmbiguousError, Reading, option

_ROW_NUMBERS = re.compile(r"|x|index|indexlevel\d|unnamed\d+|row")
_NUMBER = re.compile(r"[-+\d.,eE]+")
# Words that, beside 'step', name something other than the number of steps in the epoch.
_NOT_A_COUNT = re.compile(
    r"length|size|width|goal|target|time|duration|dist|speed|rate|freq|cadence|day|daily|regul|\bid\b"
)
# With any other word, as in 'steps_running', they may be only some of the steps.
_SURELY_A_COUNT = {"step", "steps", "count", "counts", "counter", "number", "num", "n", "of", "per", "min", "minute"}
_ACTIVITY = re.compile(r"a[ck]tiv|\bat+ivi|count|pim|acc|enmo|mov|motion|intens|magnitude|\bs?vm\b|\bmad\b|mims")
_NOT_ACTIVITY = re.compile(
    r"heart|\bhr\b|puls|temp|lux|lum|light|licht|batt|cal|energy|dist|\bmets?\b|sleep|event|alt|speed"
)
_MOST_SHOWN = 30
_FEWEST_TO_JUDGE = 10


def is_spoken_for(name: str, reading: Reading) -> bool:
    """Whether the name is that of an id, a time, a zone or a row's number, and so not of values."""
    roles = (names.ID, names.TIME, names.DATE, names.WEEKDAY)
    return has_role(name, reading, *roles) or is_zone_column(name) or bool(_ROW_NUMBERS.fullmatch(plain_name(name)))


def says_steps(name: str) -> bool:
    """True of a name such as 'Step Counter' or 'steps_left_leg', but not of 'step length'."""
    words = words_in(name)
    return not {"step", "steps"}.isdisjoint(words) and not _NOT_A_COUNT.search(" ".join(words))


def find_value_column(table: Table, keys: tuple[int | None, ...] = ()) -> int:
    """The column of steps or counts, or else the only column of numbers apart from the `keys`."""
    try:
        column = find_column(table, names.VALUE, "value")
    except AmbiguousError:
        raise _choose_among(table, columns_with_role(table, names.VALUE), "has several columns of activity") from None
    if column is not None:
        return column
    spare = [
        index for index, name in enumerate(table.names) if index not in keys and not is_spoken_for(name, table.reading)
    ]
    numeric = [index for index in spare if _begins_with_number(table.top(index))] if len(spare) > 1 else spare
    if len(numeric) == 1:
        return numeric[0]
    if len(of_steps := [index for index in numeric if says_steps(table.names[index])]) == 1 and (
        _SURELY_A_COUNT.issuperset(words_in(table.names[of_steps[0]]))
    ):
        table.note(
            f"The steps were taken from {table.names[of_steps[0]]!r}. To read another column, give {option('value')}."
        )
        return of_steps[0]
    if not spare:
        raise InputError(f"{table.name} has no column of values, only {listed(map(repr, table.names))}. Add one.")
    if are_numbered_alike(table, numeric) and find_column(table, names.ID, "id_column") is None:
        raise subject_columns_error(table, numeric)
    advice = " If each has a part of the steps, add them up first." if of_steps else ""
    raise _choose_among(table, numeric, "has no column of steps or counts", advice)


def _choose_among(table: Table, columns: list[int], fault: str, advice: str = "") -> InputError:
    fault = f"{table.name} {fault}. {shown_columns(table)}"
    likeness = {table.names[index]: _likeness(table, index) for index in columns}
    likeliest = max(likeness, key=likeness.__getitem__, default="")
    if not likeliest or likeness[likeliest][:3] < (True, 0, True):
        return InputError(f"{fault} None looks like activity. If one is, name it with {option('value')}.")
    return AmbiguousError(
        f"{fault} Choose one; the most like activity is {option('value', likeliest)}.{advice}", value=likeliest
    )


def shown_columns(table: Table) -> str:
    """A sentence with each column's name and first value."""
    firsts = [first_cell(table.top(index)) for index in range(min(len(table.names), _MOST_SHOWN))]
    shown = [f"{table.names[at]!r} ({'empty' if it is None else str(it)[:30]})" for at, it in enumerate(firsts)]
    return f"Its columns, with their first values, are {listed(shown + table.names[_MOST_SHOWN:], _MOST_SHOWN)}."


def likeness_by_name(name: str) -> int:
    words = " ".join(words_in(name))
    return 2 if says_steps(name) else -1 if _NOT_ACTIVITY.search(words) else int(bool(_ACTIVITY.search(words)))


def _likeness(table: Table, column: int) -> tuple[bool, int, bool, bool, int]:
    """A key to sort by. Activity rises and falls, is never negative, often zero, and usually whole."""
    texts = (text.strip().replace(",", ".") for text in table.top_texts(column, TOP_ROWS))
    values = np.array([float(text) for text in texts if re.fullmatch(r"-?\d+(\.\d*)?", text)] or [0.0])
    changes, different = np.diff(values), len(np.unique(values))
    varies = different > 2 and changes.min() < 0 < changes.max() and np.quantile(values, 0.3) >= 0
    # A few rows need not show any of that.
    varies = varies or (len(values) < _FEWEST_TO_JUDGE and different > 1 and values.max() > 1)
    is_whole = bool((values % 1 == 0).all())
    return bool(varies), likeness_by_name(table.names[column]), bool((values == 0).mean() > 0.05), is_whole, different


def _begins_with_number(cells: pa.ChunkedArray) -> bool:
    cell = first_cell(cells)
    if unix_unit(cell):
        return False
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell))
    return pa.types.is_integer(plain(cells).type) or pa.types.is_floating(plain(cells).type)
