"""Rows from any number of files and formats, put together as one Recording."""

import dataclasses
import math

import numpy as np

from bezime.data.clock import DAY_SECONDS, Clock
from bezime.data.ids import tidy_ids
from bezime.data.mapped import MappedValues, allocate, release
from bezime.data.recording import NO_DAY, NO_WEEKDAY, Recording
from bezime.data.values import code_notices, is_observed, missing_value
from bezime.errors import InputError, counted, listed
from bezime.readers.assembly.stamped import to_days
from bezime.readers.options import Reading, option
from bezime.readers.rows import (
    DayRows,
    Rows,
    StampedRows,
    day_words,
    joined_place,
    moment_words,
    number_subjects,
    widened,
)

_VISIT_GAP_DAYS = 30
_THURSDAY = 3
_SUBJECTS_AT_ONCE = 1024


def assemble(given: list[Rows], reading: Reading) -> Recording:
    _require_alike(given)
    stamped = [part for part in given if isinstance(part, StampedRows)]
    parts = [part for part in given if isinstance(part, DayRows)] + (list(to_days(stamped, reading)) if stamped else [])
    parts, clock = _on_one_clock(parts, reading)

    keys, numbered = number_subjects(parts)
    ids, subjects = tidy_ids(keys, "the activity"), np.concatenate(numbered)
    if not all(part.keeps_order for part in parts):
        order = np.argsort(ids, kind="stable")
        ids, subjects = ids[order], np.argsort(order)[subjects]
    days = np.concatenate([part.days for part in parts])
    pairs, first_rows, pair_of_row = np.unique(
        (subjects.astype(np.int64) << 32) + (days - days.min()), return_index=True, return_inverse=True
    )
    owners = pairs >> 32
    slots = np.arange(len(pairs)) - np.searchsorted(owners, owners)
    shape = len(ids), int(slots.max()) + 1
    kind = np.result_type(*{part.values.dtype for part in parts})
    reading.options.require_room(
        math.prod(shape) * clock.length * kind.itemsize,
        f"{counted(shape[0], 'subject')} × {counted(shape[1], 'day')} (those of subject {ids[owners[slots.argmax()]]}) "
        f"× {counted(clock.length, 'epoch')} from {parts[0].name}",
    )
    values = allocate((*shape, clock.length), kind)
    for first in range(0, len(values), _SUBJECTS_AT_ONCE):
        values[first : first + _SUBJECTS_AT_ONCE] = missing_value(values)
        release(values)
    _fill(values.reshape(-1, clock.length), (owners * shape[1] + slots)[pair_of_row], parts, clock, reading)
    if not any(is_observed(subject).any() for subject in values):
        raise InputError(f"{parts[0].name} has no {parts[0].measure}: every value is missing. Check {option('value')}.")

    day_table, weekdays = np.full(shape, NO_DAY), np.full(shape, NO_WEEKDAY, np.int8)
    day_table[owners, slots] = days[first_rows]
    weekdays[owners, slots] = np.concatenate([_weekdays(part) for part in parts])[first_rows]
    _note_visits(ids, owners, days[first_rows], parts[0].dated, reading)
    notices = reading.notices + code_notices(reading.negative, reading.saturated)
    held = MappedValues(values, is_compact=True) if isinstance(values, np.memmap) else values
    return Recording(held, ids, clock, day_table, weekdays, parts[0].dated, parts[0].measure, notices)


def _require_alike(parts: list[Rows]) -> None:
    first = parts[0]
    for part in parts:
        if part.measure.casefold() != first.measure.casefold():
            raise InputError(
                f"{first.name} holds {first.measure} and {part.name} holds {part.measure}. Read one measure at a time: "
                f"list its files, or choose a column with {option('value')}. If they are the same, give "
                f"{option('measure', first.measure)}."
            )
        if part.dated != first.dated:
            dated, numbered = (first, part) if first.dated else (part, first)
            raise InputError(f"{dated.name} has dates and {numbered.name} has day numbers. Use one kind in all files.")


def _weekdays(part: DayRows) -> np.ndarray:
    if part.dated:
        return (part.days + _THURSDAY) % 7
    return np.full(len(part.days), NO_WEEKDAY) if part.weekdays is None else part.weekdays


