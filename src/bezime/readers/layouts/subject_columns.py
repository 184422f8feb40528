"""Tables with a column for each subject. They look like wide ones, and are refused so as not to be read as such."""

import re
from collections.abc import Sequence

from bezime.errors import InputError
from bezime.readers.cells import names
from bezime.readers.cells.names import columns_with_role, find_column, plain_name
from bezime.readers.cells.table import Table

_PERSON = re.compile(r"(subj(ect)?|sub|participant|person|patient|user|respondent|id|pid|ppt|pt|seqn)(id|no)?\d+")
# These also number a day's periods or slots.
_PERHAPS_PERSON = re.compile(r"[ps]\d+")
_NUMBERED = re.compile(r"([^\W\d]*)\d+")
_EPOCHS_IN_A_DAY = (24, 48, 96, 144, 288, 1440, 2880)
_CHANNELS = ("axis", "ch", "channel")


def refuse_subject_columns(table: Table, columns: Sequence[int]) -> None:
    """Refuse the table if these columns are named for people, as Subj_1 and Subj_2 are."""
    if len(columns) < 2 or find_column(table, names.ID, "id_column") is not None:
        return
    labels = [plain_name(table.names[column]) for column in columns]
    has_row_for_each_day = not columns_with_role(table, names.TIME[2:]) and (
        len(columns) in _EPOCHS_IN_A_DAY or columns_with_role(table, names.DATE, names.TIME[:2])
    )
    if all(map(_PERSON.fullmatch, labels)) or (
        all(map(_PERHAPS_PERSON.fullmatch, labels)) and not has_row_for_each_day
    ):
        raise subject_columns_error(table, columns)


def rows_are_times_of_day(table: Table) -> bool:
    """Whether a table without ids begins with rows of one day, at different times."""

    def time_in(cell: str) -> str:
        clock = re.search(r"\d\d?:\d\d(:\d\d)?", cell)
        return clock[0] if clock else cell if re.fullmatch(r"\d{1,4}", cell) else ""

    if find_column(table, names.ID, "id_column") is not None:
        return False
    if any(len(set(table.top_texts(column, 3))) == 3 for column in columns_with_role(table, names.DATE)):
        return False
    times = (table.top_texts(column, 3) for column in columns_with_role(table, names.TIME))
    return any(len(set(map(time_in, cells))) == 3 for cells in times)


def are_numbered_alike(table: Table, columns: Sequence[int]) -> bool:
    """Whether the columns' names differ only in a number, as A01 and A02 do.

    A device's axis2 and axis3 do not count.
    """
    prefixes = {match and match[1] for match in (_NUMBERED.fullmatch(plain_name(table.names[at])) for at in columns)}
    return len(columns) > 1 and len(prefixes) == 1 and prefixes.isdisjoint((None, *_CHANNELS))


def subject_columns_error(table: Table, columns: Sequence[int]) -> InputError:
    return InputError(
        f"{table.name} seems to have a column for each subject ({table.names[columns[0]]!r} to "
        f"{table.names[columns[-1]]!r}) and a row for each time. Give it a row for each subject and time, with columns "
        "id, timestamp and steps, as pandas' melt or R's pivot_longer does. If each row is instead one person's day, "
        "add a column of ids."
    )
