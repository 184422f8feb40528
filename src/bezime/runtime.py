"""The boundary between NumPy and JAX. Nothing here changes a global setting."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import cycle
from math import ceil
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bezime import devices
from bezime.kernels.blocks import BLOCK


@contextmanager
def computing() -> Iterator[None]:
    """Float64, on this process's first chosen device."""
    with ExitStack() as stack:
        stack.enter_context(jax.enable_x64(True))
        if (device := devices.local()[0]) is not None:
            stack.enter_context(jax.default_device(device))
        try:
            yield
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error):
                raise MemoryError(
                    "The device ran out of memory. Lower chunk_size or batch_size, or use longer epochs."
                ) from error
            raise


def run(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Call a jitted kernel on one device, and return its arrays as NumPy."""
    with computing():
        return jax.tree.map(np.array, kernel(*arguments))


def run_sharded(axis: str, length: int, kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Like `run`, with the arrays whose first axis has this `length` split among all the chosen devices."""
    if len(devices.chosen()) < 2:
        return run(kernel, *arguments)
    mesh = Mesh(np.array(devices.chosen()), (axis,))

    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        spec = PartitionSpec(axis) if array.shape[:1] == (length,) else PartitionSpec()
        return jax.make_array_from_callback(array.shape, NamedSharding(mesh, spec), array.__getitem__)

    with computing():
        placed = jax.tree.map(place, arguments)
        with jax.set_mesh(mesh):
            results = kernel(*placed)
        return jax.tree.map(np.array, process_allgather(results, tiled=True) if devices.spans_processes() else results)


def on_device(arrays: Any) -> Any:
    """Move arrays that many calls share, once."""
    with computing():
        return jax.device_put(arrays)


def stream(kernel: Callable[..., Any], chunks: Iterable[Any], rows: int, *shared: Any) -> Any:
    """The first `rows` rows of the kernel's results on each chunk, which go to this process's devices in turn.

    A few chunks are under way at once, so reading overlaps with computing.
    """
    results, done, targets = None, 0, devices.local()
    pending: deque[Any] = deque()

    def collect() -> None:
        nonlocal results, done
        part = take(jax.tree.map(np.asarray, pending.popleft()), slice(rows - done))
        if results is None:
            results = jax.tree.map(lambda array: np.empty((rows, *array.shape[1:]), array.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[done : done + len(piece)] = piece
        done += len(piece)

    with computing():
        # Each call follows its shared arguments to their device.
        for chunk, copy in zip(chunks, cycle([jax.device_put(shared, target) for target in targets])):
            pending.append(kernel(chunk, *copy))
            if len(pending) > 2 * len(targets):
                collect()
        while pending:
            collect()
    return results


def own_share(rows: np.ndarray) -> np.ndarray:
    """This process's rows. One that is left without a share still has to join in the gathering."""
    own = rows[devices.process_share(len(rows))]
    return own if own.size else rows[:1]


def gathered(arrays: Any, rows: int) -> Any:
    """Every process's share of the rows (see `own_share`), put together."""
    if not devices.spans_processes():
        return arrays
    with computing():
        return take(process_allgather(pad(arrays, ceil(rows / jax.process_count())), tiled=True), slice(rows))


def padded_size(subjects: int) -> int:
    """The next of a few sizes, four to each doubling, so that a new cohort seldom means a new compilation."""
    step, whole = 2 ** max(subjects.bit_length() - 3, 0), BLOCK * max(len(devices.chosen()), 1)
    return ceil(ceil(subjects / step) * step / whole) * whole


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
