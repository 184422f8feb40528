"""Several visits of one person. Each visit is a subject, and the person is the cluster."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bezime.data.exclusions import Exclusion
from bezime.data.formula import require_columns
from bezime.data.ids import id_keys
from bezime.data.selection import Selection
from bezime.data.splitting import VISIT_GAP_DAYS
from bezime.data.survey import SurveyColumns
from bezime.data.visits import PERSON, join_visits
from bezime.errors import InputError, caution, listed


def joined_by_visit(
    subjects: pd.DataFrame, visit: str | None, ids: np.ndarray, earlier: tuple[Exclusion, ...], days: Selection | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with the activity's ids, and any notices. Without a column of visits it has those already."""
    if visit is not None:
        # A visit that was screened out still has its place among the person's.
        return join_visits(
            subjects, visit, np.array([*ids, *(it.id for it in earlier if it.day is None)], object), days
        )
    is_split = days is not None and days.recording.people is not None
    if is_split and "id" in getattr(subjects, "columns", ()) and not id_keys(subjects["id"]).isin(id_keys(ids)).any():
        raise InputError(
            "The activity has been split into visits. Give the subjects' table a row for each visit, and name its "
            "column of visit numbers or dates with visit=."
        )
    return subjects, ()


def person_as_cluster(table: pd.DataFrame, columns: SurveyColumns) -> SurveyColumns:
    """Clusters that the user gave, such as schools, serve instead if they keep each person's visits together."""
    for name in (it for it in (columns.strata, columns.clusters) if isinstance(it, str)):
        require_columns(table, [name])
        values = pd.Series(id_keys(table[name])).groupby(id_keys(table[PERSON]).to_numpy()).nunique()
        if (values > 1).any():
            raise InputError(
                f"{name!r} differs between the visits of {listed(values.index[values > 1])}, but all of a person's "
                "visits must be in one cluster and stratum. Give each person the value of their first visit."
            )
    return columns if columns.clusters else columns._replace(clusters=PERSON)


def unclustered_notices(days: Selection | None, columns: SurveyColumns) -> tuple[str, ...]:
    """Notices for a table that has the visits' own ids, and so may treat one person's visits as independent."""
    if days is None or days.recording.people is None or columns.clusters:
        return ()
    return (
        caution(
            "Each visit is treated as an independent subject, so the confidence intervals are too narrow if a person "
            "has several. Name the column of visits with visit=, or a column that identifies people with clusters=."
        ),
    )


def require_same_visits(activities: Mapping[str, Selection | None]) -> None:
    """Each activity numbers a person's visits by itself, so one that lacks a visit gives the next one its number."""
    split = {
        name: it.recording for name, it in activities.items() if it is not None and it.recording.people is not None
    }
    for (name, ours), (other, theirs) in combinations(split.items(), 2):
        starts = [pd.Series(it.days[:, 0], it.ids) for it in (ours, theirs)]
        apart = (starts[0] - starts[1]).abs() > VISIT_GAP_DAYS
        if ours.dated == theirs.dated and apart.any():
            raise InputError(
                f"The visit {listed(apart.index[apart])} is at another time in {name!r} than in {other!r}, as when one "
                "lacks an earlier visit. Keep only the visits that both have, before splitting them."
            )
