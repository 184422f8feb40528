"""A recording's days under other subjects than those they were read with, without a copy of the values."""

import numpy as np

from bezime.data.mapped import take_rows
from bezime.data.values import missing_value

EMPTY = -1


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
