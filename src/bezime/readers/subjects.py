"""The table of subjects: outcomes and covariates, a row each."""

import unicodedata
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bezime.data.frames import is_frame
from bezime.data.ids import case_twins, tidy_ids
from bezime.data.subjects.visits import visit_keys
from bezime.errors import InputError, listed, notify, suggestion
from bezime.readers.cells import names
from bezime.readers.cells.keys import read_ids, require_rows
from bezime.readers.cells.numbers import Spellings
from bezime.readers.cells.table import Table, is_text, plain, quoted, trimmed
from bezime.readers.containers.frame import read_frame
from bezime.readers.dispatch import open_table
from bezime.readers.files import parsing
from bezime.readers.finding import PathLike, find_files
from bezime.readers.options import MAX_GIGABYTES, Options, Reading, option
from bezime.readers.registry import start_reading


def read_subjects(
    source: PathLike | pd.DataFrame,
    *,
    id_column: str | None = None,
    visit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_gigabytes: float = MAX_GIGABYTES,
) -> pd.DataFrame:
    r"""Read the table of outcomes and covariates, which has a row for each subject.

    Ids are spelt as `read` spells them, so that the two match. A column of numbers becomes numbers, and any other
    column stays text. Empty cells and words such as NA become missing. Column names keep their case.

    Args:
        source: A table of pandas, Polars or Arrow, or one file of delimited text such as CSV, Excel, Parquet, R, Stata,
            SPSS or SAS.
        id_column: The name of the column of ids, if it is not a usual one such as `id`, `participant` or `SEQN`.
        visit: The name of a column of visit numbers or dates. With it, a person may have a row for each visit.
        decimal: The decimal mark, "." or ",", for numbers such as 1,234 that could be read either way.
        encoding: The encoding of a text file, such as "shift_jis". UTF-8, UTF-16 and Windows-1252 need no option.
        sheet: The name of the sheet to read in a workbook, or of the data frame in an .RData file.
        max_gigabytes: The limit on how much memory the file may take once it is decompressed.

    Returns:
        The table, with the ids in a first column named `id`, ready for `bezime.fit`.

    Raises:
        InputError: If the file is damaged, has no column of ids, or repeats an id.

    Examples:
        >>> lines = ["participant,age,bmi", "A1,44,30.9", "B2,61,NA"]
        >>> with open("example_subjects.csv", "w") as file:
        ...     file.writelines(line + "\n" for line in lines)
        >>> bezime.read_subjects("example_subjects.csv")
           id  age   bmi
        0  A1   44  30.9
        1  B2   61   NaN
    """
    if not isinstance(visit, str | None):
        raise InputError(f"{option('visit')} takes a name, not {visit!r}.")
    options = Options(id_column=id_column, decimal=decimal, encoding=encoding, sheet=sheet, max_gigabytes=max_gigabytes)
    return _read(_open(source, start_reading(options)), visit)


def read_further_table(source: PathLike | pd.DataFrame, options: Options, visit: str | None) -> pd.DataFrame:
    """A table to join to the subjects'. It need not have their column of visits, nor their name for the ids."""
    table = _open(source, start_reading(options))
    if options.id_column and names.plain_name(options.id_column) not in map(names.plain_name, table.names):
        table = _open(source, start_reading(replace(options, id_column=None)))
    return _read(table, visit if visit in table.names else None)


def _read(table: Table, visit: str | None) -> pd.DataFrame:
    require_rows(table)
    key = names.find_column(table, names.ID, "id_column")
    if key is None:
        raise InputError(
            f"{table.name} has no column of ids that bezime knows, among {listed(map(repr, table.names), 8)}. "
            f"Name it with {option('id_column')}."
        )
    keys, people = read_ids(table, key)
    if visit is None:
        _require_distinct_ids(table, keys, people)
    columns, labels = {"id": tidy_ids(keys, table.name)[people]}, _labels(table, key)
    if twins := case_twins(np.array(keys, object)):
        table.note(twins)
    if visit is not None and visit not in labels.values():
        known = suggestion(visit, labels.values()) if labels else "Add one."
        raise InputError(f"{table.name} has no column of visits named {visit!r}. {known}")
    spellings = {index: Spellings(cells) for index in labels if is_text(cells := table.column(index))}
    # One column's 27,5 shows what another's 1,234 means.
    marks = {spelling.shown_mark() for spelling in spellings.values() if not spelling.words.any()} - {None}
    for index, label in labels.items():
        table.decimal = next(iter(marks)) if len(marks) == 1 else None
        columns[label] = _read_text(table, index, spellings[index]) if index in spellings else _read_typed(table, index)
    subjects = pd.DataFrame(columns)
    if visit is not None:
        _require_distinct_visits(table, subjects, visit)
    notify(*table.reading.notices)
    return subjects


