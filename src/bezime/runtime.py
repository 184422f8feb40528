"""The boundary between NumPy and JAX. Nothing here changes a global setting."""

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
from bezime.threads import MOST_THREADS, in_threads

# In bytes. A launch of the second size takes milliseconds, so a larger one would save nothing.
_CACHE, _LARGEST_LAUNCH = 2**25, 2**29
# With fewer subjects a launch would be mostly Python's time.
_FEWEST_AT_ONCE = 128


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit`, for a kernel of stage one that is called from NumPy."""
    # XLA's earlier generator of loops compiles these in two thirds of the time, and they then run up to a quarter
    # faster. A release that lacks the option would refuse it.
    quicker = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None
    return jax.jit(function, compiler_options=quicker, **options)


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
        # A GPU reports a lack of memory only once it is waited for.
        return jax.tree.map(np.array, jax.block_until_ready(kernel(*arguments)))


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
    return jax.device_get(arrays)


def in_parallel(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`work(item)` for each item, in order. Each call is `computing` on the next of this process's devices.

    A kernel for a few subjects is too small for XLA to spread over the cores, so each core takes whole items instead.
    An accelerator works on one thread's item while the others are being prepared and sent.
    """

    def call(item: Any, device: jax.Device | None) -> Any:
        with devices.using(device), computing():
            return work(item)

    return in_threads(lambda pair: call(*pair), zip(items, cycle(devices.local())), len(devices.local()))


def at_once(subjects: int, bytes_each: int) -> int:
    """How many of a cohort's subjects a kernel should take: a power of two, so that few shapes are compiled.

    It is as many as leave work for every thread, within a processor's cache or a share of an accelerator's memory.
    `bytes_each` includes the kernel's temporaries.
    """
    memory = devices.accelerator_bytes()
    room = _CACHE if memory is None else min(memory // (4 * MOST_THREADS), _LARGEST_LAUNCH)
    most = min(max(subjects // MOST_THREADS, _FEWEST_AT_ONCE), max(room // bytes_each, 1))
    return 2 ** (most.bit_length() - 1)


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
