"""Arrays with a row for each subject, made a few subjects at a time. A large one is kept in a scratch file."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from bezime.data.recordings.mapped import allocate, put_rows, take_rows

_SUBJECTS_AT_ONCE = 4096


def collect(parts: Iterable[Any], subjects: int) -> Any:
    """The parts' arrays, end to end. Rows past the last subject's, which pad the last part, are left out."""
    wholes, done = None, 0
    for part in parts:
        if wholes is None:
            wholes = jax.tree.map(lambda array: allocate((subjects, *array.shape[1:]), array.dtype), part)
        pieces = jax.tree.leaves(part)
        rows = np.arange(done, min(done + len(pieces[0]), subjects))
        for whole, piece in zip(jax.tree.leaves(wholes), pieces, strict=True):
            put_rows(whole, rows, piece[: len(rows)])
        done += len(rows)
    return wholes


def read_rows(arrays: Any, rows: slice | list[int] | np.ndarray) -> Any:
    """These rows of each array, in memory. Reading a whole scratch file this way leaves little of it there."""

    def read(array: np.ndarray) -> np.ndarray:
        if not isinstance(array, np.memmap):
            return array[rows]
        return take_rows(array, np.arange(*rows.indices(len(array))) if isinstance(rows, slice) else np.asarray(rows))

    return jax.tree.map(read, arrays)


def select(arrays: Any, rows: np.ndarray) -> Any:
    """These rows of each array, however many they are."""
    firsts = range(0, len(rows), _SUBJECTS_AT_ONCE)
    return collect((read_rows(arrays, rows[first : first + _SUBJECTS_AT_ONCE]) for first in firsts), len(rows))


def map_rows(function: Callable[[np.ndarray], Any], array: np.ndarray) -> Any:
    """The arrays that a `function` of each row alone gives, without its temporaries for all rows at once."""
    firsts = range(0, len(array), _SUBJECTS_AT_ONCE)
    return collect((function(read_rows(array, slice(it, it + _SUBJECTS_AT_ONCE))) for it in firsts), len(array))
