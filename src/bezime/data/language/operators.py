"""Arithmetic, comparisons and logic, with R's meaning.

Whole numbers stay integers, and flags stay flags where they can, because a category's label shows its type.
"""

import ast
import operator
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.language.dates import shifted
from bezime.data.language.values import (
    Label,
    SizeError,
    TermError,
    as_truths,
    floats,
    is_column,
    is_factor,
    is_text,
    kind_of,
    numbers,
    pointwise,
    positions,
    require_flat,
    texts,
    uncoded,
    vector,
)
from bezime.errors import listed

ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_LARGEST_INTEGER = 2.0**62


def operate(sign: ast.AST, *operands: Any) -> Any:
    if isinstance(sign, ast.In):
        return _is_among(*operands)
    require_bounded(sign, operands)
    return pointwise(_OPERATIONS[type(sign)], *operands)


def require_bounded(sign: ast.AST, operands: tuple[Any, ...]) -> None:
    """In Python these operators would repeat or pad text and lists."""
    if isinstance(sign, ast.Mult | ast.Mod | ast.Pow) and any(isinstance(it, str | list) for it in operands):
        raise SizeError("computes with text or a list", "Compute it as a column first.")


def truth(value: Any) -> np.ndarray:
    """1.0 for any number but zero, and NaN where it is undefined."""
    return np.abs(np.sign(floats(value)))


def flags(truths: np.ndarray) -> np.ndarray:
    return truths if np.isnan(truths).any() else truths.astype(bool)


def power(base: Any, exponent: Any) -> np.ndarray:
    return _arithmetic(np.power, base, exponent)


def order_of(operands: list[Any]) -> list[Any] | None:
    """The levels, from the lowest, of the first operand that is an ordered factor."""
    ordered = (uncoded(it).cat for it in operands if is_factor(it) and uncoded(it).cat.ordered)
    return next((factor.categories.tolist() for factor in ordered), None)


def ranks(value: Any, order: list[Any]) -> Any:
    if not is_column(value) and not is_text(np.asarray(value)) and np.any(positions(value, order) < 0):
        # A number that is no level's label may be the code of one.
        order = [getattr(level, "code", level) for level in order]
    found = pointwise(partial(positions, choices=order), value)
    if np.any(found < 0):
        raise TermError("compares a value that is not among the ordered levels", f"They are {order}.")
    return found


def _arithmetic(function: np.ufunc, left: Any, right: Any) -> np.ndarray:
    """In floats, unless integers give the same answer: they would wrap round in x^12, and give 0 for 1 %/% 0."""
    left, right = numbers(left), numbers(right)
    result = function(left.astype(np.float64), right.astype(np.float64))
    if result.ndim == 0 and np.isinf(result):
        raise SizeError("is not allowed: it computes a vast number", "Use smaller constants.")
    if "f" in (left.dtype.kind, right.dtype.kind) or not np.all(np.abs(result) < _LARGEST_INTEGER):
        return result
    if function is np.power and np.any(right < 0):
        return result
    if function is np.multiply and left.dtype.kind == right.dtype.kind == "b":
        return left & right
    return function(left.astype(np.int64), right.astype(np.int64))


def _add(left: Any, right: Any) -> np.ndarray:
    """Text is joined, as in C(sex + site)."""
    sides = [np.asarray(uncoded(side)) for side in (left, right)]
    if (kind_of(left) == "M") != (kind_of(right) == "M"):
        date, days = (left, right) if kind_of(left) == "M" else (right, left)
        return shifted(date, floats(days))
    are_words = all(map(is_text, sides)) and any(as_truths(side) is None for side in sides)
    if are_words and all(isinstance(item, str) for side in sides for item in side.flat):
        return np.add(*(side.astype(object) for side in sides))
    return _arithmetic(np.add, left, right)


def _subtract(left: Any, right: Any) -> np.ndarray:
    """A date less another is a number of days."""
    if kind_of(left) == "M" != kind_of(right):
        return shifted(left, -floats(right))
    if kind_of(right) == "M" != kind_of(left):
        raise TermError("subtracts a date from a number", "Subtract it from another date, as in '2011-10-02' - k.")
    return _arithmetic(np.subtract, left, right)


def _compare(function: Callable[[Any, Any], Any], left: Any, right: Any) -> np.ndarray:
    is_ordering = function not in (operator.eq, operator.ne)
    sides = _comparable(left, right, is_ordering)
    if is_ordering and any(map(is_text, sides)) and (is_factor(left) or is_factor(right)):
        raise _no_order()
    return flags(np.where(pd.isna(sides[0]) | pd.isna(sides[1]), np.nan, function(*sides)))


