"""Add the columns of a further table, such as one of deaths, to the subjects' table."""

import numpy as np
import pandas as pd

from bezime.data.ids import id_keys
from bezime.data.visit_column import visit_keys
from bezime.errors import InputError, counted, listed, naming


def join_further(
    subjects: pd.DataFrame, further: pd.DataFrame, name: str, visit: str | None = None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A left join, and its notices. It is by id, and by `visit` too if the further table has that column.

    Both tables are as `read_subjects` returns them. `name` is what messages call the further one.
    """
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
            f"Did not use {counted(spare.size, 'row')} of {name} that matched no {' and '.join(by)} in the subjects' "
            f"table.{naming(pd.unique(spare))}",
        )
    return joined, ()


def _keys(table: pd.DataFrame, by: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([id_keys(table["id"]), *(visit_keys(table[column]) for column in by[1:])])


def _examples(table: pd.DataFrame, by: list[str]) -> str:
    return listed((" at ".join(map(repr, key)) for key in _keys(table, by).unique()), 3)


def _differ(ours: pd.Series, theirs: pd.Series) -> np.ndarray:
    """By spelling, since one file may hold as numbers or as dates what another holds as text."""

    def spelt(cells: pd.Series) -> pd.Index:
        return id_keys(cells.astype(object).where(cells.notna(), "")).str.removesuffix(" 00:00:00")

    return np.asarray(spelt(ours) != spelt(theirs))
