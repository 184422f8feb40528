"""Results go to standard output; notices and errors to standard error, without a traceback."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from bezime.cli.declaring import flag_name
from bezime.errors import CAUTION, BezimeWarning, InputError

_OPTIONS = (
    "outcome|method|family|shrinkage|n_basis|zeros|measure|model|target_accept|keep_negative|unworn|total|tol|impute"
    "|competing"
)
_ASSIGNED = re.compile(rf"\b({_OPTIONS})=('[\w-]+'|\w+(?:\.\d+|-\d+)?)(?!\w| \(--)")
_NAMED = re.compile(r"(?<![\w-])(n_basis|max_iter|replicate_weights|replicate_type|replicate_scale)\b(?!=)")


class VerbatimError(InputError):
    """Printed as it stands: it quotes a configuration file, whose keys must not be respelt as flags."""


def tell(kind: str, message: object) -> None:
    """Print to standard error, with the library's options spelt as flags."""
    text = str(message)
    if not isinstance(message, VerbatimError):
        text = (
            _NAMED.sub(_flag, _ASSIGNED.sub(_flag_with_value, text))
            .replace(" at=", " --at")
            .replace(' competing="', ' --competing "')
        )
    print(f"{kind}: {text}", file=sys.stderr)


def _tell_notice(notice: str) -> None:
    tell("caution" if notice.startswith(CAUTION) else "notice", notice.removeprefix(CAUTION))


def _flag_with_value(match: re.Match[str]) -> str:
    value = match[2].strip("'")
    return _flag(match) if value == "True" else f"{_flag(match)} {value}"


def _flag(match: re.Match[str]) -> str:
    return flag_name(match[1])


@contextmanager
def reporting() -> Iterator[None]:
    """Print notices and errors. Exit with 2 for bad input, and with 1 when the machine is at fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", BezimeWarning)
        # The fit and the Bayesian model have many of the same things to say.
        tell_once = cache(_tell_notice)
        warnings.showwarning = lambda message, *_, **__: tell_once(str(message))
        try:
            yield
        except InputError as error:
            tell("error", error)
            sys.exit(2)
        except MemoryError:
            tell("error", "Out of memory; earlier results are unchanged. Use a narrower --window, or --sum-epochs.")
            sys.exit(1)
        except OSError as error:
            tell("error", error)
            sys.exit(1)
        except KeyboardInterrupt as interruption:
            # One that came while the files were being moved has a note of where they are.
            notes = " ".join(getattr(interruption, "__notes__", ()))
            tell("error", f"Interrupted. {notes}" if notes else "Interrupted; earlier results are unchanged.")
            sys.exit(130)
