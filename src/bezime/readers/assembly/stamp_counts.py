"""Counts that show whether time stamps run backwards or drift. They are taken a batch at a time, and added up."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from bezime.readers.rows import StampedRows

_DRIFT_SECONDS = 2


class StampCounts(NamedTuple):
    rows: int
    followers: int
    """Rows that follow one of the same subject."""
    falling: int
    """Those of them that are earlier than that row."""
    off_minute: int = 0
    """Rows that are not on a whole minute."""
    far_off_minute: int = 0
    second_apart: int = 0
    """Rows that are one second from the row before."""

    @classmethod
    def of(cls, rows: StampedRows) -> Self:
        seconds, same_subject = rows.seconds, rows.subjects[1:] == rows.subjects[:-1]
        flags = [same_subject, same_subject & (seconds[1:] < seconds[:-1])]
        # Division by a constant is several times quicker than a remainder.
        if (off_minute := seconds // 60 * 60 != seconds).any():
            flags += [off_minute, np.abs(nearest_minute(seconds) - seconds) > _DRIFT_SECONDS]
            flags += [np.abs(np.diff(seconds)) == 1]
        return cls(len(seconds), *(int(np.count_nonzero(flag)) for flag in flags))

    @classmethod
    def total(cls, counts: Iterable[Self]) -> Self:
        return cls(*map(sum, zip(*counts, strict=True)))

    @property
    def newest_first(self) -> bool:
        return self.falling > 0.9 * self.followers

    @property
    def drifts(self) -> bool:
        """Whether the stamps stand for whole minutes. Spreadsheets and phones write 07:59:59 or 08:00:01 for 08:00."""
        by_the_second = self.second_apart > 0.25 * (self.rows - 1)
        return 0 < self.off_minute < self.rows and not self.far_off_minute and not by_the_second


def nearest_minute(seconds: np.ndarray) -> np.ndarray:
    return (seconds + 30) // 60 * 60
