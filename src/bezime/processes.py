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

# With -P, nothing is imported from the working folder before the caller's own search path has come.
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as it; it.serve()"


def can_help() -> bool:
    """Inside another program, the executable may not be Python."""
    return cores() > 1 and Path(sys.executable or "").name.lower().startswith("python")


class Helper:
    """A process that answers one call at a time, until it is closed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with suppress(OSError):
            # BLAS's idle threads would spin on the caller's core.
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
            self._process = subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], env=environment, **pipes)
        self._send(sys.path)

    def ask(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._send((function, arguments))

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

    def _send(self, message: object) -> None:
        if (process := self._process) is not None and process.stdin is not None:
            try:
                pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
            except Exception:
                self.close()


def serve() -> None:
    """The helper's side. An error ends it, as does its caller's end."""
    gc.set_threshold(200_000)
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = function(*arguments)
        notices = [str(it.message) for it in caught if issubclass(it.category, UserWarning)]
        pickle.dump((result, notices), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
