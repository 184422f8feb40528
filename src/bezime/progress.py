"""Progress bars, on standard error in a terminal and inline in a notebook."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# A bar takes time to make, even if it is never shown, so a pass over fewer blocks of subjects than this has none.
_MANY_BLOCKS = 200
_PASSES_SHOWN = ContextVar("passes_shown", default=True)


def progress_bar(total: int, description: str, shown: bool) -> Any:
    """A context manager with `update(steps)`. It stays away from logs and pipes, and from work that is soon over."""
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets the text bar, which needs no warning.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, desc=description, disable=not (shown and watched), leave=False, delay=0.5)


def with_progress(blocks: Iterable[Any], total: int, description: str) -> Iterator[Any]:
    """The `blocks` of a pass over a cohort, counted off on a bar if the cohort is large."""
    if total < _MANY_BLOCKS or not _PASSES_SHOWN.get():
        yield from blocks
        return
    with progress_bar(total, description, True) as bar:
        for block in blocks:
            yield block
            bar.update()


@contextmanager
def passes_hidden() -> Iterator[None]:
    """For work that repeats its passes many times, and has a bar of its own."""
    token = _PASSES_SHOWN.set(False)
    try:
        yield
    finally:
        _PASSES_SHOWN.reset(token)
