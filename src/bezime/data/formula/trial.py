"""A trial run of one factor, such as `bs(age, df=2 * 3)`, to learn how many columns it will give.

Arithmetic is carried out, so a size is known however it was written. Splines, polynomials and categories are only
counted.
"""

import ast
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bezime.data.language.evaluation import Evaluation
from bezime.data.language.expression import Expression
from bezime.data.language.functions import FUNCTIONS
from bezime.data.language.limits import MOST_COLUMNS, MOST_DEGREE
from bezime.data.language.values import Coded, SizeError, require_flat, several_columns, uncoded, whole


@dataclass(frozen=True)
class PlaceholderColumns:
    """Stands for columns of numbers that have not been computed."""

    columns: int
    spans_intercept: bool = False
    """Whether they add up to one, so that formulaic treats them as it does a factor's levels."""


@dataclass(frozen=True)
class Categories:
    """Stands for a categorical factor that has not been coded."""

    levels: int
    columns: int
    """Beside an intercept."""


class Trial(Evaluation):
    def shape(self, expression: Expression, levels: list[Any] | None) -> PlaceholderColumns | Categories:
        """What the factor will give. `levels` are what a fit learnt, which formulaic prefers to the data."""
        value = self.run(expression)
        if isinstance(value, PlaceholderColumns):
            return value
        if not isinstance(value, Coded) and value.dtype.kind != "O":
            return PlaceholderColumns(1)
        coded = value if isinstance(value, Coded) else Coded(value)
        levels = levels if coded.levels is None else coded.levels
        count = coded.values.nunique() if levels is None else len(levels)
        # A matrix of contrasts can have more columns than there are levels.
        own_columns = max(map(np.size, coded.contrasts), default=0) if isinstance(coded.contrasts, list) else 0
        return Categories(count, max(count - 1, own_columns))

    def for_each_subject(self, value: Any) -> Any:
        return value if isinstance(value, PlaceholderColumns) else super().for_each_subject(value)

    def listing(self, items: list[Any]) -> Any:
        if _blocks(items):
            raise several_columns()
        return super().listing(items)

    def operate(self, sign: ast.AST, *operands: Any) -> Any:
        return _combined(operands) if _blocks(operands) else super().operate(sign, *operands)

    def call(self, name: str, call: inspect.BoundArguments) -> Any:
        kind, options = FUNCTIONS[name].kind, call.arguments
        operands = [*call.args[FUNCTIONS[name].learns :], *call.kwargs.values()]
        if kind == "scaling":
            _require_saved_size(options["state"], options["x"].columns if _blocks([options["x"]]) else 1)
        if _blocks(operands) and name != "I":
            if kind not in ("elementwise", "scaling"):
                raise several_columns()
            return _combined(operands)
        if kind != "basis":
            return super().call(name, call)
        require_flat(options["x"], options.get("knots"), options["state"].get("knots"))
        return _BASES.get(name, _regression_spline)(**options)


def _blocks(values: Iterable[Any]) -> list[PlaceholderColumns]:
    return [value for value in values if isinstance(value, PlaceholderColumns)]


def _combined(operands: Iterable[Any]) -> PlaceholderColumns:
    # NumPy would pair every subject of a column with every subject of the block.
    if not all(operand is None or isinstance(operand, PlaceholderColumns | int | float) for operand in operands):
        raise SizeError(
            "combines a spline or polynomial with something other than a constant",
            "Join it to a column with a colon instead.",
        )
    # Every operand has to be computed, so all their columns count towards the size.
    return PlaceholderColumns(sum(block.columns for block in _blocks(operands)))


def _polynomial(state: Mapping[str, Any], degree: Any, **_: Any) -> PlaceholderColumns:
    _require_saved_size(state, 1)
    return PlaceholderColumns(_degree(degree))


def _b_spline(
    state: Mapping[str, Any], df: Any, knots: Any, degree: Any, include_intercept: Any, intercept: Any, **_: Any
) -> PlaceholderColumns:
    degree, full = _degree(degree), bool(include_intercept or intercept)
    if "knots" in state:
        return _spline(len(state["knots"]) - degree - 2 + full, full)
    if df is not None and whole("df", df):
        return _spline(whole("df", df), full)
    return _spline(_count(knots) + degree + full, full)


def _natural_spline(state: Mapping[str, Any], df: Any, knots: Any, intercept: Any, **_: Any) -> PlaceholderColumns:
    full = bool(intercept)
    if "knots" in state:
        return _spline(len(state["knots"]) - 1 + full, full)
    if df is not None and knots is None:
        return _spline(whole("df", df), full)
    return _spline(_count(knots) + 1 + full, full)


def _regression_spline(
    state: Mapping[str, Any], df: Any, knots: Any, constraints: Any, cyclic: Any, **_: Any
) -> PlaceholderColumns:
    constraints, joined = state.get("constraints", constraints), bool(state.get("cyclic", cyclic))
    # Each constraint takes a column away, but only after a square matrix of the constraints' width is made.
    rows, width = (0, 0) if constraints is None else np.atleast_2d(uncoded(constraints)).shape
    _spline(max(rows, width))
    if "knots" in state:
        return _spline(len(state["knots"]) - joined - rows)
    if df is not None:
        return _spline(whole("df", df))
    return _spline(_count(knots) + 2 - joined - rows)


_BASES: dict[str, Callable[..., PlaceholderColumns]] = {"poly": _polynomial, "bs": _b_spline, "ns": _natural_spline}


def _count(knots: Any) -> int:
    return 0 if knots is None else np.size(uncoded(knots))


def _spline(columns: int, spans_intercept: bool = False) -> PlaceholderColumns:
    if columns > MOST_COLUMNS:
        raise SizeError(
            f"is a spline of {columns:,} columns, and the limit is {MOST_COLUMNS:,}",
            "Use a lower df or fewer knots: 3 to 10 are usual.",
        )
    return PlaceholderColumns(max(columns, 0), spans_intercept)


def _degree(given: Any) -> int:
    if not 0 <= (degree := whole("degree", given)) <= MOST_DEGREE:
        raise SizeError(
            f"has the degree {degree:,}, and the limits are 0 and {MOST_DEGREE}", "Degrees of 2 or 3 are usual."
        )
    return degree


def _require_saved_size(state: Any, columns: int) -> None:
    """A centre, a scale or a polynomial's coefficient is one number for each column."""
    if isinstance(state, Mapping):
        for part in state.values():
            _require_saved_size(part, columns)
    elif np.ndim(state) > 1 or np.size(state) > columns:
        raise SizeError("has more saved values than it could have learnt", "Fit the model again.")
