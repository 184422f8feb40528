"""Where the `bezime` command starts. It imports next to nothing before it is ready for Ctrl-C."""

import gc
import signal
import sys
import threading
from types import FrameType


def main() -> None:
    # A job in the background is told to ignore the signal, and should go on doing so.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
        sys.unraisablehook = _unraisable
    # The libraries make half a million objects that last to the end. Looking for garbage among them would take a tenth
    # of a run, and as much again at its exit.
    gc.set_threshold(200_000)
    try:
        from bezime.cli import main as commands

        commands.main()
    except KeyboardInterrupt:
        print("error: Interrupted; earlier results are unchanged.", file=sys.stderr)
        sys.exit(130)
    finally:
        gc.freeze()


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Let any import finish first. A library that is stopped half-way reports itself broken, with a traceback."""
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    if frame is None:
        raise KeyboardInterrupt
    _interrupt_soon()


def _unraisable(lost: "sys.UnraisableHookArgs") -> None:
    """Python discards what is raised in a finaliser, or in JAX's hook on the garbage collector."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        _interrupt_soon()
    else:
        sys.__unraisablehook__(lost)


def _interrupt_soon() -> None:
    again = threading.Timer(0.02, signal.raise_signal, [signal.SIGINT])
    again.daemon = True
    again.start()


if __name__ == "__main__":
    main()
