"""Join a table with a row for each person and visit to an activity whose subjects are visits."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.formula import require_columns
from bezime.data.ids import id_key, id_keys, tidy_ids
from bezime.data.recordings.recording import Recording
from bezime.data.recordings.screened import ScreenedDays
from bezime.errors import InputError, counted, listed, naming

_ISO_DATE = r"^(\d{4}-\d\d-\d\d)(?:[T ]\d.*)?$"
PERSON = "person (id)"
# A device is usually worn within weeks of a visit, and a study's waves are usually at least twice this far apart.
FARTHEST_DAYS = 90

_VISIT_ID = re.compile(r"(.+)/([0-9]{1,18})")
_LEAST_YEAR = 1000
_NOTHING = -1


class VisitColumn(NamedTuple):
    name: str
    values: np.ndarray
    """Visit numbers, or days since 1970 if `dated`."""
    dated: bool

    @property
    def labels(self) -> np.ndarray:
        return (self.values.astype("datetime64[D]") if self.dated else self.values).astype(str)


def visit_keys(cells: pd.Series) -> pd.Index:
    """One spelling for 2, 2.0 and '2', and one for a day, whether it is text or a time stamp. Empty where missing."""
    keys = id_keys(cells.astype(object)).str.replace(_ISO_DATE, r"\1", regex=True)
    return keys.where(cells.notna().to_numpy(), "")


def read_visit_column(table: pd.DataFrame, name: str) -> VisitColumn:
    keys = visit_keys(table[name])
    if (missing := keys == "").any():
        raise InputError(
            f"The visit {name!r} is missing for subject {listed(table['id'][missing].unique())}. "
            "Fill it in, or remove those rows."
        )
    is_number = np.asarray(keys.str.fullmatch(r"[0-9]{1,18}"), bool)
    if is_number.all():
        return VisitColumn(name, keys.to_numpy().astype(np.int64), dated=False)
    dates = pd.to_datetime(keys.where(keys.str.match(_ISO_DATE)), format="%Y-%m-%d", errors="coerce")
    if dates.notna().all():
        return VisitColumn(name, dates.to_numpy().astype("datetime64[D]").astype(np.int64), dated=True)
    strays = keys[~is_number & dates.isna()].unique()
    found = listed(map(repr, strays), 3) if len(strays) else "both numbers and dates"
    raise InputError(
        f"The visit {name!r} has {found}, which cannot be matched to recordings. Give each visit's date, as in "
        "2024-03-13, or else its number, with 1 for a person's first recording."
    )


Joined = tuple[np.ndarray, tuple[str, ...]]
"""For each row the place of its recording, or `_NOTHING`; and the notices."""


def person_of(visit: object) -> str:
    """The person's id, with which that of a visit such as "12/1" begins. Empty for an id without a slash."""
    return str(visit).rpartition("/")[0]


