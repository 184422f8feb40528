"""Split each person's days into visits, each of which becomes a subject of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bezime.data.exclusions import Exclusion
from bezime.data.recordings.mapped import MappedValues, allocate, put_rows
from bezime.data.recordings.recording import EMPTY, NO_DAY, NO_WEEKDAY, Recording, RegroupedValues, gather_days
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.screening import screens
from bezime.errors import InputError, counted, require_whole

VISIT_GAP_DAYS = 30
# How the readers' notice about days far apart ends. A split answers that notice, and finds it by these words.
READ_AS_ONE_PERIOD = (
    "All were read as days of one period. If they are separate visits, call split_visits() (--visit); "
    "if a date is mistyped, correct it."
)


def split_visits(screened: ScreenedDays, gap_days: int) -> ScreenedDays:
    gap_days = require_whole("The gap between visits, in days,", gap_days, 1)
    _require_splittable(screened)
    whole = screened.recording
    sources = _days_of_visits(whole.days, gap_days)
    recording = _recording_of_visits(whole, sources)
    split = replace(
        screened,
        recording=recording,
        rows=np.arange(len(sources)),
        exclusions=_under_visits(screened.exclusions, recording),
        notices=_unanswered(screened.notices),
    )
    if len(sources) == len(whole.ids):
        return split.noting(
            f"Nobody has a gap of over {counted(gap_days, 'day')} between recorded days, so each person has one "
            "visit. If there should be more, lower gap_days (--visit-gap), or check that the day numbers do not "
            "restart at each visit."
        )
    if screened.kept is not None:
        split = replace(split, kept=_regrouped_bits(screened.kept, sources, split))
    if (worn := screened.seconds_worn) is not None:
        split = replace(split, seconds_worn=np.where(sources == EMPTY, 0, worn.ravel()[sources]))
    if (nonwear := screened.nonwear) is not None:
        totals = np.where(sources == EMPTY, 0, nonwear.day_totals.ravel()[sources])
        nonwear = nonwear._replace(bits=_regrouped_bits(nonwear.bits, sources, split), day_totals=totals)
        split = replace(split, nonwear=nonwear)
    return split


def _require_splittable(screened: ScreenedDays) -> None:
    """Screens of single epochs or days give the same before a split as after it. Those of subjects do not."""
    if screened.recording.people is not None:
        raise InputError("This activity has been split into visits already. Call split_visits once.")
    if screens.has_screen(screened, screens.VALID_DAYS) or screens.has_screen(screened, f"{screens.CAP} subject"):
        raise InputError(
            "This activity was screened with all of each person's visits taken together. Split first, as in "
            "activity.split_visits().screen(), so that each visit is screened separately."
        )


def _days_of_visits(days: np.ndarray, gap_days: int) -> np.ndarray:
    """Visits × days, by person and then by time: the places in `days.ravel()` of each visit's days, or `EMPTY`."""
    places = np.flatnonzero(days != NO_DAY)
    owners = places // days.shape[1]
    begins = np.append(True, (np.diff(owners) > 0) | (np.diff(days.ravel()[places]) > gap_days))
    visits = np.cumsum(begins) - 1
    slots = np.arange(len(places)) - np.flatnonzero(begins)[visits]
    sources = np.full((visits[-1] + 1, slots.max() + 1), EMPTY)
    sources[visits, slots] = places
    return sources


def _recording_of_visits(whole: Recording, sources: np.ndarray) -> Recording:
    owners = sources[:, 0] // whole.days.shape[1]
    people, numbers = whole.ids[owners], np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
    ids = [f"{person}/{number}" for person, number in zip(people.tolist(), numbers.tolist(), strict=True)]
    named = replace(whole, ids=np.array(ids, object), people=people, notices=_unanswered(whole.notices))
    if len(ids) == len(whole.ids):
        return named
    # Only a user's own array is cleaned as it is read, and its days are consecutive, so these values are compact.
    array = whole.values.array if isinstance(whole.values, MappedValues) else whole.values
    assert isinstance(array, np.ndarray)
    return replace(
        named,
        values=RegroupedValues(array, sources),
        days=np.where(sources == EMPTY, NO_DAY, whole.days.ravel()[sources]),
        weekdays=np.where(sources == EMPTY, np.int8(NO_WEEKDAY), whole.weekdays.ravel()[sources]),
    )


def _regrouped_bits(bits: np.ndarray, sources: np.ndarray, split: ScreenedDays) -> np.ndarray:
    regrouped = allocate((*sources.shape, bits.shape[2]), bits.dtype)
    for rows in split.chunks():
        put_rows(regrouped, rows, gather_days(bits.reshape(-1, bits.shape[2]), sources[rows], 0))
    return regrouped


def _under_visits(exclusions: tuple[Exclusion, ...], recording: Recording) -> tuple[Exclusion, ...]:
    """Exclusions of people's days, each under the id of the visit that the day belongs to."""
    if not exclusions or recording.people is None:
        return exclusions
    visits, slots = np.nonzero(recording.days != NO_DAY)
    known = pd.MultiIndex.from_arrays([recording.people[visits], recording.days[visits, slots]])
    days = np.array([it.day for it in exclusions]).astype("datetime64[D]" if recording.dated else np.int64)
    found = known.get_indexer(pd.MultiIndex.from_arrays([[it.id for it in exclusions], days.astype(np.int64)]))
    return tuple(it._replace(id=visit) for it, visit in zip(exclusions, recording.ids[visits[found]], strict=True))


def _unanswered(notices: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(notice for notice in notices if not notice.endswith(READ_AS_ONE_PERIOD))
