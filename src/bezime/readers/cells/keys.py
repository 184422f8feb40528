"""The columns that say whose row it is, and on which day of the week."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.data.grid.written import WEEKDAYS, name_number
from bezime.data.ids import id_key
from bezime.data.recordings.recording import NO_WEEKDAY
from bezime.errors import InputError, listed
from bezime.readers.cells.names import DATE, ID, PEOPLE, TIME, WEEKDAY, find_column, has_role, words_in
from bezime.readers.cells.numbers import SPREADSHEET_ERROR
from bezime.readers.cells.table import Table, distinct, is_text, plain, quoted, trimmed
from bezime.readers.options import option

_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average):?\s*", re.I)
_ID_WORDS = {"id", "name", "filename", "file", "code", "nr", "no", "number", "key", "who", "child", "proband", "case"}


def require_rows(table: Table) -> None:
    """Refuse a table without data, and drop a closing row of totals."""
    if not len(table):
        raise no_rows(table.name)
    if table.cells.num_rows > 1:
        drop_totals(table)


def no_rows(name: str) -> InputError:
    return InputError(f"{name} has no rows of data below its column names. Export it again.")


def drop_totals(table: Table) -> None:
    columns = (find_column(table, ID, "id_column"), find_column(table, TIME + DATE))
    last = [cells[-1].as_py() if is_text(cells) else cells[-1].is_valid or None for cells in table.cells.columns]
    labels = [cell for cell in last if isinstance(cell, str) and _SUMMARY.fullmatch(cell)]
    # 'Average' is also a rating, so the word counts only in a row that has no id or time of its own.
    if labels and any(last[column] in (None, *labels) for column in columns if column is not None):
        table.note(f"Skipped the last row, which is a summary ({labels[0].strip()!r}).")
        table.cells = table.cells.slice(0, len(table) - 1)


def read_ids(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The ids in order of appearance, and each row's position among them."""
    cells = plain(table.column(column))
    if not (is_text(cells) or pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        try:
            cells = cells.cast(pa.string())
        except pa.ArrowException as error:
            raise table.fault(
                0, column, f"holds {cells.type}, not ids. Name the column of ids with {option('id_column')}."
            ) from error
    # Rows mostly come a subject at a time, and finding the runs is quicker than looking up every row.
    runs = [pc.run_end_encode(chunk) for chunk in cells.chunks if len(chunk)]
    lengths = np.concatenate([np.diff(run.run_ends.to_numpy(), prepend=0) for run in runs])
    spellings, codes = distinct(pa.chunked_array([run.values for run in runs]))
    keys = _as_keys(spellings)
    if (wrong := np.array([not key or _is_garbled(key) for key in keys])).any():
        run = int(wrong[codes].argmax())
        key = keys[codes[run]]
        why = f"the id {quoted(key)} is garbled. Correct it" if key else "the id is empty. Fill it in"
        raise table.fault(int(lengths[:run].sum()), column, f"{why} or remove the row.")
    numbers: dict[str, int] = {}
    positions = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
    if table.findings is not None:
        table.findings.piece_ids = list(numbers)
    return list(numbers), np.repeat(positions[codes], lengths)


def _is_garbled(key: str) -> bool:
    """Whether an id is unprintable or a spreadsheet's error. Several rows of #REF! would merge different people."""
    return not key.replace("\xa0", " ").isprintable() or (key[0] == "#" and bool(re.match(SPREADSHEET_ERROR, key)))


def read_labels(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    """The column's different cells as text, which is empty where they are missing, and which of them each row has."""
    cells = plain(table.column(column))
    if pa.types.is_nested(cells.type):
        raise table.fault(0, column, f"holds {cells.type}, not text or numbers. Choose another column.")
    spellings, codes = distinct(cells)
    numbers: dict[str, int] = {}
    positions = np.array([numbers.setdefault(key, len(numbers)) for key in _as_keys(spellings)], np.int32)
    return list(numbers), positions[codes]


def _as_keys(cells: pa.Array) -> list[str]:
    """As `id_key` spells them, and empty where missing. With decimal commas, 144.0 is written 144,0."""
    if is_text(cells):
        cells = pc.replace_substring_regex(trimmed(cells), r"^(\d+),00?$", r"\1")
    keys = ("" if cell is None or cell != cell else id_key(cell) for cell in cells.to_pylist())
    return [unicodedata.normalize("NFC", key) for key in keys]


def read_subjects_of_rows(
    table: Table, column: int | None, stem: str, used: Collection[int | None]
) -> tuple[list[str], np.ndarray]:
    """As `read_ids`, but a table without an id column is one subject, named for its file.

    `used` are the columns with a known role. A notice lists the others, in case one of them holds ids.
    """
    if column is not None:
        ids, subjects = read_ids(table, column)
        _note_doubtful_ids(table, column, ids, stem)
        return ids, subjects
    spare = [name for index, name in enumerate(table.names) if name and index not in used]
    if spare:
        table.reading.likely_ids = likely_ids(table, spare) or table.reading.likely_ids
        table.note(
            "No id column was found, so all rows of a file were taken as one subject's, with the file's name for an "
            f"id. If there are ids among {listed(map(repr, spare))}, give {option('id_column')}."
        )
    return [id_key(stem)], np.zeros(len(table), np.int32)


def likely_ids(table: Table, names: list[str]) -> str | None:
    """The column to suggest if epochs turn out to repeat. One with a single value would not tell the rows apart."""

    def varies(name: str) -> bool:
        cells = plain(table.column(table.names.index(name)))
        return not pa.types.is_nested(cells.type) and len(cells.unique()) > 1

    people_first = sorted(names, key=lambda name: set(PEOPLE).isdisjoint(words_in(name)))
    return next((name for name in people_first if _ID_WORDS & set(words_in(name)) and varies(name)), None)


def _note_doubtful_ids(table: Table, column: int, ids: list[str], stem: str) -> None:
    """Warn of a single id in a column such as 'username': it may be that of whoever exported everybody's files."""
    if table.reading.options.id_column or not has_role(table.names[column], table.reading, ID[-1:]):
        return
    first = table.first("first id", ids[0])
    if not table.anywhere("several ids", ids != [first]) and first != id_key(stem):
        table.note(
            f"The id was taken from {table.names[column]!r}, and not from the file's name. "
            "If that column does not tell whose the activity is, remove it."
        )


def read_weekdays(table: Table, column: int | None = None) -> np.ndarray | None:
    """Each row's day of the week, with 0 for Monday, or None if the table does not give it.

    Numbers are accepted only in a column named `dow`, with 1 for Sunday. Elsewhere they could start on any day.
    """
    column = find_column(table, WEEKDAY) if column is None else column
    if column is None or pa.types.is_nested((cells := plain(table.column(column))).type):
        return None
    spellings, codes = distinct(cells)
    numbered = has_role(table.names[column], table.reading, WEEKDAY[:1])
    keys = _as_keys(spellings)
    weekdays = [
        (int(key) - 2) % 7 if numbered and key in list("1234567") else name_number(key, WEEKDAYS) for key in keys
    ]
    strays = (key for key, weekday in zip(keys, weekdays, strict=True) if key and weekday is None)
    if stray := table.first(("no weekday", column), next(strays, None)):
        table.note(
            f"Days of the week were not taken from {table.names[column]!r}, which has {quoted(stray)}. "
            "To use them, give their names, or 1 (Sunday) to 7 in a column named dow."
        )
        return None
    return np.array([NO_WEEKDAY if weekday is None else weekday for weekday in weekdays], np.int8)[codes]
