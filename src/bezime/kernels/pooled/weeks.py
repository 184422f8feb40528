"""Subjects' days, laid out in weeks, and the products of pairs of days from which their covariances are estimated.

A week is seven days from a subject's first, or from the first after a long gap. Two days are then of one week and 1 to
6 days apart, or of weeks that are *near* each other, or of weeks that are *far* apart. Sums over such pairs take a time
that grows with the days, and not with their square.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

DAYS = 7
NEAR, FAR, KINDS_OF_PAIR = 6, 7, 8
# Lags × days × days.
_APART = np.abs(np.subtract.outer(np.arange(DAYS), np.arange(DAYS))) == np.arange(DAYS)[:, None, None]


def _expected_products() -> Float[ndarray, "pattern 2 lag"]:
    """For each pattern of days in a week: how `within_weeks`' two sums depend on the covariances at lags 0 to 6."""
    seen = np.unpackbits(np.arange(2**DAYS, dtype=np.uint8)[:, None], axis=1, count=DAYS, bitorder="little")
    centring = seen[:, :, None] * seen[:, None] * (np.eye(DAYS) - 1 / seen.sum(axis=1).clip(1)[:, None, None])
    return np.einsum("pfjk,hjk->pfh", np.stack([centring, centring @ _APART[1] @ centring / 2], axis=1), _APART)


_EXPECTED = _expected_products()


class Weeks(NamedTuple):
    """Those in which anything was seen, in order of subject and then of time."""

    subjects: int
    owners: Int[ndarray, " week"]
    starts: Int[ndarray, " week"]
    seen: Bool[ndarray, "week 7"]

    @property
    def is_one_each(self) -> bool:
        """As in most studies, which then need no sums over weeks."""
        return np.array_equal(self.owners, np.arange(self.subjects))

    def by_subject(self, values: ndarray) -> ndarray:
        """The sums over each subject's weeks."""
        if self.is_one_each:
            return values.astype(float)
        sums = np.zeros((self.subjects, *values.shape[1:]))
        present, firsts = np.unique(self.owners, return_index=True)
        sums[present] = np.add.reduceat(values, firsts)
        return sums

    def laid_out(self, by_day: Float[ndarray, "day part"]) -> Float[ndarray, "week 7 part"]:
        """With zeros for the days that were not seen."""
        table = np.zeros((*self.seen.shape, by_day.shape[1]))
        table[self.seen] = by_day
        return table

    def over_later_weeks(self, values: ndarray, days: int) -> ndarray:
        """For each week, the sum over the subject's weeks that begin at least so many `days` after it."""
        if self.is_one_each:
            return np.zeros(values.shape)
        times = self.starts - self.starts.min(initial=0)
        span = times.max(initial=0) + days + 1
        keys = self.owners * span + times
        sums = np.cumsum(np.concatenate([np.zeros((1, *values.shape[1:])), values]), axis=0)
        return sums[np.searchsorted(keys, (self.owners + 1) * span)] - sums[np.searchsorted(keys, keys + days)]

    def pairs(self, far_days: int) -> Float[ndarray, "subject kind"]:
        """The number of pairs of days of each kind."""
        lags = [(self.seen[:, lag:] & self.seen[:, :-lag]).sum(axis=1) for lag in range(1, DAYS)]
        days = self.seen.sum(axis=1)
        later, far = (days * self.over_later_weeks(days, apart) for apart in (1, far_days))
        return self.by_subject(np.column_stack([*lags, later - far, far]))


def weeks_of(owners: Int[ndarray, " day"], numbers: Int[ndarray, " day"], subjects: int) -> Weeks:
    """From each day's subject and its date or number, in order."""
    begins = (np.diff(owners, prepend=-1) > 0) | (np.diff(numbers, prepend=numbers[:1]) >= DAYS)
    slots = (numbers - numbers[begins][np.cumsum(begins) - 1]) % DAYS
    starts = numbers - slots
    opens = begins | (np.diff(starts, prepend=starts[:1]) > 0)
    seen = np.zeros((np.count_nonzero(opens), DAYS), bool)
    seen[np.cumsum(opens) - 1, slots] = True
    return Weeks(subjects, owners[opens], starts[opens], seen)


def within_weeks(weeks: Weeks, values: Float[ndarray, "week 7 part"]) -> Float[ndarray, "subject 2 part"]:
    """About each week's mean: the sum of squares, and the sum of the products of consecutive days."""
    means = np.einsum("wdp->wp", values) / weeks.seen.sum(axis=1)[:, None]
    centred = (values - means[:, None]) * weeks.seen[..., None]
    sums = [np.einsum("wdp,wdp->wp", centred[:, lag:], centred[:, : DAYS - lag]) for lag in (0, 1)]
    return weeks.by_subject(np.stack(sums, axis=1))


def expected_within_weeks(weeks: Weeks) -> Float[ndarray, "subject 2 lag"]:
    """Times the covariances at lags 0 to 6, this is the expectation of `within_weeks`."""
    return weeks.by_subject(_EXPECTED[weeks.seen @ 2 ** np.arange(DAYS)])


def between_weeks(
    weeks: Weeks,
    days: Float[ndarray, " week"],
    sums: Float[ndarray, "week part"],
    squares: Float[ndarray, "week part"],
    apart: int,
) -> Float[ndarray, "subject part"]:
    """Half the squared difference of two days, summed over those whose weeks are at least so many days `apart`."""
    counts = days[:, None]
    later_counts, later_sums, later_squares = (weeks.over_later_weeks(it, apart) for it in (counts, sums, squares))
    return weeks.by_subject((later_counts * squares + counts * later_squares) / 2 - sums * later_sums)
