"""Pair the rows of a subjects' table with the subjects of an activity."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.exclusions import Exclusion, leave_out
from bezime.data.formula import require_columns
from bezime.data.ids import find_ids, id_keys, tidy_ids
from bezime.errors import InputError, listed


class Matched(NamedTuple):
    table: pd.DataFrame
    """The subjects who have activity and every column needed, in the table's order."""
    rows: np.ndarray
    """Where each of them is in the activity."""
    exclusions: tuple[Exclusion, ...]


def match_subjects(
    subjects: pd.DataFrame, ids: np.ndarray, columns: list[str], earlier: tuple[Exclusion, ...] = ()
) -> Matched:
    """Subjects that are among the `earlier` exclusions keep the reason that they have there."""
    if not isinstance(subjects, pd.DataFrame):
        raise InputError("The subjects must be a DataFrame with an `id` column. bezime.read_subjects reads a file.")
    if "id" not in subjects.columns and subjects.index.name == "id":
        subjects = subjects.reset_index()
    require_columns(subjects, ["id", *columns])
    table = subjects.assign(id=tidy_ids(subjects["id"], "the subjects' table"))
    rows = find_ids(table["id"], ids)
    if not (rows >= 0).any():
        raise InputError(
            f"No id in the subjects' table ({listed(map(repr, table['id'].tolist()), 3) or 'it is empty'}) matches one "
            f"in the activity ({listed(map(repr, ids.tolist()), 3)}). Spell the ids alike in both."
        )
    exclusions = leave_out(np.delete(ids, rows[rows >= 0]), "not in the subjects' table")
    explained = id_keys(table["id"]).isin(id_keys(it.id for it in earlier if it.day is None))
    exclusions += leave_out(table["id"][(rows < 0) & ~explained], "no activity")
    kept = rows >= 0
    for column in dict.fromkeys(columns):
        missing = kept & _is_blank(table[column])
        exclusions += leave_out(table["id"][missing], f"missing {column}")
        kept &= ~missing
        if not kept.any():
            raise InputError(
                f"No subject is left, because {column!r} is missing for everyone who has activity and the other "
                "variables. Fill it in, or take it out of the model."
            )
    return Matched(table[kept], rows[kept], exclusions)


def _is_blank(column: pd.Series) -> np.ndarray:
    missing = column.isna().to_numpy()
    return missing if column.dtype.kind in "biuf" else missing | (column.astype(str).str.strip() == "").to_numpy()