def _on_one_clock(parts: list[DayRows], reading: Reading) -> tuple[list[DayRows], Clock]:
    epochs = sorted({part.clock.epoch_seconds for part in parts})
    epoch = math.lcm(*epochs)
    if len(epochs) > 1:
        coarsest = next(part for part in parts if part.clock.epoch_seconds == epochs[-1])
        mixed = (
            f"The epochs are of {listed(epochs)} seconds (subject {coarsest.ids[coarsest.subjects[0]]} has the longest)"
        )
        if epoch == DAY_SECONDS:
            raise InputError(f"{mixed}, and add up to nothing shorter than a day. Export them at one length.")
        reading.note(f"{mixed}. All were summed to {epoch} seconds.")
        summed = [_summed(part, epoch) for part in parts]
        parts = [part for part, _ in summed]
        if partial := sum(partial for _, partial in summed):
            reading.note(f"{counted(partial, 'summed epoch')} had only some of the shorter ones, and became missing.")
    start = min(part.clock.start for part in parts)
    return parts, Clock(start, epoch, (max(part.clock.end for part in parts) - start) // epoch)


def _summed(part: DayRows, epoch: int) -> tuple[DayRows, int]:
    """The part in longer epochs, and how many of these were incomplete. A partial sum would pass for less activity."""
    factor = epoch // part.clock.epoch_seconds
    if factor == 1:
        return part, 0
    starts = np.flatnonzero(np.diff(part.clock.seconds // epoch, prepend=-1))
    seen = is_observed(part.values)
    counts = np.add.reduceat(seen, starts, axis=1, dtype=np.int32)
    sums = np.add.reduceat(np.where(seen, part.values, 0), starts, axis=1, dtype=np.float64)
    if part.values.dtype.kind != "f" and sums.max() < 2**31:
        sums = sums.astype(np.int16 if sums.max() < 2**15 else np.int32)
    sums[counts < factor] = missing_value(sums)
    clock = Clock(part.clock.start // epoch * epoch, epoch, len(starts))
    return dataclasses.replace(part, values=sums, clock=clock), int(((counts > 0) & (counts < factor)).sum())


def _fill(values: np.ndarray, targets: np.ndarray, parts: list[DayRows], clock: Clock, reading: Reading) -> None:
    """Copy each of the parts' rows to its target. Rows with one target are merged, if they do not disagree."""
    is_first = np.zeros(len(targets), bool)
    is_first[np.unique(targets, return_index=True)[1]] = True
    begin = 0
    for part in parts:
        rows = slice(begin, begin + len(part.days))
        left = (part.clock.start - clock.start) // clock.epoch_seconds
        window, block, fresh = (
            values[:, left : left + part.clock.length],
            widened(part.values, values.dtype),
            is_first[rows],
        )
        window[targets[rows][fresh]] = block if fresh.all() else block[fresh]
        for row in np.flatnonzero(~fresh).tolist():
            target = targets[begin + row]
            held, new = window[target], block[row]
            if (clash := is_observed(held) & is_observed(new) & (held != new)).any():
                time, place = int(clash.argmax()), joined_place(parts)
                when = moment_words(part.days[row] * DAY_SECONDS + part.clock.seconds[time], part.dated)
                raise InputError(
                    f"Subject {part.ids[part.subjects[row]]} has two values for {when}: {held[time]:g} "
                    f"({place(int((targets == target).argmax()))}) and {new[time]:g} ({place(begin + row)}). "
                    "Remove the wrong row, or if these are separate visits, give them different days."
                )
            np.copyto(held, new, where=is_observed(new))
        begin = rows.stop
        release(values)
        release(part.values)
    if repeats := int(np.count_nonzero(~is_first)):
        reading.note(
            f"{counted(repeats, 'repeated row')} for a subject's day agreed with the first; counted only once."
        )


def _note_visits(ids: np.ndarray, owners: np.ndarray, days: np.ndarray, dated: bool, reading: Reading) -> None:
    gaps = np.where(owners[1:] == owners[:-1], np.diff(days), 0)
    if (apart := gaps > _VISIT_GAP_DAYS).any():
        subjects, widest = ids[np.unique(owners[1:][apart])], int(gaps.argmax())
        reading.note(
            f"The days of {counted(len(subjects), 'subject')} ({listed(subjects)}) lie far apart, as "
            f"{day_words(days[widest], dated)} and {day_words(days[widest + 1], dated)} do. All were read as days of "
            "one period; if they are separate visits or a mistyped date, keep only the days you mean."
        )
