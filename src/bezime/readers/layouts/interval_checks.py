"""Intervals that cannot be spread as they stand: backwards, too long, repeated or overlapping."""

from dataclasses import replace

import numpy as np

from bezime.errors import InputError, counted
from bezime.readers.layouts.intervals import HOUR, SECOND, Intervals

ROUNDING = 2 * SECOND
"""Neighbours can seem to overlap by this much, only because their times were rounded."""

_LONGEST_HOURS = 6
_LONGEST_EMPTY_DAYS = 7


def checked(intervals: Intervals) -> Intervals:
    """The intervals in order of time, without overlong ones, and with no time counted twice for one source."""
    if (backwards := intervals.ends < intervals.starts).any():
        place = intervals.table.place(int(intervals.rows[backwards.argmax()]))
        raise InputError(
            f"{place}: the record ends before it starts. Correct or remove it; if the clocks went back during it, "
            "write the times with their offsets from UTC."
        )
    intervals = intervals.leave_out(
        _last_over(intervals, _LONGEST_HOURS), f"of over {_LONGEST_HOURS} hours, such as a day's total"
    )
    # A start that was never set is in 1970, and each minute since would get a row.
    endless = intervals.ends - intervals.starts > _LONGEST_EMPTY_DAYS * 24 * HOUR
    intervals = intervals.leave_out(endless, f"of over {_LONGEST_EMPTY_DAYS} days")
    if (long := _last_over(intervals, 1)).any():
        intervals.table.note(f"Spread {intervals.describe(long)} of over an hour evenly, which flattens the curves.")
    # Of those that start together, the longest and then the largest comes first, and is the one that is kept.
    order = np.lexsort((-intervals.amounts, -intervals.ends, intervals.starts, intervals.sources, intervals.subjects))
    # One name for every step, so that each copy of what may be millions of rows is freed before the next is made.
    intervals = intervals.take(order)
    intervals = _without_repeats(intervals)
    return _without_overlaps(intervals)


def _last_over(intervals: Intervals, hours: int) -> np.ndarray:
    """Which intervals last over so many hours and have activity. A long interval of zero loses nothing when spread."""
    return (intervals.ends - intervals.starts > hours * HOUR + ROUNDING) & (np.abs(intervals.amounts) > 0)


def _same_as_previous(*columns: np.ndarray) -> np.ndarray:
    return np.r_[False, np.all([column[1:] == column[:-1] for column in columns], axis=0)]


def _without_repeats(intervals: Intervals) -> Intervals:
    keys = intervals.subjects, intervals.sources, intervals.starts, intervals.ends
    repeated = _same_as_previous(*keys, intervals.amounts)
    if not repeated.any():
        return intervals
    intervals.table.note(f"Found {counted(int(repeated.sum()), 'repeated record')}. Each was counted only once.")
    return intervals.take(~repeated)


def _without_overlaps(intervals: Intervals) -> Intervals:
    """Each interval loses the part, and that share of its amount, which earlier ones from its source have covered."""
    covered = _covered_until(intervals)
    twins = _same_as_previous(intervals.subjects, intervals.sources, intervals.starts, intervals.ends)
    cut = np.flatnonzero(((covered - intervals.starts > ROUNDING) | twins) & ~np.isnan(intervals.amounts))
    if not cut.size:
        return intervals

    starts, amounts, ends = intervals.starts.copy(), intervals.amounts.copy(), intervals.ends[cut]
    starts[cut] = np.minimum(covered[cut], ends)
    remaining = amounts[cut] * (ends - starts[cut]) / np.maximum(ends - intervals.starts[cut], 1)
    amounts[cut] = np.rint(remaining) if intervals.whole else remaining
    lost = np.sum(intervals.amounts[cut] - amounts[cut])
    intervals.table.note(
        f"{counted(len(cut), 'record')} overlapped an earlier one of the same subject and source. The shared time was "
        f"counted once, which left out {intervals.words(lost)}."
    )
    kept = np.ones(len(starts), bool)
    kept[cut] = starts[cut] < ends
    return replace(intervals, starts=starts, amounts=amounts).take(kept)


def _covered_until(intervals: Intervals) -> np.ndarray:
    """For each interval, the latest end among those before it of the same subject and source, if known and not idle."""
    begins = np.flatnonzero(~_same_as_previous(intervals.subjects, intervals.sources))
    ends = np.where(np.isnan(intervals.amounts) | intervals.idle, intervals.starts, intervals.ends)
    covered = intervals.starts.copy()
    for first, stop in zip(begins, [*begins[1:], len(ends)], strict=True):
        covered[first + 1 : stop] = np.maximum.accumulate(ends[first : stop - 1])
    return covered
