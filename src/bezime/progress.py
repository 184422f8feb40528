"""Progress bars, on standard error in a terminal and inline in a notebook."""

import sys
import warnings
from typing import Any


def progress_bar(total: int, description: str, shown: bool) -> Any:
    """A context manager with `update(steps)`. It stays away from logs and pipes, and from work that is soon over."""
    with warnings.catch_warnings():
        # Without ipywidgets a notebook gets the text bar, which needs no warning.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    return tqdm(total=total, desc=description, disable=not (shown and watched), leave=False, delay=0.5)
