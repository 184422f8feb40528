"""Everything that the devices recorded, before any window or screen."""

from dataclasses import dataclass

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS, Clock
from bezime.data.recordings.mapped import MappedValues, take_rows
from bezime.data.recordings.values import missing_value

EMPTY = -1
NO_DAY = np.iinfo(np.int64).min
NO_WEEKDAY = -1


class RegroupedValues:
    """Compact values that are gathered as they are read.

    A copy would be padded to the longest visit of anyone, and so could be many times the size of the recording.
    """

    def __init__(self, array: np.ndarray, sources: np.ndarray) -> None:
        """`sources` is new subjects × days: where each day is among all of the array's days, or `EMPTY`."""
        self._days, self._sources = array.reshape(-1, array.shape[2]), sources
        self.shape, self.dtype = (*sources.shape, array.shape[2]), array.dtype

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.at_times(rows, slice(None))

    def at_times(self, rows: np.ndarray, times: slice) -> np.ndarray:
        return gather_days(self._days[:, times], self._sources[rows], missing_value(self._days))


def gather_days(days: np.ndarray, sources: np.ndarray, filler: float) -> np.ndarray:
    """`days[sources]`, with `filler` where a source is `EMPTY`."""
    block = np.full((*sources.shape, days.shape[1]), filler, days.dtype)
    block[sources != EMPTY] = take_rows(days, sources[sources != EMPTY])
    return block


@dataclass(frozen=True, eq=False)
class Recording:
    """What a reader returns.

    Each subject's days are packed to the front of the day axis, in order, so that visits a year apart take no more
    room than consecutive days. Slots past a subject's last day are wholly missing.
    """

    values: np.ndarray | MappedValues | RegroupedValues
    """Subjects × days × times, in the compact form of `data.recordings.values`."""
    ids: np.ndarray
    """As `tidy_ids` returns them."""
    clock: Clock
    days: np.ndarray
    """Subjects × days, int64: days since 1970 if `dated`, else the source's day numbers. `NO_DAY` in empty slots."""
    weekdays: np.ndarray
    """Subjects × days, int8: 0 is Monday, and `NO_WEEKDAY` is not known."""
    dated: bool = False
    measure: str = "steps"
    """'steps', 'counts' for an accelerometer's activity counts, or the name of another column, such as 'kcal'."""
    notices: tuple[str, ...] = ()
    people: np.ndarray | None = None
    """Once the subjects are visits, the id of the person whom each is of."""
    gaps_are_unworn: bool = False
    """Whether the source leaves out or flags non-wear, so that a missing epoch is that and not a lost record."""

    def at_times(self, rows: np.ndarray, times: slice) -> np.ndarray:
        """A copy of these rows' values for part of each day."""
        if isinstance(self.values, np.ndarray):
            return self.values[rows, :, times]
        return self.values.at_times(rows, times)

    def followed(self, rows: np.ndarray) -> np.ndarray:
        """Rows × days: whether the next slot holds the very next day."""
        days = self.days[rows]
        return np.pad(days[:, 1:] == days[:, :-1] + 1, ((0, 0), (0, 1)))

    def unbroken(self, rows: np.ndarray) -> np.ndarray:
        """Rows × days: whether the next slot begins at the moment that this one ends."""
        return self.followed(rows) & (self.clock.end - self.clock.start == DAY_SECONDS)
