"""The boundary between NumPy and JAX. Nothing here changes a global setting."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from bezime.kernels.blocks import BLOCK


def run(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call a jitted kernel in float64, and return its arrays as NumPy."""
    with jax.enable_x64(True):
        return jax.tree.map(np.array, kernel(*arguments))


def on_device(arrays: Any) -> Any:
    """Move arrays that many calls share, once."""
    with jax.enable_x64(True):
        return jax.device_put(arrays)


def stream(kernel: Callable[..., Any], chunks: Iterable[np.ndarray], rows: int, *shared: Any) -> Any:
    """The first `rows` rows of the kernel's results on each chunk. Reading overlaps with computing."""
    results, done = None, 0
    pending: deque[Any] = deque()

    def collect() -> None:
        nonlocal results, done
        part = take(jax.tree.map(np.asarray, pending.popleft()), slice(rows - done))
        if results is None:
            results = jax.tree.map(lambda array: np.empty((rows, *array.shape[1:]), array.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[done : done + len(piece)] = piece
        done += len(piece)

    with jax.enable_x64(True):
        shared = on_device(shared)
        for chunk in chunks:
            pending.append(kernel(chunk, *shared))
            if len(pending) > 2:
                collect()
        while pending:
            collect()
    return results


def padded_size(subjects: int) -> int:
    """The next of a few sizes, four to each doubling, so that a new cohort seldom means a new compilation."""
    step = max(BLOCK, 2 ** (subjects.bit_length() - 3))
    return -(-subjects // step) * step


def pad(arrays: Any, size: int, fill: float = 0) -> Any:
    """Lengthen the first axis of each array to `size`."""

    def lengthen(array: np.ndarray) -> np.ndarray:
        if len(array) == size:
            return array
        return np.concatenate([array, np.full((size - len(array), *array.shape[1:]), fill, array.dtype)])

    return jax.tree.map(lengthen, arrays)


def take(arrays: Any, rows: Any) -> Any:
    """The same rows of each array."""
    return jax.tree.map(lambda array: array[rows], arrays)
