"""Pair the rows of a subjects' table with the subjects of an activity, or with the rows of a further table."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.exclusions import Exclusion, leave_out, subjects_left_out
from bezime.data.formula import require_columns
from bezime.data.frames import as_pandas
from bezime.data.ids import are_among, find_ids, id_keys, tidy_ids, with_zeros_as_in
from bezime.data.subjects.visits import visit_keys
from bezime.errors import InputError, counted, listed, naming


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
    require_columns(subjects, ["id", *columns])
    table = subjects.assign(id=tidy_ids(subjects["id"], "the subjects' table"))
    rows = find_ids(table["id"], ids)
    if (rows < 0).any() and with_zeros_as_in(table["id"], ids) is not None:
        raise InputError("Some ids have leading zeros in one activity and not in another. Spell them alike.")
    if not (rows >= 0).any():
        raise InputError(
            f"No id in the subjects' table ({listed(map(repr, table['id'].tolist()), 3) or 'it is empty'}) matches one "
            f"in the activity ({listed(map(repr, ids.tolist()), 3)}). Spell the ids alike in both."
        )
    exclusions = leave_out(np.delete(ids, rows[rows >= 0]), "not in the subjects' table")
    explained = are_among(table["id"], subjects_left_out(earlier))
    exclusions += leave_out(table["id"][(rows < 0) & ~explained], "no activity")
    kept = rows >= 0
    for column in dict.fromkeys(columns):
        missing = kept & is_blank(table[column])
        exclusions += leave_out(table["id"][missing], f"missing {column}")
        kept &= ~missing
        if not kept.any():
            raise InputError(
                f"No subject is left, because {column!r} is missing for everyone who has activity and the other "
                "variables. Fill it in, or take it out of the model."
            )
    return Matched(table[kept], rows[kept], exclusions)


def subjects_table(given: object, visit: str | None = None) -> pd.DataFrame:
    """A user's table, with its ids in a column. They may have been its index, as may its visits."""
    if not isinstance(table := as_pandas(given), pd.DataFrame):
        raise InputError("The subjects must be a DataFrame with an `id` column. bezime.read_subjects reads a file.")
    table = with_id_column(table, visit)
    require_columns(table, ["id"])
    return table


def with_id_column(table: pd.DataFrame, visit: str | None = None) -> pd.DataFrame:
    in_index = [name for name in table.index.names if name and name in ("id", visit) and name not in table.columns]
    return table.reset_index(in_index) if in_index else table


def spelt_like(
    table: pd.DataFrame, ids: Iterable[object], name: str, other: str
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with its ids spelt as the `other` has them, and a notice if that changed any."""
    if table["id"].isna().any() or (respelt := with_zeros_as_in(table["id"], ids)) is None:
        return table, ()
    changed = respelt[respelt != id_keys(table["id"])].unique()
    return table.assign(id=respelt.to_numpy(object)), (
        f"{counted(len(changed), 'id')} had leading zeros in only one of {name} and {other}, as when a spreadsheet "
        f"turns 007 into 7. They were matched by their numbers.{naming(changed)}",
    )


def is_blank(column: pd.Series) -> np.ndarray:
    missing = column.isna().to_numpy()
    return missing if column.dtype.kind in "biuf" else missing | (column.astype(str).str.strip() == "").to_numpy()


def join_further(
    subjects: pd.DataFrame, further: pd.DataFrame, name: str, visit: str | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A left join, and its notices. It is by id, and by `visit` too if the further table has that column.

    Both tables are as `read_subjects` returns them. `name` is what messages call the further one.
    """
    further, notices = spelt_like(further, subjects["id"], name, "the subjects' table")
    by = ["id", visit] if visit is not None and visit in further.columns else ["id"]
    places = _keys(further, by).get_indexer(_keys(subjects, by))
    if not (matched := places >= 0).any():
        raise InputError(
            f"No {' and '.join(by)} in {name} ({_examples(further, by)}) matches one in the subjects' table "
            f"({_examples(subjects, by)}). Spell them alike in both."
        )
    aligned = further.reset_index(drop=True).reindex(places).set_axis(subjects.index)
    shared = [column for column in further.columns if column in subjects.columns]
    for column in shared:
        if column not in by and (differs := matched & _differ(subjects[column], aligned[column])).any():
            raise InputError(
                f"{name} and the subjects' table both have a column {column!r}, and it differs for id "
                f"{listed(subjects['id'][differs].unique())}. Rename or remove it in one of them."
            )
    joined = pd.concat([subjects, aligned.drop(columns=shared)], axis=1)
    if (spare := np.delete(further["id"].to_numpy(), places[matched])).size:
        return joined, (
            *notices,
            f"Did not use {counted(spare.size, 'row')} of {name} that matched no {' and '.join(by)} in the subjects' "
            f"table.{naming(pd.unique(spare))}",
        )
    return joined, notices


def _keys(table: pd.DataFrame, by: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([id_keys(table["id"]), *(visit_keys(table[column]) for column in by[1:])])


def _examples(table: pd.DataFrame, by: list[str]) -> str:
    return listed((" at ".join(map(repr, key)) for key in _keys(table, by).unique()), 3)


def _differ(ours: pd.Series, theirs: pd.Series) -> np.ndarray:
    """By spelling, since one file may hold as numbers or as dates what another holds as text."""

    def spelt(cells: pd.Series) -> pd.Index:
        return id_keys(cells.astype(object).where(cells.notna(), "")).str.removesuffix(" 00:00:00")

    return np.asarray(spelt(ours) != spelt(theirs))
