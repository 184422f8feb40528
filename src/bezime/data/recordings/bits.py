"""Flags packed eight to a byte along the last axis, in which form they are quick to combine and to count."""

import numpy as np


def pack(flags: np.ndarray) -> np.ndarray:
    return np.packbits(flags, axis=-1)


def unpack(bits: np.ndarray, times: slice) -> np.ndarray:
    """The flags from `times.start` up to `times.stop`, unpacking only the bytes that hold them."""
    skipped, lead = divmod(times.start, 8)
    return np.unpackbits(bits[..., skipped:], axis=-1, count=times.stop - 8 * skipped)[..., lead:].view(bool)


def count(bits: np.ndarray) -> np.ndarray:
    """How many flags are set along the last axis."""
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.int64)
