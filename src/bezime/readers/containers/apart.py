"""Run a parser in a separate process, since on a damaged file it can crash, hang, or take all the memory."""

import atexit
import os
import pickle
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bezime.errors import InputError
from bezime.processes import start_python
from bezime.readers.containers import parsers
from bezime.readers.files import File, damage
from bezime.readers.options import option

# Every call is allowed this much time and memory, and more in proportion to the size of its table.
_LEAST_SECONDS = 60.0
_LEAST_MEMORY = 2**28
_BYTES_A_SECOND = 10**6
_MEMORY_FOR_A_BYTE = 6
# The process takes up to a second to start, so it waits this long for a folder's next file.
_IDLE_SECONDS = 3.0


class Apart:
    """One of the classes in `parsers.py`, opened on a file. `kind` names the file's format in messages."""

    def __init__(self, file: File, kind: str, parser: type, *opening: object) -> None:
        self._file, self._kind = file, kind
        self._parser, self._opening = parser.__name__, (bytes(file.content()), *opening)

    def call(self, method: Callable[..., Any], *arguments: object, size: float) -> Any:
        """The method's result. `size` is the most bytes that a sound file could need for it."""
        name, options = self._file.name, self._file.reading.options
        allowed = min(size, options.max_bytes)
        memory = _LEAST_MEMORY + int(_MEMORY_FOR_A_BYTE * allowed)
        request = self._parser, self._opening, method.__name__, arguments, memory
        try:
            error, result = _worker.ask(request, _LEAST_SECONDS + allowed / _BYTES_A_SECOND)
        except OSError as failure:
            error, result = "ImportError", failure
        if error is None:
            return result
        if error in ("ImportError", "ModuleNotFoundError"):
            raise InputError(
                f"{name} needs the {self._kind} parser, which could not be started ({result}). "
                "Install bezime again, or save the file as CSV."
            )
        if error in ("MemoryError", "Crash") and allowed < size:
            raise InputError(
                f"{name} is damaged, or takes more than the limit of {options.max_gigabytes:g} GB. "
                f"If the data really are that large, raise {option('max_gigabytes')}."
            )
        if error == "UnicodeDecodeError" or any(words in result for words in ("encoding", "character set")):
            raise InputError(
                f"{name} is damaged, or its text is in another encoding than it says. "
                f"Name the encoding with {option('encoding')}, or export the file again."
            )
        raise damage(name, self._kind, "it asks for too much memory" if error == "MemoryError" else result)


class _Worker:
    """The process, which starts when it is needed and ends once it is idle."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        """A forked process must not share its parent's worker."""
        self._lock = threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        self._idle: threading.Timer | None = None

    def ask(self, request: tuple, seconds: float) -> tuple[str | None, Any]:
        with self._lock:
            if self._idle is not None:
                self._idle.cancel()
            used_before = self._process is not None
            answer = self._exchange(request, seconds)
            if used_before and answer[0] == "Crash":
                # An earlier file may have done the harm.
                answer = self._exchange(request, seconds)
            self._idle = _after(_IDLE_SECONDS, self.end)
            return answer

    def end(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                # Leaving the block closes the pipes, one of which may still hold part of a request.
                with suppress(OSError), process:
                    process.kill()
                process.wait()

    def _exchange(self, request: tuple, seconds: float) -> tuple[str | None, Any]:
        process = self._process = self._process or start_python(parsers.__file__)
        assert process.stdin is not None
        assert process.stdout is not None
        overdue = threading.Event()

        def give_up() -> None:
            overdue.set()
            process.kill()

        deadline = _after(seconds, give_up)
        try:
            pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.end()
            if overdue.is_set():
                return "Timeout", f"its parser had not finished after {seconds:.0f} seconds"
            return "Crash", "it crashed its parser"
        except BaseException:
            # After Ctrl-C, this request's answer would be taken for the next one's.
            self.end()
            raise
        finally:
            deadline.cancel()


def _after(seconds: float, action: Callable[[], None]) -> threading.Timer:
    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), action)
    timer.daemon = True
    timer.start()
    return timer


_worker = _Worker()
atexit.register(_worker.end)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_worker.forget)