def join_visits(
    subjects: pd.DataFrame, column: str, ids: np.ndarray, screened: ScreenedDays | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table with each visit's id in `id` and the person's in `PERSON`, and the notices.

    A row that joins nothing gets an id such as "12 (wave 2)", which no activity has. Visits that a screen removed are
    joined like the others, so that they keep their reason and no other recording takes their place. They are known
    from the `screened`; without one, they should be among the `ids`.
    """
    table = _checked_table(subjects, column)
    people, visits = id_keys(table["id"]), read_visit_column(table, column)
    _require_distinct(people, visits)
    recording = None if screened is None else screened.recording
    recorded = _recorded_visits(ids if recording is None else recording.ids, people)
    rows = pd.DataFrame({"person": people, "visit": visits.values})
    if visits.dated:
        places, notices = _by_date(rows, recorded, _dated(recording, column), column)
    else:
        places, notices = _by_number(rows, recorded, recording, column)
    if (places == _NOTHING).all():
        raise InputError(" ".join([f"No row of the subjects' table joins a recording by {column!r}.", *notices]))

    unjoined = [f"{person} ({column} {label})" for person, label in zip(people, visits.labels, strict=True)]
    visit_ids = np.where(places == _NOTHING, np.array(unjoined, object), recorded["id"].to_numpy(object)[places])
    codes, distinct = pd.factorize(people)
    return table.assign(id=visit_ids, **{PERSON: tidy_ids(distinct, "the subjects' table")[codes]}), notices


def _checked_table(table: pd.DataFrame, column: str) -> pd.DataFrame:
    if not isinstance(column, str) or column == "id":
        raise InputError("visit must be the name of the column of visit numbers or dates in the subjects' table.")
    require_columns(table, ["id", column])
    if table.empty:
        raise InputError("The subjects' table is empty. Give it a row for each person and visit.")
    if PERSON in table.columns:
        raise InputError(
            f"The subjects' table has a column {PERSON!r}, a name that is reserved when visit= is given. Rename it."
        )
    if (blank := np.flatnonzero(table["id"].isna().to_numpy() | (id_keys(table["id"]) == ""))).size:
        raise InputError(
            f"Some ids in the subjects' table are empty (row {listed(blank + 1)}). Fill them in or remove the rows."
        )
    return table


def _require_distinct(people: pd.Index, visits: VisitColumn) -> None:
    pairs = pd.MultiIndex.from_arrays([people, visits.labels])
    if pairs.has_duplicates:
        repeated = listed(f"{person} at {label}" for person, label in pairs[pairs.duplicated()].unique())
        raise InputError(
            f"The subjects' table has several rows for one id and {visits.name!r}: {repeated}. "
            "Keep one row for each person and visit."
        )


def _recorded_visits(ids: np.ndarray, people: pd.Index) -> pd.DataFrame:
    """A row for each of the activity's ids, with the `person` and the `visit` number that it names."""
    keys = id_keys(ids)
    parts = [part for key in keys if (part := _VISIT_ID.fullmatch(key))]
    recorded = pd.DataFrame([(it[0], id_key(it[1]), int(it[2])) for it in parts], columns=["id", "person", "visit"])
    shared = people.isin(recorded["person"]).any()
    # People's own ids may look like visits', as "site/12" does.
    if len(parts) < len(keys) or (not shared and people.isin(keys).any()):
        raise InputError(
            f"The activity has not been split into visits: its ids are {listed(map(repr, keys), 3)}. Give "
            "activity.split_visits(), or an array whose ids are a person's id, a slash and a number, as in '12/1'."
        )
    if not shared:
        raise InputError(
            f"No id in the subjects' table ({listed(map(repr, people.unique()), 3)}) matches a person in the activity "
            f"({listed(map(repr, recorded['person'].unique()), 3)}). Spell the ids alike in both."
        )
    if (twins := recorded.duplicated(["person", "visit"], keep=False)).any():
        raise InputError(
            f"The activity's ids {listed(map(repr, recorded['id'][twins]))} refer to the same visit. Keep only one of "
            "them."
        )
    return recorded


def _by_number(rows: pd.DataFrame, recorded: pd.DataFrame, recording: Recording | None, column: str) -> Joined:
    _require_numbered_alike(rows["visit"], recorded["visit"], column)
    places = pd.MultiIndex.from_frame(recorded[["person", "visit"]]).get_indexer(pd.MultiIndex.from_frame(rows))
    if _numbered_by_user(recorded["visit"], recording):
        if not (lacking := (places == _NOTHING) & rows["person"].isin(recorded["person"])).any():
            return places, ()
        return places, (
            _unjoined(
                rows,
                lacking,
                f"none of the person's ids in the activity ends with that {column!r}. The numbers in those ids were "
                "taken as they stand; check that they number the visits as the table does.",
            ),
        )
    if not (doubtful := _doubtful_numbers(rows, recorded)).any():
        return places, ()
    return np.where(doubtful, _NOTHING, places), (
        _unjoined(
            rows,
            doubtful,
            f"the person has more or fewer recordings than their {column!r} implies, so it is not known which belongs "
            "to which visit. Join by a column of dates, or give these people a row for each recording, numbered from "
            "1.",
        ),
    )


def _numbered_by_user(numbers: pd.Series, recording: Recording | None) -> bool:
    """Whether the ids came with their numbers, which then name the visits rather than count the recordings."""
    if recording is not None:
        return recording.people is None
    return bool(numbers.min() == 0 or numbers.max() >= _LEAST_YEAR)


def _require_numbered_alike(ours: pd.Series, theirs: pd.Series, column: str) -> None:
    if (ours.min() == 0) != (theirs.min() == 0):
        raise InputError(
            f"The visit {column!r} starts at {ours.min()}, but the activity's visits start at {theirs.min()}, so "
            "rows would join the wrong recordings. Number them alike, or give a column of dates."
        )
    if ours.max() >= _LEAST_YEAR > theirs.max():
        raise InputError(
            f"The visit {column!r} has values such as {ours.max()}, which are years or codes rather than visit "
            "numbers. Give each visit's date, as in 2024-03-13, or its number, with 1 for a person's first recording."
        )


def _doubtful_numbers(rows: pd.DataFrame, recorded: pd.DataFrame) -> np.ndarray:
    """The rows of people whose nth recording need not be of the nth visit, as when they missed the first.

    It is taken to be, for a person with R recordings, if their rows are numbered 1 to R, or if R is the study's
    number of visits: the table's highest, or the commonest R if the table stops short of that.
    """
    counts = recorded.groupby("person")["visit"].max()
    recordings, own = rows["person"].map(counts), rows.groupby("person")["visit"]
    row_for_each = (own.transform("size") == recordings) & (own.transform("max") == recordings)
    missed_none = recordings == max(rows["visit"].max(), counts.mode().max())
    return np.asarray(recordings.notna() & ~row_for_each & ~missed_none)


def _dated(recording: Recording | None, column: str) -> Recording:
    if recording is None:
        raise InputError(
            f"The visit {column!r} holds dates, but the curves of a loaded fit have no dates to match. Give the "
            "activity in place of the curves, or a column of visit numbers."
        )
    if not recording.dated:
        raise InputError(
            f"The visit {column!r} holds dates, but the activity has only day numbers. "
            "Give a column of visit numbers, with 1 for a person's first recording."
        )
    return recording


def _by_date(rows: pd.DataFrame, recorded: pd.DataFrame, recording: Recording, column: str) -> Joined:
    """Each row claims the nearest recording, and the nearest row that claims a recording has it."""
    first, last = recording.first_days, recording.last_days

    spans = pd.DataFrame({"person": recorded["person"], "place": np.arange(len(first)), "first": first, "last": last})
    pairs = rows.assign(row=np.arange(len(rows))).merge(spans, on="person")
    pairs["distance"] = np.maximum(pairs["first"] - pairs["visit"], pairs["visit"] - pairs["last"]).clip(lower=0)
    # A device is more often handed out at a visit than handed in, which settles ties.
    pairs["worn_before"] = pairs["last"] < pairs["visit"]
    claims = pairs.sort_values(["distance", "worn_before", "visit"]).drop_duplicates("row")
    near = claims[claims["distance"] <= FARTHEST_DAYS]
    winners = near.drop_duplicates("place")
    places = np.full(len(rows), _NOTHING)
    places[winners["row"]] = winners["place"]

    notices = []
    if (far := rows.index.isin(claims["row"]) & ~rows.index.isin(near["row"])).any():
        notices.append(
            _unjoined(
                rows,
                far,
                f"the person has none within {FARTHEST_DAYS} days of that {column!r}. If the device was worn longer "
                "before or after, join by visit numbers.",
            )
        )
    if (beaten := rows.index.isin(near["row"]) & (places == _NOTHING)).any():
        notices.append(
            _unjoined(
                rows,
                beaten,
                "the nearest went to another of the person's rows. If one recording holds two visits, lower gap_days "
                "(--visit-gap).",
            )
        )
    return places, tuple(notices)


def _unjoined(rows: pd.DataFrame, chosen: np.ndarray, reason: str) -> str:
    """The notice about the `chosen` rows."""
    people = rows["person"][chosen].unique()
    return f"{counted(int(chosen.sum()), 'row')} joined no recording, because {reason}{naming(people)}"
