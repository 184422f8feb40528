"""The library's one error and one warning, and help with wording them."""

import difflib
import inspect
import numbers
import shlex
import subprocess
import sys
import warnings
from collections.abc import Collection, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)

# Notices are saved and shown as plain text, so what a report needs to know about one is in its wording.
CAUTION = "Caution: "
"""Opens a notice that could change a study's conclusion. A report shows these on its first screen."""
IDS = " Ids: "
"""Opens the last sentence of a notice that names subjects. A report leaves that sentence out."""


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and the remedy."""


class BezimeWarning(UserWarning):
    """A notice about the data or the fit, such as subjects left out or a search that did not converge."""


def notify(*notices: str) -> None:
    """Warn of each notice, pointing at the caller's own line rather than at ours."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for notice in notices:
        warnings.warn(notice, BezimeWarning, stacklevel=level)


def caution(notice: str) -> str:
    """Mark a notice as one that could change the conclusion. It may name subjects only through `naming`."""
    return CAUTION + notice


def naming(ids: Iterable[object]) -> str:
    """The sentence that ends a notice about particular subjects, as in ' Ids: 3, 7 and 12.'"""
    return f"{IDS}{listed(ids)}."


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items, as in 'a, b, c and 12 more'."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def counted(number: int, noun: str) -> str:
    """'1 subject', '1,200 subjects'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or failing that lists them."""
    by_lower_case = {str(item).lower(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from {listed(map(repr, by_lower_case.values()), most=12)}."


def one_or_several(value: Any) -> list[Any]:
    """A list of plain values, from one value or from any collection of them."""
    value = getattr(value, "values", value) if hasattr(value, "dims") else value
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def require_choice(option: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"There is no {option} {value!r}. {suggestion(value, known)}")


def require_whole(option: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_share(option: str, value: object, example: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{option} must lie strictly between 0 and 1, such as {example}; got {value!r}.")
    return float(value)


def command_line(*words: object) -> str:
    """A command to paste into this system's shell. Windows' `cmd` does not take single quotes."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join([str(word) for word in words])


class MissingExtraError(InputError, ImportError):
    """Both, since a program may expect either of a missing package."""


def require_extra() -> None:
    if not all(find_spec(package) for package in ("numpyro", "arviz")):
        raise MissingExtraError(
            'The Bayesian model needs NumPyro and ArviZ. Install the bayes extra: pip install ".[bayes]" in '
            "bezime's folder."
        )
