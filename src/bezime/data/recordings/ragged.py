"""Arrays with an entry for each subject's each day, which take no more room than there are days."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from bezime.data.recordings.mapped import allocate, put_rows, take_rows

WEEK = 7
EMPTY = -1
_DAYS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Ragged:
    """Subjects × days × anything, where subjects have different numbers of days, and each has at least one.

    Indexing by some subjects gives an ordinary array, padded to the longest of them. `chunks_by_length` chooses
    subjects who need little padding.
    """

    flat: np.ndarray
    """The first subject's days, then the second's, and so on. It may be in a scratch file."""
    lengths: np.ndarray
    filler: float = 0
    """What pads a block."""

    @classmethod
    def of(cls, array: np.ndarray, filler: float = 0) -> Self:
        """From subjects × days × anything."""
        return cls(array.reshape(-1, *array.shape[2:]), np.full(len(array), array.shape[1]), filler)

    @classmethod
    def zeros(cls, lengths: np.ndarray, shape: tuple[int, ...], kind: DTypeLike, filler: float = 0) -> Self:
        """With an array of this `shape` for each day."""
        return cls(allocate((int(lengths.sum()), *shape), np.dtype(kind)), lengths, filler)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def dtype(self) -> np.dtype:
        return self.flat.dtype

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def owners(self) -> np.ndarray:
        """Each day's subject."""
        return np.repeat(np.arange(len(self)), self.lengths)

    def places(self, rows: np.ndarray | slice) -> np.ndarray:
        """Rows × days: where each is in `flat`, or `EMPTY`."""
        lengths = self.lengths[rows]
        slots = np.arange(lengths.max(initial=0))
        return np.where(slots < lengths[:, None], self.starts[rows][:, None] + slots, EMPTY)

    def days_of(self, rows: np.ndarray) -> np.ndarray:
        """Where these subjects' days are in `flat`, end to end."""
        lengths = self.lengths[rows]
        return np.arange(lengths.sum()) + np.repeat(self.starts[rows] - np.cumsum(lengths) + lengths, lengths)

    def __getitem__(self, rows: np.ndarray | slice) -> np.ndarray:
        return gather_days(self.flat, self.places(rows), self.filler)

    def at_times(self, rows: np.ndarray, times: slice) -> np.ndarray:
        return gather_days(self.flat[:, times], self.places(rows), self.filler)

    def __setitem__(self, rows: np.ndarray, block: np.ndarray) -> None:
        """The block may be padded to any number of days."""
        places = self.places(rows)
        block, used = block[:, : places.shape[1]], places != EMPTY
        put_rows(self.flat, places[used], block.reshape(-1, *block.shape[2:]) if used.all() else block[used])

    def only(self, rows: np.ndarray) -> Self:
        """These subjects, in this order."""
        sources = self.days_of(rows)
        fewer = self.zeros(self.lengths[rows], self.flat.shape[1:], self.dtype, self.filler)
        for places in np.split(np.arange(len(sources)), range(_DAYS_AT_ONCE, len(sources), _DAYS_AT_ONCE)):
            put_rows(fewer.flat, places, take_rows(self.flat, sources[places]))
        return fewer

    def holding(self, flat: np.ndarray) -> "Ragged":
        """Other values for the same days."""
        return Ragged(flat, self.lengths)

    def divided(self, lengths: np.ndarray) -> Self:
        """The same days, shared among other subjects."""
        return replace(self, lengths=lengths)

    def sums(self) -> np.ndarray:
        """Over each subject's days."""
        return np.add.reduceat(self.flat, self.starts, dtype=np.result_type(self.flat, np.int64))


def gather_days(days: np.ndarray, places: np.ndarray, filler: float) -> np.ndarray:
    """`days[places]`, with `filler` where a place is `EMPTY`."""
    if (used := places != EMPTY).all():
        return take_rows(days, places.ravel()).reshape(*places.shape, *days.shape[1:])
    block = np.full((*places.shape, *days.shape[1:]), filler, days.dtype)
    block[used] = take_rows(days, places[used])
    return block


class Chunk(NamedTuple):
    """A few subjects whose recordings are of about one length."""

    places: np.ndarray
    """Among the subjects who were divided into chunks."""
    shape: tuple[int, int]
    """Subjects × days that hold it. A cohort has few such shapes, so a kernel is compiled for few."""


def chunks_by_length(lengths: np.ndarray, subjects_at_once: Callable[[int], int]) -> list[Chunk]:
    """Those of up to a week come first, in their order, then those of up to two weeks, four weeks and so on."""
    doublings, chunks = np.ceil(np.log2(np.ceil(lengths / WEEK))), []
    for doubling in np.unique(doublings):
        places = np.flatnonzero(doublings == doubling)
        size = subjects_at_once(days := int(lengths[places].max()))
        chunks += [Chunk(places[first : first + size], (size, days)) for first in range(0, len(places), size)]
    return chunks


def padded(block: np.ndarray, shape: tuple[int, ...], filler: float = 0) -> np.ndarray:
    """With its first axes lengthened to this `shape`."""
    if block.shape[: len(shape)] == shape:
        return block
    whole = np.full((*shape, *block.shape[len(shape) :]), filler, block.dtype)
    whole[tuple(map(slice, block.shape))] = block
    return whole
