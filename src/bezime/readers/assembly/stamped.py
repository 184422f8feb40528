"""From time-stamped rows to a row for each subject and day."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bezime.data.clock import DAY_SECONDS, Clock
from bezime.data.recording import NO_WEEKDAY
from bezime.data.values import missing_value
from bezime.errors import InputError, counted
from bezime.readers.assembly.repeats import in_order
from bezime.readers.cells.table import Place
from bezime.readers.options import Reading, option
from bezime.readers.rows import DayRows, StampedRows, joined_place, moment_words, number_subjects, widened

# Fewer equal gaps than this could be chance, in a day of which little was recorded.
_CONVINCING_GAPS = 5
_DRIFT_SECONDS = 2
_UNKNOWN = DAY_SECONDS


def to_days(parts: list[StampedRows], reading: Reading, known_epoch: int | None = None) -> Iterator[DayRows]:
    """One DayRows for each length of epoch among the subject-days. A format that states the length gives it."""
    rows = _joined(parts)
    rows = in_order(rows if known_epoch else _without_drift(rows, reading), reading)
    days = rows.seconds // DAY_SECONDS
    starts = np.flatnonzero(np.r_[True, (days[1:] != days[:-1]) | (rows.subjects[1:] != rows.subjects[:-1])])
    lengths, days = np.diff(starts, append=len(days)), days[starts]
    times = np.empty(len(rows.seconds), np.int32)
    # The difference is small, so it is right even though both terms wrap around in 32 bits.
    np.subtract(rows.seconds, np.repeat((days * DAY_SECONDS).astype(np.int32), lengths), out=times, casting="unsafe")
    if not known_epoch and len(starts) == len(times) and (times == times[0]).all():
        raise InputError(
            f"{rows.name} has one value for each day. Curves need activity within the day: "
            "export it by the minute or by the hour."
        )
    given = known_epoch or reading.options.epoch_seconds
    if reading.options.epoch_seconds not in (None, given):
        reading.note(f"The epochs are of {given} seconds, so {option('epoch_seconds')} was not used.", rows.name)
    epochs = np.full(len(starts), given) if given else _find_epochs(rows, times, starts, lengths)

    for epoch in np.unique(epochs).tolist():
        chosen = epochs == epoch
        inside = slice(None) if chosen.all() else np.flatnonzero(np.repeat(chosen, lengths))
        values, clock = _spread(rows, inside, times[inside], lengths[chosen], epoch, reading)
        yield DayRows(
            name=rows.name,
            place=_at_rows(rows.place, starts[chosen]),
            ids=rows.ids,
            subjects=rows.subjects[starts[chosen]],
            values=values,
            measure=rows.measure,
            dated=rows.dated,
            weekdays=None if rows.weekdays is None else rows.weekdays[starts[chosen]],
            days=days[chosen],
            clock=clock,
        )


def _at_rows(place: Place, rows: np.ndarray) -> Place:
    return lambda day: place(int(rows[day]))


def _joined(parts: list[StampedRows]) -> StampedRows:
    if len(parts) == 1:
        return parts[0]
    ids, subjects = number_subjects(parts)
    kind = np.result_type(*{part.values.dtype for part in parts})
    offsets = [part.offsets for part in parts if part.offsets is not None]
    weekdays = [
        np.full(len(part.values), NO_WEEKDAY, np.int8) if part.weekdays is None else part.weekdays for part in parts
    ]
    return StampedRows(
        name=f"{parts[0].name} (with {counted(len(parts) - 1, 'other file')})",
        place=joined_place(parts),
        ids=ids,
        subjects=np.concatenate(subjects),
        values=np.concatenate([widened(part.values, kind) for part in parts]),
        measure=parts[0].measure,
        dated=parts[0].dated,
        weekdays=None if parts[0].dated else np.concatenate(weekdays),
        seconds=np.concatenate([part.seconds for part in parts]),
        offsets=np.concatenate(offsets) if len(offsets) == len(parts) else None,
    )


def _without_drift(rows: StampedRows, reading: Reading) -> StampedRows:
    """Spreadsheets and phones write 07:59:59 or 08:00:01 for 08:00."""
    # A sample spares most files the whole pass; drift that it misses is found where rows share an epoch.
    sample = rows.seconds[:: len(rows.seconds) // 200_000 + 1] % 60
    if not sample.any() or sample.all():
        return rows
    drift = (rows.seconds + 30) % 60 - 30
    if np.abs(drift).max() > _DRIFT_SECONDS or (np.abs(np.diff(rows.seconds)) == 1).mean() > 0.25:
        return rows
    reading.note(f"{counted(int(np.count_nonzero(drift)), 'time')} within 2 seconds of a whole minute, rounded to it.")
    return dataclasses.replace(rows, seconds=rows.seconds - drift)


def _find_epochs(rows: StampedRows, times: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each subject-day's epoch, since a subject can change devices. Days with few rows follow the others."""
    gaps = np.empty_like(times)
    np.subtract(times[1:], times[:-1], out=gaps[:-1])
    lasts = starts + lengths - 1
    gaps[lasts] = _UNKNOWN
    own = np.minimum.reduceat(gaps, starts)
    even = times[lasts] - times[starts] == own.astype(np.int64) * (lengths - 1)
    convincing = even & (lengths > _CONVINCING_GAPS)
    for day in np.flatnonzero(~even).tolist():
        sizes, counts = np.unique(gaps[starts[day] : lasts[day]], return_counts=True)
        common = int(np.argmax(10 * counts >= counts.max()))
        own[day] = sizes[common]
        convincing[day] = counts[common] >= _CONVINCING_GAPS and not (sizes % sizes[common]).any()

    subjects = rows.subjects[starts]
    of_subject = np.full(len(rows.ids), _UNKNOWN)
    np.minimum.at(of_subject, subjects[convincing], own[convincing])
    if convincing.any():
        sizes, counts = np.unique(own[convincing], return_counts=True)
        usual = sizes[counts.argmax()]
    else:
        usual = own.min()
    borrowed = np.where(of_subject == _UNKNOWN, usual, of_subject)[subjects]
    # An even but shorter spacing is a finer device, however few its rows. An uneven one is a fault, reported later.
    finer = (own < borrowed) & (borrowed % own == 0) & (even | (of_subject[subjects] == _UNKNOWN))
    epochs = np.where(convincing | finer, own, borrowed)
    if (wrong := (DAY_SECONDS % epochs > 0) | (epochs == _UNKNOWN)).any():
        day = int(np.argmin(np.where(wrong, own, _UNKNOWN + 1)))
        why = "no day has two rows" if own[day] == _UNKNOWN else f"rows are {own[day]:,} seconds apart"
        raise InputError(
            f"{rows.place(int(starts[day]))}: {why}, which shows no epoch that divides the day. "
            f"Give its length, as in {option('epoch_seconds', 60)}."
        )
    return epochs


