"""The boundary between NumPy and JAX. Nothing here changes a global setting."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import cycle, islice
from math import ceil
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bezime import devices
from bezime.kernels.blocks import BLOCK

# Beyond this the threads would only wait for each other's Python.
_MOST_THREADS = 8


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


def on_host(arrays: Any) -> Any:
    """As NumPy arrays, which may not be written to."""
    return jax.tree.map(np.asarray, arrays)


def in_parallel(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`work(item)` for each item, in order. Each call is `computing` on the next of this process's devices.

    A kernel for a few subjects is too small for XLA to spread over the cores, so each core takes whole items instead.
    Only a few results wait to be taken at any time.
    """

    def call(item: Any, device: jax.Device | None) -> Any:
        with devices.using(device), computing():
            return work(item)

    calls = zip(items, cycle(devices.local()))
    # The first goes alone, or every thread would compile the same kernels.
    yield from (call(*first) for first in islice(calls, 1))

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = max(min(cores, _MOST_THREADS), len(devices.local()))
    pool, pending = ThreadPoolExecutor(threads), deque[Future[Any]]()
    try:
        for arguments in calls:
            pending.append(pool.submit(call, *arguments))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def block_size() -> int:
    """The subjects in a block: on a CPU few enough to stay in its cache, and on a GPU enough to keep it busy."""
    device = devices.local()[0]
    return 128 if (jax.default_backend() if device is None else device.platform) == "cpu" else 4096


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


def summed(parts: Iterable[Any], rows: int) -> Any:
    """The total of the parts' arrays, over every process's share of so many `rows` (see `own_share`)."""
    total = None
    for part in parts:
        total = part if total is None else jax.tree.map(np.add, total, part)
    if not devices.spans_processes():
        return total
    with_a_share = ceil(rows / ceil(rows / jax.process_count()))
    with computing():
        return jax.tree.map(lambda each: each[:with_a_share].sum(axis=0), on_host(process_allgather(total)))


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
