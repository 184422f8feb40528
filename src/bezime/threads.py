"""Work in threads. NumPy, Arrow, zlib and XLA all let go of Python's lock while they compute."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice, pairwise, starmap
from typing import Any

# Beyond this the threads would only wait for each other's Python.
MOST_THREADS = 8


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Any], Any], items: Iterable[Any], fewest_threads: int = 1) -> Generator[Any, None, None]:
    """`work(item)` for each item, in order, on every core. Only a few results wait to be taken at any time."""
    threads, items = max(min(cores(), MOST_THREADS), fewest_threads), iter(items)
    first = list(islice(items, 2))
    if threads == 1 or len(first) < 2:
        yield from map(work, chain(first, items))
        return
    pool, pending = ThreadPoolExecutor(threads), deque[Future[Any]]()
    try:
        for item in chain(first, items):
            # A thread would not otherwise inherit NumPy's `errstate`, or the choice of devices.
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_chunks(work: Callable[[slice], Any], length: int, most: int) -> Iterator[Any]:
    """`in_threads`, on slices of about one size. Threads gain only if each call to NumPy has thousands of numbers."""
    chunks = -(-length // most)
    edges = [length * it // max(chunks, 1) for it in range(chunks + 1)]
    return in_threads(work, starmap(slice, pairwise(edges)))


def ahead(items: Iterable[Any]) -> Iterator[Any]:
    """The `items`, each made in another thread while the one before is in use."""
    remaining, end = iter(items), object()
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, remaining, end)
        while (item := coming.result()) is not end:
            coming = pool.submit(next, remaining, end)
            yield item
