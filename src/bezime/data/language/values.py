"""The values that a term computes with.

A column is a `pd.Series`, with an entry for each subject. A vector, such as `c(40, 60)`, is a flat array or a list, and
is never lined up with the subjects. A spline is a dict of columns, and a polynomial an array of two dimensions.
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.language.limits import MOST_LISTED

State = dict[str, Any]
"""What one call learnt from the fitted subjects, as plain data. It is empty until they have been seen."""

_TRUTHS = {"true": True, "false": False}
DAY = np.timedelta64(1, "D")


class TermError(Exception):
    """What is wrong with a term, and the remedy. Whoever evaluates the term adds its text."""

    def __init__(self, fault: str, remedy: str) -> None:
        self.fault, self.remedy = fault, remedy


class SizeError(TermError):
    """A fault that no table could mend, and that would cost time or memory."""


@dataclass(frozen=True, eq=False)
class Coded:
    """What `C` gives: a column, and how its categories are to become numbers."""

    values: pd.Series
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


class Label(str):
    """A value label of Stata, SPSS or R's haven. It is the label's text, and can also be compared with its code."""

    code: Any

    @classmethod
    def of(cls, code_and_text: tuple[Any, str]) -> "Label":
        label = cls(code_and_text[1])
        label.code = code_and_text[0]
        return label


def has_codes(values: pd.Series) -> bool:
    return is_factor(values) and any(isinstance(level, Label) for level in values.cat.categories)


def uncoded(value: Any) -> Any:
    return value.values if isinstance(value, Coded) else value


def is_column(value: Any) -> bool:
    return isinstance(uncoded(value), pd.Series)


def is_factor(value: Any) -> bool:
    return isinstance(getattr(uncoded(value), "dtype", None), pd.CategoricalDtype)


def is_text(values: np.ndarray) -> bool:
    return values.dtype.kind in "OU"


def kind_of(value: Any) -> str:
    """NumPy's letter for the type, such as M for dates and m for durations."""
    return np.asarray(uncoded(value)).dtype.kind


def as_truths(value: Any) -> np.ndarray | None:
    """Text that is all TRUE and FALSE, as a file holds a logical column. None for anything else."""
    if not is_text(values := np.asarray(uncoded(value))) or not values.size:
        return None
    codes, words = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
    truths = [_TRUTHS.get(str(word).strip().lower()) for word in words]
    return None if None in truths else np.array(truths)[codes].reshape(values.shape)


def as_column(values: np.ndarray) -> pd.Series:
    return pd.Series(values, dtype=object if is_text(values) else None)


def column(value: Any) -> pd.Series:
    if not is_column(value):
        raise TermError("needs a column as its first argument", "Give the column's name, without quotes.")
    return uncoded(value)


def numbers(value: Any) -> np.ndarray:
    """Flags, integers or floats. As in R, a duration counts its days, and a date the days since 1970."""
    if isinstance(value, dict):
        raise TermError("computes with a spline", "Join it to a column with a colon instead.")
    if (values := np.asarray(uncoded(value))).dtype.kind in "mM":
        return np.asarray((values - np.datetime64(0, "s") if values.dtype.kind == "M" else values) / DAY)
    if (truths := as_truths(values)) is not None:
        return truths
    if is_factor(value) or values.dtype.kind not in "biuf":
        raise TermError(
            "computes with text or categories",
            "Compare them, as in sex == 'F', or write as.numeric(as.character(k)) for labels that are numbers, and "
            "as.Date(k) for dates.",
        )
    return values


def floats(value: Any) -> np.ndarray:
    return numbers(value).astype(np.float64)


def vector(value: Any) -> list[Any]:
    require_flat(value)
    return np.atleast_1d(np.asarray(uncoded(value), object)).tolist()


def whole(option: str, given: Any) -> int:
    if is_column(given) or np.ndim(given) or not isinstance(given, int | float):
        raise SizeError(f"needs one number for its {option}", f"Write it out, as in {option}=3.")
    if given != int(given):
        raise TermError(f"needs a whole number for its {option}", f"Write it as in {option}=3.")
    return int(given)


