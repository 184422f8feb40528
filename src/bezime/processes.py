"""Helper processes, for work that is mostly Python's own and so gains nothing from threads.

`multiprocessing` would run the user's script again in each. A helper only saves time: whatever it fails to do, for any
reason, its caller does itself, and so gives any error in the usual way.
"""

import gc
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bezime.threads import cores

_PROGRAM = f"import {__name__} as it; it.serve({__file__!r})"


def start_python(*arguments: str) -> "subprocess.Popen[bytes]":
    """With pipes. The process finds its libraries where this one does, but never in the working folder by default."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable or "python", "-P", *arguments], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)


def can_help() -> bool:
    """Inside another program, the executable may not be Python."""
    return cores() > 1 and Path(sys.executable or "").name.lower().startswith("python")


class Helper:
    """A process that answers one call at a time, until it is closed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        with suppress(OSError):
            self._process = start_python("-c", _PROGRAM)

    def ask(self, function: Callable[..., Any], *arguments: Any) -> None:
        if (process := self._process) is not None and process.stdin is not None:
            try:
                pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
            except Exception:
                self.close()

    def answer(self) -> tuple[Any, list[str]] | None:
        """What the call returned, and its notices. None if it failed."""
        if (process := self._process) is not None and process.stdout is not None:
            try:
                return pickle.load(process.stdout)
            except Exception:
                # It has died, or something else has written to its output.
                self.close()
        return None

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            with suppress(OSError, ValueError):
                process.__exit__(None, None, None)


def serve(callers_copy: str) -> None:
    """The helper's side. An error ends it, as does its caller's end."""
    if not Path(callers_copy).samefile(__file__):
        raise ImportError("The helper has found another installation of the library.")
    gc.set_threshold(200_000)
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = function(*arguments)
        notices = [str(it.message) for it in caught if issubclass(it.category, UserWarning)]
        pickle.dump((result, notices), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
