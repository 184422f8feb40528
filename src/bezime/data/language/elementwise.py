"""Functions of each subject's own values. No argument of a user's reaches NumPy as an output or a mask."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.language.dates import as_dates, is_date_text
from bezime.data.language.operators import flags, power, truth
from bezime.data.language.values import (
    Coded,
    TermError,
    as_truths,
    flag,
    floats,
    is_factor,
    is_text,
    kind_of,
    numbers,
    pointwise,
    texts,
    uncoded,
    whole,
)


def of_floats(function: np.ufunc) -> Callable[..., Any]:
    return lambda x: pointwise(lambda values: function(floats(values)), x)


def absolute(x: Any) -> Any:
    return pointwise(lambda values: np.abs(numbers(values)), x)


def square(x: Any) -> Any:
    return pointwise(power, x, 2)


def logarithm(x: Any, base: Any = None) -> Any:
    if base is None:
        return of_floats(np.log)(x)
    # log(1000) / log(10) falls short of 3, which a comparison or floor would show.
    if isinstance(base, int | float) and base in (2, 10):
        return of_floats(np.log2 if base == 2 else np.log10)(x)
    return pointwise(lambda values, bases: np.log(floats(values)) / np.log(floats(bases)), x, base)


def rounded(x: Any, digits: Any = 0) -> Any:
    """To the nearer of the two candidates as floats, and to the even one in a tie. So 0.15 gives 0.1, as in R."""
    unit = 10.0 ** whole("digits", digits)

    def nearer(value: Any) -> np.ndarray:
        values = floats(value)
        steps = np.floor(values * unit)
        below, above = steps / unit, np.ceil(values * unit) / unit
        down, up = values - below, above - values
        return np.where((down < up) | ((down == up) & (steps % 2 == 0)), below, above)

    return pointwise(nearer, x)


def extreme(function: np.ufunc, ignoring_undefined: np.ufunc) -> Callable[..., Any]:
    def of_all(x: Any, y: Any, *others: Any, na_rm: Any = False) -> Any:
        pair = ignoring_undefined if flag("na.rm", na_rm) else function
        # The earlier of two dates is a date.
        given = [x, y, *others]
        given = as_dates({}, *given) if any(kind_of(it) == "M" for it in given) else given
        read = np.asarray if all(kind_of(it) == "M" for it in given) else numbers
        return pointwise(lambda *operands: reduce(pair, map(read, operands)), *given)

    return of_all


def clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    if (a_min is not None and min is not None) or (a_max is not None and max is not None):
        raise TermError("gives a bound twice", "Write np.clip(x, lowest, highest).")
    for bound, function in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        if bound is not None:
            a = extreme(function, function)(a, bound)
    return a


def if_else(test: Any, yes: Any, no: Any) -> Any:
    def choose(condition: Any, *branches: Any) -> np.ndarray:
        truths, sides = truth(condition), [np.asarray(uncoded(branch)) for branch in branches]
        chosen = np.where(truths == 1, *(map(texts, sides) if any(map(is_text, sides)) else sides))
        return np.where(np.isnan(truths), np.nan, chosen) if np.isnan(truths).any() else chosen

    return pointwise(choose, test, yes, no)


def exclusive_or(x: Any, y: Any) -> Any:
    return pointwise(lambda left, right: flags(np.abs(truth(left) - truth(right))), x, y)


def as_logical(x: Any) -> Any:
    return pointwise(lambda values: flags(truth(values)), x)


def as_character(x: Any) -> Any:
    return pointwise(texts, x)


def as_numeric(x: Any) -> Any:
    if is_factor(x) or isinstance(x, Coded):
        raise TermError(
            "turns categories into numbers, which in R gives their positions and not their labels",
            "Write as.numeric(as.character(k)) for the labels, or give each its score with ifelse(k == 'a', 1, 2).",
        )
    return pointwise(_read_numbers, x)


def as_integer(x: Any) -> Any:
    return of_floats(np.trunc)(as_numeric(x))


def _read_numbers(value: Any) -> np.ndarray:
    if not is_text(values := np.asarray(value)) or as_truths(value) is not None:
        return floats(value)
    read = np.asarray(pd.to_numeric(values.ravel(), errors="coerce"), np.float64)
    if len(words := values.ravel()[np.isnan(read)]):
        raise TermError(
            f"meets the text {str(words[0])!r}, which is not a number",
            "Write as.numeric(as.Date(k)) for its days since 1970."
            if is_date_text(value)
            else f"For an indicator, compare first, as in as.numeric(k == {str(words[0])!r}).",
        )
    return read.reshape(values.shape)