def flag(option: str, given: Any) -> bool:
    if not isinstance(given, int) or given not in (0, 1):
        raise TermError(f"needs TRUE or FALSE for {option}", "Give its options by name.")
    return bool(given)


def require_flat(*values: Any) -> None:
    """Anything wider than a column would multiply the size of what it meets."""
    if any(np.ndim(uncoded(value)) > 1 for value in values):
        raise several_columns()


def several_columns() -> SizeError:
    return SizeError("has several columns where one is needed", "Join splines with a colon instead.")


def pointwise(function: Callable[..., Any], *operands: Any) -> Any:
    """The function's array, as a column if any operand is one, and as a plain value if none has a length."""
    require_flat(*(operand for operand in operands if isinstance(operand, list)))
    has_column = any(map(is_column, operands))
    if has_column and any(isinstance(it, list | np.ndarray) and np.size(it) != 1 for it in operands):
        raise TermError(
            "pairs a column with a list of values", "To ask whether it is one of them, write k %in% c(1, 2)."
        )
    result = np.asarray(function(*operands))
    if has_column:
        return as_column(result)
    return result if result.ndim or result.dtype.kind in "mM" else result.item()


def as_text(value: Any) -> Any:
    """As R writes a value when it meets text. What is undefined stays so."""
    if isinstance(value, str) or pd.isna(value):
        return value
    if isinstance(value, datetime.date | datetime.timedelta):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool):
        return str(value).upper()
    return str(value) if isinstance(value, int) else f"{value:.15g}"


def texts(values: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(as_text, 1, 1)(np.asarray(uncoded(values)).astype(object)), object)


def positions(values: Any, choices: list[Any]) -> np.ndarray:
    """Where each value is among the choices, or -1. As in R, the number 2 matches the text '2'."""
    values = np.asarray(uncoded(values))
    if is_text(values) or any(isinstance(choice, str) for choice in choices):
        values, choices = texts(values), [as_text(choice) for choice in choices]
    found = {choice: position for position, choice in reversed(list(enumerate(choices)))}
    return np.array([found.get(value, -1) for value in values.ravel().tolist()], np.int64).reshape(values.shape)


def listing(*items: Any) -> list[Any]:
    if any(is_column(item) or isinstance(item, dict) for item in items):
        raise SizeError("puts columns in a list", "List only numbers or labels, with labels in quotes.")
    _require_short(sum(np.size(item) for item in items if isinstance(item, np.ndarray)))
    return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]


def combine(*items: Any) -> np.ndarray:
    values = [value for item in listing(*items) for value in vector(item)]
    if any(isinstance(value, str) for value in values):
        return np.array([as_text(value) for value in values], object)
    return np.array(values)


def sequence(start: Any, to: Any, by: Any = None, length_out: Any = None) -> np.ndarray:
    if not all(isinstance(end, int | float) for end in (start, to, by or 1)) or None not in (by, length_out):
        raise TermError("needs single numbers", "Write 1:3 or seq(0, 1, by=0.25). To multiply columns, write a * b.")
    if length_out is not None:
        return np.linspace(start, to, _require_short(whole("length.out", length_out)))
    step = (1 if to >= start else -1) if by is None else by
    if step == 0 or (to - start) * step < 0:
        raise TermError("has a step that leads away from its end", "Write it as in seq(0, 1, by=0.25).")
    # R allows this much for rounding, so that seq(0, 0.3, by=0.1) reaches its end.
    values = start + step * np.arange(_require_short(int((to - start) / step + 1e-10) + 1))
    return np.minimum(values, to) if step > 0 else np.maximum(values, to)


def _require_short(length: int) -> int:
    if length > MOST_LISTED:
        raise SizeError(f"lists {length:,} values, and the limit is {MOST_LISTED:,}", "Use a comparison instead.")
    return length
