"""Values that stay on disk, for cohorts that should not be held in memory."""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
from numpy.lib.array_utils import byte_bounds

from bezime.data.recordings.values import clean

# Arrays of more bytes than this are kept in a scratch file.
IN_MEMORY = 2**28
# Touching one page can bring in its neighbours, up to a huge page of this size.
_HUGE_PAGE = 2**21
# Scattered rows are visited this many bytes of the mapping at a time, which bounds the pages held at once.
_STRETCH_BYTES = 2**25
# Each scratch array's file. Reading and writing that takes a third of the time of faulting in the mapping's pages.
_DESCRIPTORS: dict[int, int] = {}

# glibc hands a freed block back to the system, and faults it in again page by page, unless it has seen a larger one
# freed. That would double the time of a pass that makes the same temporaries for each chunk. This one is never touched.
np.empty(2**25 - 2**16, np.uint8)


class MappedValues:
    """A user's memory-mapped array of subjects × days × times, which is read a few subjects at a time.

    It is cleaned as it is read, never beforehand, so that a process reads only the subjects that it works on.
    """

    def __init__(self, array: np.ndarray, keep_negative: bool = False) -> None:
        self.array, self._keep_negative = array, keep_negative
        self.codes = np.zeros((len(array), 2), np.int64)
        """For each subject read so far, the negative codes and the saturated values that became missing."""
        fits = [kind for kind in (np.int16, np.int32) if np.can_cast(array.dtype, kind) and not keep_negative]
        self.dtype = np.dtype(fits[0] if fits else np.float64)
        """Of the blocks that are read."""

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        block, self.codes[rows] = clean(take_rows(self.array, rows), self.dtype, self._keep_negative)
        return block

    def at_times(self, rows: np.ndarray, times: slice) -> np.ndarray:
        """Part of each day. It is read whole, so that `codes` does not depend on the part."""
        return self[rows][..., times]


def allocate(shape: tuple[int, ...], kind: np.dtype, share: float = 1) -> np.ndarray:
    """An array of zeros: in memory if it is small, else in a file of the temporary folder that goes when it does.

    One of many such arrays is given only a `share` of the room in memory.
    """
    size = int(np.prod(shape, dtype=np.int64)) * kind.itemsize
    if size <= share * IN_MEMORY:
        return np.zeros(shape, kind)
    with tempfile.TemporaryFile() as file:
        try:
            # Claimed now, because running out of room under a mapping kills the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise no_room(error, size) from None
        array = np.memmap(file, kind, "w+", shape=shape)
        if hasattr(os, "preadv"):
            _DESCRIPTORS[id(array)] = descriptor = os.dup(file.fileno())
            weakref.finalize(array, _forget, id(array), descriptor)
        return array


def _forget(key: int, descriptor: int) -> None:
    del _DESCRIPTORS[key]
    os.close(descriptor)


def no_room(error: OSError, size: int) -> OSError:
    return OSError(
        error.errno,
        f"There is no room for a temporary file of {size / 1e9:.1f} GB in {tempfile.gettempdir()}. Set TMPDIR to a "
        "folder with more space.",
    )


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A copy of `array[rows]`, for an array of row numbers. A mapped array's pages are released."""
    if not isinstance(array, np.memmap):
        return array[rows]
    block = np.empty((len(rows), *array.shape[1:]), array.dtype)
    if (place := _in_file(array, rows)) is not None and os.preadv(place[0], [block.data], place[1]) == block.nbytes:
        return block
    for ours, theirs in _stretches(array, rows):
        block[ours] = np.asarray(array)[theirs]
    return block


def put_rows(array: np.ndarray, rows: np.ndarray, block: np.ndarray) -> None:
    """`array[rows] = block`, for an array of distinct row numbers. A mapped array's pages are released."""
    if not isinstance(array, np.memmap):
        array[rows] = block
        return
    if (place := _in_file(array, rows)) is not None:
        content = np.ascontiguousarray(np.broadcast_to(block, (len(rows), *array.shape[1:])), array.dtype)
        if os.pwrite(place[0], content.data, place[1]) == content.nbytes:
            return
    for ours, theirs in _stretches(array, rows):
        array[theirs] = block[ours]


def _in_file(array: np.ndarray, rows: np.ndarray) -> tuple[int, int] | None:
    """The descriptor and offset, if these are consecutive rows of a scratch array."""
    if id(array) in _DESCRIPTORS and len(rows) and 0 <= rows[0] <= rows[-1] < len(array) and (np.diff(rows) == 1).all():
        return _DESCRIPTORS[id(array)], int(rows[0]) * array.strides[0]
    return None


def _stretches(array: np.ndarray, rows: np.ndarray) -> Iterator[tuple[slice | np.ndarray, slice | np.ndarray]]:
    """Rows that lie near each other, as places in `rows` and in `array`. Each stretch is released after its turn."""
    if not len(rows):
        return
    rows = np.where(rows < 0, rows + len(array), rows)
    if rows[-1] < len(array) and (np.diff(rows) == 1).all():
        consecutive = slice(rows[0], rows[-1] + 1)
        yield slice(None), consecutive
        release(array[consecutive])
        return
    order = np.argsort(rows)
    stretch = rows[order] // max(_STRETCH_BYTES // max(abs(array.strides[0]), 1), 1)
    for places in np.split(order, np.flatnonzero(np.diff(stretch)) + 1):
        yield places, rows[places]
        release(array[rows[places[0]] : rows[places[-1]] + 1])


def release(array: np.ndarray) -> None:
    """Let go of a mapped array's pages, which would otherwise count as this process's memory. The data stay.

    Given a slice, it visits only the pages under that slice, so pass the part that was used.
    """
    owner = array
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    mapping = owner.base
    # A copy-on-write mapping would lose its changes.
    if not (isinstance(owner, np.memmap) and owner.mode != "c" and isinstance(mapping, mmap.mmap)):
        return
    if array.size and hasattr(mmap, "MADV_DONTNEED"):
        origin, (low, high) = byte_bounds(np.frombuffer(mapping, np.uint8))[0], byte_bounds(array)
        begin = max(low // _HUGE_PAGE * _HUGE_PAGE - origin, 0)
        end = min(-(-high // _HUGE_PAGE) * _HUGE_PAGE - origin, len(mapping))
        mapping.madvise(mmap.MADV_DONTNEED, begin, end - begin)
