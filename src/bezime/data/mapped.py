"""Values that stay on disk, for cohorts that should not be held in memory."""

import mmap
import os
import tempfile

import numpy as np

from bezime.data.values import as_floats, compact

# Readers keep values of more bytes than this in a scratch file.
IN_MEMORY = 2**28


class MappedValues:
    """A memory-mapped array that is read a few subjects at a time.

    Unless it `is_compact` already it is cleaned as it is read, never beforehand, so that a process reads only the
    subjects that it works on.
    """

    def __init__(self, array: np.ndarray, is_compact: bool, keep_negative: bool = False) -> None:
        self._array, self._is_compact, self._keep_negative = array, is_compact, keep_negative
        self.shape = array.shape
        self.codes = np.zeros((len(array), 2), np.int64)
        """For each subject read so far, the negative codes and the saturated values that became missing."""
        fits = [kind for kind in (np.int16, np.int32) if np.can_cast(array.dtype, kind) and not keep_negative]
        self._kind = fits[0] if fits else np.float64

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        block = np.asarray(self._array[rows])
        release(self._array)
        if self._is_compact:
            return block
        cleaned = np.empty(block.shape, self._kind)
        for index, row in enumerate(rows):
            values, *self.codes[row] = compact(block[index], self._keep_negative)
            cleaned[index] = as_floats(values) if self._kind is np.float64 else values
        return cleaned


def allocate(shape: tuple[int, ...], kind: np.dtype) -> np.ndarray:
    """An empty array: in memory if it is small, else in a file of the temporary folder that goes when it does."""
    size = int(np.prod(shape, dtype=np.int64)) * kind.itemsize
    if size <= IN_MEMORY:
        return np.empty(shape, kind)
    with tempfile.TemporaryFile() as file:
        try:
            # Claimed now, because running out of room under a mapping kills the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            raise OSError(
                error.errno, f"No room for {size / 1e9:.1f} GB of scratch in {tempfile.gettempdir()}. Set TMPDIR."
            ) from None
        return np.memmap(file, kind, "w+", shape=shape)


def release(array: np.ndarray) -> None:
    """Let go of a mapped array's pages, which would otherwise count as this process's memory. The data stay."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    # A copy-on-write mapping would lose its changes.
    if (
        isinstance(array, np.memmap)
        and array.mode != "c"
        and isinstance(array.base, mmap.mmap)
        and hasattr(mmap, "MADV_DONTNEED")
    ):
        array.base.madvise(mmap.MADV_DONTNEED)
