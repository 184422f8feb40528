"""Reading in a second process, while the first imports JAX, SciPy and Matplotlib. Threads would only take turns.

It saves a second or two, so it serves only files that take about that long. If anything goes wrong there, the first
process reads the files itself, and so gives every error in the usual way.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from bezime.cli.declaring import options_of
from bezime.cli.fit_options import FitOptions
from bezime.errors import notify
from bezime.threads import cores

if TYPE_CHECKING:
    from bezime.cli.inputs import Inputs

# Of all the files together, in bytes.
SMALLEST, LARGEST = 2**21, 2**26
_WAITING: ContextVar[Callable[[], "Inputs | None"]] = ContextVar("waiting", default=lambda: None)


@contextmanager
def reading_ahead(options: FitOptions) -> Iterator[None]:
    """Start the second process if that is worth while. It does not outlive the block."""
    with ExitStack() as stack:
        with suppress(OSError):
            if _is_worth_while(options):
                stack.callback(_WAITING.reset, _WAITING.set(_start(options, stack)))
        yield


def inputs_for(options: FitOptions) -> "Inputs":
    """What `read_inputs` gives, with its notices."""
    from bezime.cli.inputs import read_inputs

    return _WAITING.get()() or read_inputs(options)


def _is_worth_while(options: FitOptions) -> bool:
    # A saved fit needs JAX, and an array is mapped and not read.
    if cores() < 2 or options.distributed or options.compare or not sys.executable or getattr(sys, "frozen", False):
        return False
    declared = options_of(type(options)).items()
    paths: list[Path] = [path for name, it in declared for path in it.inputs(getattr(options, name)).values()]
    # /dev/stdin would be another file there.
    are_plain = all(it.is_file() and it.suffix.lower() != ".npy" and not it.is_relative_to("/dev") for it in paths)
    return are_plain and SMALLEST <= sum(path.stat().st_size for path in paths) <= LARGEST


def _start(options: FitOptions, stack: ExitStack) -> Callable[[], "Inputs | None"]:
    """The two talk through files without names, which no other program can open."""
    question, answer = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))  # noqa: SIM115
    pickle.dump(options, question)
    question.seek(0)
    # -P keeps the working folder out of the search for modules.
    command = [sys.executable, "-P", "-m", __name__]
    process = stack.enter_context(subprocess.Popen(command, stdin=question, stdout=answer, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)

    def wait() -> "Inputs | None":
        with answer:
            if process.wait():
                return None
            answer.seek(0)
            try:
                inputs, notices = pickle.load(answer)
            except (pickle.UnpicklingError, EOFError):
                return None
        notify(*notices)
        return inputs

    return wait


def _answer() -> None:
    gc.disable()
    from bezime.cli.inputs import read_inputs

    with warnings.catch_warnings(record=True, action="always") as caught:
        inputs = read_inputs(pickle.load(sys.stdin.buffer))
    notices = [str(it.message) for it in caught if issubclass(it.category, UserWarning)]
    pickle.dump((inputs, notices), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.flush()
    # The first process is waiting, and there is nothing here to tidy.
    os._exit(0)


if __name__ == "__main__":
    _answer()
