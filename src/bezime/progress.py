"""Progress bars, on standard error in a terminal and inline in a notebook."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY_SECONDS = 0.5
_PASSES_SHOWN = ContextVar("passes_shown", default=True)


def progress_bar(total: int, description: str, shown: bool, delay: float = _DELAY_SECONDS) -> Any:
    """A context manager with `update(steps)`. It stays away from logs and pipes, and from work that is soon over."""
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets the text bar, which needs no warning.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, desc=description, disable=not (shown and watched), leave=False, delay=delay)


def with_progress(blocks: Iterable[Any], sizes: Sequence[int], description: str) -> Iterator[Any]:
    """The `blocks` of a pass over a cohort, which have so many subjects each, counted off on a bar."""
    begun, done, bar = time.monotonic(), 0, None
    with ExitStack() as stack:
        for block, size in zip(blocks, sizes, strict=True):
            yield block
            done += size
            if bar is not None:
                bar.update(size)
            # A bar takes time to make even if it is never shown, and most passes are short.
            elif time.monotonic() - begun >= _DELAY_SECONDS and _PASSES_SHOWN.get():
                bar = stack.enter_context(progress_bar(sum(sizes), description, True, delay=0))
                bar.update(done)


@contextmanager
def passes_hidden() -> Iterator[None]:
    """For work that repeats its passes many times, and has a bar of its own."""
    token = _PASSES_SHOWN.set(False)
    try:
        yield
    finally:
        _PASSES_SHOWN.reset(token)
