"""The same recording in epochs of several lengths, as in a person's files by the minute and by the hour."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bezime.data.recordings.values import as_floats, is_level
from bezime.errors import InputError, counted, naming
from bezime.readers.assembly.scratch import HeldDays
from bezime.readers.cells.table import picked
from bezime.readers.options import Reading

# Two people's days cannot agree by chance in so many different values.
_FEWEST_VALUES = 3

Series = tuple[int, str]
"""The length of the epochs, and the id."""


def without_coarser_copies(held: list[HeldDays], epoch: int, reading: Reading) -> list[HeldDays]:
    """Leave out each series whose days are those of a finer one, once both are summed to this `epoch`."""
    finest: dict[int, Series] = {}
    sources: dict[Series, set[Series]] = defaultdict(set)
    for part in sorted(held, key=lambda it: it.rows.clock.epoch_seconds):
        for series, day in _active_days(part, epoch):
            first = finest.setdefault(day, series)
            sources[series].add(first if first[0] < series[0] else series)
    copies = {series: min(found) for series, found in sources.items() if found != {series}}
    for (length, subject), (finer_length, finer) in copies.items():
        if len(sources[length, subject]) > 1 and subject != finer:
            raise InputError(
                f"{finer} and {subject} would be two subjects, but some of their days are the same, in epochs of "
                f"{finer_length} and {length} seconds. Give each person's data once: list only the files like {finer}."
            )
    if not (whole := {series for series in copies if len(sources[series]) == 1}):
        return held
    reading.note(
        f"Left out {counted(len(whole), 'recording')} that repeated another in longer epochs."
        f"{naming(sorted(subject for _, subject in whole))}"
    )
    return [kept for part in held if len((kept := _without(part, whole)).rows.days)]


def _active_days(part: HeldDays, epoch: int) -> Iterator[tuple[Series, int]]:
    """Whose each day is, and a hash of its date and its sums."""
    rows, clock = part.rows, part.rows.clock
    starts = np.flatnonzero(np.diff(clock.seconds // epoch, prepend=-1))
    sums = np.add.reduceat(np.nan_to_num(as_floats(part.values())), starts, axis=1, dtype=np.float64)
    sums = (sums * (clock.epoch_seconds / epoch if is_level(rows.measure) else 1)).round(1)
    for subject, day, own in zip(rows.subjects.tolist(), rows.days.tolist(), sums, strict=True):
        if len(np.unique(amounts := own[active := np.flatnonzero(own)])) >= _FEWEST_VALUES:
            times = active + clock.start // epoch
            yield (clock.epoch_seconds, rows.ids[subject]), hash((day, times.tobytes(), amounts.tobytes()))


def _without(part: HeldDays, unwanted: set[Series]) -> HeldDays:
    rows = part.rows
    kept = np.flatnonzero([(rows.clock.epoch_seconds, rows.ids[it]) not in unwanted for it in rows.subjects])
    used, subjects = np.unique(rows.subjects[kept], return_inverse=True)
    weekdays = None if rows.weekdays is None else rows.weekdays[kept]
    rows = replace(rows, ids=[rows.ids[it] for it in used], subjects=subjects, days=rows.days[kept], weekdays=weekdays)
    return HeldDays(replace(rows, place=picked(rows.place, kept)), lambda: part.values()[kept])