def _spread(
    rows: StampedRows, inside: slice | np.ndarray, times: np.ndarray, lengths: np.ndarray, epoch: int, reading: Reading
) -> tuple[np.ndarray, Clock]:
    """The rows `inside`, `lengths` of them to a day, as days × times."""
    slots = times // np.int32(epoch)
    first = int(slots.min())
    clock = Clock(first * epoch, epoch, int(slots.max()) - first + 1)
    size = len(lengths) * clock.length
    what = f"{rows.name}, as {counted(len(lengths), 'day')} in epochs of {epoch} seconds,"
    reading.options.require_room(size * rows.values.itemsize, what)

    def cells() -> np.ndarray:
        return np.repeat(np.arange(len(lengths)) * clock.length - first, lengths) + slots

    if moved := int(np.count_nonzero(slots * np.int32(epoch) != times)):
        if (shared := np.diff(cells()) == 0).any():
            row = int(np.arange(len(rows.seconds))[inside][shared.argmax() + 1])
            raise InputError(
                f"{rows.place(row)}: {moment_words(rows.seconds[row], rows.dated)} falls in the same epoch of {epoch} "
                f"seconds as subject {rows.ids[rows.subjects[row]]}'s row before it. Put the rows on a regular grid, "
                f"or give their true length with {option('epoch_seconds')}."
            )
        reading.note(
            f"{counted(moved, 'row')} began part-way into an epoch of {epoch} seconds, and moved to its start."
        )
    given = rows.values[inside]
    if len(given) == size:
        return given.reshape(len(lengths), -1), clock
    if rows.measure in ("steps", "counts") and given.all():
        reading.note(
            "No value is zero and some epochs have no row. These were taken as missing; "
            "if the export leaves out the zeros, put them back."
        )
    values = np.full(size, missing_value(given), given.dtype)
    values[cells()] = given
    return values.reshape(len(lengths), -1), clock
