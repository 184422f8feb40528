"""Keep NumPy's linear algebra to one thread while the library works.

Its matrices have few columns, so BLAS gains nothing from more. Its idle threads spin, and take the cores from the
kernels; on a machine that others use too they can make a small product many times as slow.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.
from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so only the main thread sets it: two that overlap could leave it on."""
    is_main = threading.current_thread() is threading.main_thread()
    with _libraries().limit(limits=1, user_api="blas") if is_main else nullcontext():
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
