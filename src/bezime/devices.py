"""Where the work runs: the kernels on one device, on several or on several processes', and BLAS on one thread."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax
import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.
from threadpoolctl import ThreadpoolController

from bezime.errors import InputError, require_choice

Device = Any
"""None for JAX's default, "cpu", "gpu", "all", a `jax.Device`, or a sequence of them."""

# For a device that does not say how much memory it has.
_SMALL_CARD = 2**32
_CHOSEN: ContextVar[tuple[jax.Device, ...]] = ContextVar("devices", default=())


@contextmanager
def using(device: Device) -> Iterator[None]:
    """Run the kernels that are called in this block on `device`, with the cores left to them."""
    token = _CHOSEN.set(_resolve(device))
    try:
        with one_blas_thread():
            yield
    finally:
        _CHOSEN.reset(token)


@contextmanager
def alone() -> Iterator[None]:
    """Run the kernels that are called in this block on this process's own devices, with no word to the others."""
    with using(local() if spans_processes() else None):
        yield


def chosen() -> tuple[jax.Device, ...]:
    """Of every process. Empty if the choice is left to JAX."""
    return _CHOSEN.get()


def local() -> list[jax.Device | None]:
    """Of this process."""
    return [device for device in chosen() if device.process_index == jax.process_index()] or [None]


def accelerator_bytes() -> int | None:
    """The memory that JAX may take on this process's first chosen device. None if that is a CPU."""
    device = local()[0] or jax.local_devices()[0]
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit", _SMALL_CARD)


def process_share(items: int) -> slice:
    """The part of some items that falls to this process."""
    if not spans_processes():
        return slice(items)
    share = -(-items // jax.process_count())
    return slice(share * jax.process_index(), share * (jax.process_index() + 1))


def spans_processes() -> bool:
    return len({device.process_index for device in chosen()}) > 1


def _resolve(device: Device) -> tuple[jax.Device, ...]:
    if device is None:
        return chosen()
    if isinstance(device, str):
        require_choice("device", device, ("cpu", "gpu", "all"))
        try:
            return tuple(jax.devices() if device == "all" else jax.local_devices(backend=device)[:1])
        except RuntimeError:
            raise InputError(
                f"JAX finds no {device.upper()}. For an NVIDIA card, install its driver and the cuda extra, "
                'pip install ".[cuda]", or ".[cuda12]" for a driver before 580; or leave the device out.'
            ) from None
    devices = tuple(device) if isinstance(device, Sequence) else (device,)
    if not devices or not all(isinstance(it, jax.Device) for it in devices):
        raise InputError(f"device must be 'cpu', 'gpu', 'all', or one or more of jax.devices(); got {device!r}.")
    return devices


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep NumPy's linear algebra to one thread while the library works.

    Its matrices have few columns, so BLAS gains nothing from more. Its idle threads spin, and take the cores from the
    kernels; on a machine that others use too they can make a small product many times as slow.

    The limit holds for the whole process, so only the main thread sets it: two that overlap could leave it on.
    """
    is_main = threading.current_thread() is threading.main_thread()
    with _libraries().limit(limits=1, user_api="blas") if is_main else nullcontext():
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