def _comparable(left: Any, right: Any, is_ordering: bool = False) -> list[np.ndarray]:
    """Both as text, or both as numbers. Unlike types would differ for everybody, and so are converted or refused."""
    sides = [np.asarray(uncoded(side)) for side in (left, right)]
    if (kind_of(left) == "M") != (kind_of(right) == "M"):
        raise TermError("compares a date with what is not one", "Write a date in quotes, as in k < '2011-10-02'.")
    if all(map(is_text, sides)):
        truths = [as_truths(side) for side in sides]
        return [texts(side) for side in sides] if any(it is None for it in truths) else list(map(numbers, sides))
    return [
        _text_as_numbers(side, is_ordering) if is_text(values) else numbers(values)
        for side, values in zip((left, right), sides, strict=True)
    ]


def _text_as_numbers(value: Any, is_ordering: bool) -> np.ndarray:
    """Text that meets numbers: TRUE and FALSE, numbers in quotes, or labels that have codes."""
    if (truths := as_truths(value)) is not None:
        return truths
    values = np.asarray(uncoded(value), object)
    places, found = pd.factorize(values.ravel())
    labels = [*uncoded(value).cat.categories] if is_factor(value) else [*found]
    spelt = [label if (known := as_truths(label)) is None else int(known) for label in labels]
    read = np.asarray(pd.to_numeric(pd.Series(spelt, dtype=object), errors="coerce"), np.float64)
    if np.isnan(read).all() and all(isinstance(label, Label) and isinstance(label.code, Real) for label in labels):
        read = np.array([label.code for label in labels], np.float64)
    elif is_ordering:
        raise _no_order()
    elif np.isnan(read).all() and labels:
        shown = listed(map(repr, labels), 8)
        raise TermError(
            f"compares numbers with text: {shown}",
            f"Compare like with like: text in quotes, as in k == {labels[0]!r}, and numbers without.",
        )
    # A word among numbers, such as 'unknown', equals no number.
    numbered = dict(zip(labels, np.where(np.isnan(read), np.inf, read), strict=True))
    return np.array([*(numbered[text] for text in found), np.nan])[places].reshape(values.shape)


def _no_order() -> TermError:
    return TermError(
        "asks which is larger, of text or categories that have no order",
        "List the ones that you mean, as in k %in% c('a', 'b'), or write as.numeric(as.character(k)) > 2. A date goes "
        "in quotes, as in k < '2011-10-02'.",
    )


def _connect(decisive: float, left: Any, right: Any) -> np.ndarray:
    """One side that has the decisive value settles it, even if the other is undefined: 0 for &, and 1 for |."""
    first, second = truth(left), truth(right)
    result = flags(np.where((first == decisive) | (second == decisive), decisive, first * second))
    return result.astype(np.int64) if numbers(left).dtype.kind == numbers(right).dtype.kind == "i" else result


def _negate(value: Any) -> np.ndarray:
    return flags(1 - truth(value))


def _is_among(value: Any, choices: Any) -> Any:
    if is_column(choices):
        raise TermError("looks for values among a column's", "Write them out, as in k %in% c(1, 2), or use ==.")
    require_flat(choices)
    values, among = _comparable(value, choices)
    return pointwise(lambda _: positions(values, vector(among)) >= 0, value)


_OPERATIONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.UAdd: numbers,
    ast.USub: partial(_arithmetic, np.multiply, -1),
    ast.Not: _negate,
    ast.Invert: _negate,
    ast.Add: _add,
    ast.Sub: _subtract,
    ast.Mult: partial(_arithmetic, np.multiply),
    ast.Div: lambda left, right: floats(left) / floats(right),
    ast.FloorDiv: partial(_arithmetic, np.floor_divide),
    ast.Mod: partial(_arithmetic, np.mod),
    ast.Pow: power,
    ast.BitAnd: partial(_connect, 0.0),
    ast.BitOr: partial(_connect, 1.0),
    ast.Eq: partial(_compare, operator.eq),
    ast.NotEq: partial(_compare, operator.ne),
    ast.Lt: partial(_compare, operator.lt),
    ast.LtE: partial(_compare, operator.le),
    ast.Gt: partial(_compare, operator.gt),
    ast.GtE: partial(_compare, operator.ge),
}