def _open(source: PathLike | pd.DataFrame, reading: Reading) -> Table:
    if is_frame(source):
        return read_frame(source, reading, "The table of subjects")
    file, *others = find_files(source, reading)
    if others:
        raise InputError(f"The subjects must be in one file, but {source} has several. Give the file's own path.")
    file.holds_activity = False
    return open_table(file)


def _require_distinct_ids(table: Table, keys: list[str], subjects: np.ndarray) -> None:
    if len(keys) < len(subjects):
        repeated = np.flatnonzero(np.bincount(subjects) > 1)
        second = np.flatnonzero(subjects == repeated[0])[1]
        raise InputError(
            f"{table.place(int(second))}: ids repeat ({listed(keys[subject] for subject in repeated)}). "
            f"Keep one row for each subject, or name another column with {option('id_column')}. "
            f"If the rows are a person's visits, name their column with {option('visit')}. "
            "If this file holds the activity, give it in place of the other file."
        )


def _require_distinct_visits(table: Table, subjects: pd.DataFrame, visit: str) -> None:
    pairs = pd.MultiIndex.from_arrays([subjects["id"], visit_keys(subjects[visit])])
    if (again := pairs.duplicated()).any():
        repeated = listed(f"{person} at {label or 'an empty cell'}" for person, label in pairs[again].unique())
        raise InputError(
            f"{table.place(int(again.argmax()))}: an id and its {visit!r} repeat ({repeated}). "
            "Keep one row for each person and visit."
        )


def _labels(table: Table, key: int) -> dict[int, str]:
    """The columns to keep, other than the ids, and their names."""
    labels = {}
    for index, name in enumerate(table.names):
        if index == key or name.startswith("__index_level_"):
            continue
        if name == "id":
            labels[index] = "id_original"
            table.note(f"The ids are from {table.names[key]!r}, so the column 'id' was renamed 'id_original'.")
        elif name:
            labels[index] = name
        elif (cells := table.column(index)).null_count < len(cells):
            labels[index] = f"column_{index + 1}"
    if repeated := [repr(label) for label, count in Counter(labels.values()).items() if count > 1]:
        raise InputError(f"{table.name} has more than one column named {listed(repeated)}. Rename or remove them.")
    return labels


def _read_text(table: Table, column: int, spellings: Spellings) -> np.ndarray | pd.Series:
    if not spellings.words.any():
        values = spellings.numbers(table, lambda row: (row, column)).floats()
        whole = np.array_equal(values, np.floor(values)) and np.abs(values).max() < 2**53
        return values.astype(np.int64) if whole else values
    words, missing = (np.count_nonzero(chosen[spellings.codes]) for chosen in (spellings.words, spellings.missing))
    if 2 * words < len(table) - missing:
        row, text = spellings.first(spellings.words)
        table.reading.note(
            f"{table.names[column]!r} is mostly numbers but stays text, because of {text} ({table.place(row)}). "
            "A formula would treat it as categories. To use it as a number, correct or empty such cells."
        )
    texts = trimmed(table.column(column)).to_pandas().str.normalize("NFC")
    _note_near_twins(table, column, texts)
    return texts


def _note_near_twins(table: Table, column: int, texts: pd.Series) -> None:
    seen: dict[str, str] = {}
    for text in texts.dropna().unique():
        twin = seen.setdefault(unicodedata.normalize("NFKC", text).casefold().rstrip("."), text)
        if twin != text:
            table.note(
                f"{table.names[column]!r} has both {quoted(twin)} and {quoted(text)}, which a formula would treat as "
                "two categories. If they mean the same, spell them alike."
            )
            return


def _read_typed(table: Table, column: int) -> pd.Series:
    cells = table.column(column)
    with parsing(table.name, "data"):
        values = (cells if pa.types.is_dictionary(cells.type) else plain(cells)).to_pandas()
    if column not in table.labels:
        return values
    labels = table.labels[column]
    return pd.Series(pd.Categorical.from_codes(labels.get_indexer(values), labels, values.cat.ordered))
