"""A trial run of one factor, such as `bs(age, df=2 * 3)`, to learn how many columns it will give.

Arithmetic is carried out, a checked step at a time, so a size is known however it was written. Splines, polynomials
and categories are only counted. The factor must already have passed `expressions.columns_in`.
"""

import ast
import inspect
import operator
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import format_expr, sanitize_variable_names

from bezime.data.expressions import CONTRASTS
from bezime.data.formula_limits import MOST_COLUMNS, MOST_DEGREE
from bezime.errors import InputError

_OPERATIONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}
# These repeat or pad text, and are unbounded on Python's own integers.
_GROWING = (operator.mul, operator.mod, operator.pow, np.square)


@dataclass(frozen=True)
class Block:
    """Stands for columns of numbers that have not been computed."""

    columns: int
    spans_intercept: bool = False
    """Whether they add up to one, so that formulaic treats them as it does a factor's levels."""


@dataclass(frozen=True, eq=False)
class Categories:
    """Stands for a categorical factor that has not been coded."""

    values: Any
    levels: int
    columns: int
    """Beside an intercept."""


def try_factor(factor: Factor, data: pd.DataFrame, levels: list[Any] | None, states: Any) -> Block | Categories:
    """What the factor will give. `levels` and `states` are what a fit learnt, which formulaic prefers to the data."""
    if factor.eval_method is Factor.EvalMethod.LITERAL:
        return Block(1)
    trial = _Trial(factor.expr, data, levels, states)
    value = trial.run() if factor.eval_method is Factor.EvalMethod.PYTHON else data[factor.expr]
    if isinstance(value, Block | Categories):
        return value
    if isinstance(value, pd.Series) and value.dtype.kind == "O":
        return trial.categories(value)
    trial.require_flat([value])
    return Block(1)


def try_expression(text: str, data: pd.DataFrame) -> None:
    trial = _Trial(text, data, None, {})
    trial.require_flat([trial.run()])


class _Trial:
    def __init__(self, text: str, data: pd.DataFrame, levels: list[Any] | None, states: Any) -> None:
        self.text, self.data, self.saved_levels, self.states = text, data, levels, states
        self.names: dict[str, Any] = {}

    def run(self) -> Any:
        self.names = TRANSFORMS | {name: self.data[name] for name in self.data.columns if name in self.text}
        return self.value(ast.parse(sanitize_variable_names(self.text, self.names, {}), mode="eval").body)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.Name(id=name):
                return self.names[name]
            case ast.Attribute(value=owner, attr=name):
                return getattr(self.value(owner), name)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                values = [self.value(item) for item in items]
                if any(
                    not isinstance(it, list) and (isinstance(it, Block | Categories) or np.ndim(it)) for it in values
                ):
                    raise self.refusal("puts columns in a list", "List only numbers or labels.")
                return values
            case ast.UnaryOp(op=sign, operand=operand):
                return self.elementwise(_OPERATIONS[type(sign)], self.value(operand))
            case ast.BinOp(left=left, op=sign, right=right):
                return self.elementwise(_OPERATIONS[type(sign)], self.value(left), self.value(right))
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [self.value(side) for side in (left, *others)]
                answers = (self.elementwise(_OPERATIONS[type(it)], *sides[at : at + 2]) for at, it in enumerate(signs))
                return reduce(lambda earlier, later: earlier and later, answers)
            case ast.Call():
                return self.call(node)
        raise ValueError(f"{ast.unparse(node)} is not part of the formulas' language.")

    def call(self, node: ast.Call) -> Any:
        name, function = ast.unparse(node.func), self.value(node.func)
        arguments = [self.value(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if name == "I" or name in CONTRASTS:
            return function(*arguments, **keywords)
        if name == "C":
            return self.categories(*_options(function, arguments, keywords, "data", "contrasts", "levels"))
        if name == "poly":
            values, degree = _options(function, arguments, keywords, "x", "degree")
            self.require_saved_size(self.state(node), 1)
            self.require_flat([values])
            return Block(self.degree(degree))
        if name == "bs":
            options = _options(function, arguments, keywords, "x", "df", "knots", "degree", "include_intercept")
            return self.basis_spline(self.state(node), *options)
        if name in ("cc", "cr", "cs"):
            options = _options(function, arguments, keywords, "x", "df", "knots", "constraints", "cyclic")
            return self.cubic_spline(self.state(node), *options)
        value = self.elementwise(function, *arguments, **keywords)
        if name in ("center", "scale", "standardize"):
            self.require_saved_size(self.state(node), value.columns if isinstance(value, Block) else 1)
        return value

    def state(self, node: ast.Call) -> Mapping[str, Any]:
        return self.states.get(format_expr(node), {}) if self.states else {}

    def elementwise(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        arguments = tuple(map(_uncoded, arguments))
        operands = [*arguments, *map(_uncoded, keywords.values())]
        if blocks := [it for it in operands if isinstance(it, Block)]:
            # NumPy would pair every subject of the column with every subject of the block.
            others = [np.asarray(it) for it in operands if it is not None and not isinstance(it, Block)]
            if any(it.ndim or not _is_numeric(it) for it in others):
                raise self.refusal(
                    "mixes a spline or polynomial with more than a number", "Join it to a column with a colon instead."
                )
            # All of them have to be computed.
            return Block(sum(block.columns for block in blocks))
        self.require_flat(operands)
        if function in _GROWING:
            if not all(map(_is_numeric, operands)):
                raise self.refusal("computes with text, a list or a vast number", "Compute it as a column first.")
            if function is operator.pow and all(isinstance(it, int) for it in operands):
                float(operands[0]) ** operands[1]  # Overflows at once where the integers would take for ever.
        return function(*arguments, **keywords)

    def categories(self, values: Any, contrasts: Any = None, levels: Any = None) -> Categories:
        values = _uncoded(values)
        self.require_flat([values, levels])
        levels = self.saved_levels if levels is None else _uncoded(levels)
        count = pd.Series(values).nunique() if levels is None else len(levels)
        # A matrix of contrasts can have more columns than there are levels.
        own_columns = np.shape(contrasts)[-1] if isinstance(contrasts, list) else 0
        return Categories(values, count, max(count - 1, own_columns))

    def basis_spline(self, state: Mapping[str, Any], values: Any, df: Any, knots: Any, degree: Any, full: Any) -> Block:
        self.require_flat([values, knots, state.get("knots")])
        degree, dropped = self.degree(degree), 0 if full else 1
        if "knots" in state:
            columns = len(state["knots"]) - degree - 1 - dropped
        elif df is not None and self.number("df", df):
            columns = self.number("df", df)
        else:
            columns = (0 if knots is None else len(_uncoded(knots))) + degree + 1 - dropped
        return self.spline(columns, spans_intercept=bool(full))

    def cubic_spline(
        self, state: Mapping[str, Any], values: Any, df: Any, knots: Any, constraints: Any, cyclic: Any
    ) -> Block:
        self.require_flat([values, knots, state.get("knots")])
        constraints, joined = state.get("constraints", constraints), bool(state.get("cyclic", cyclic))
        # Each constraint takes a column away, but only after a square matrix of the constraints' width is made.
        rows, width = (0, 0) if constraints is None else np.atleast_2d(_uncoded(constraints)).shape
        self.spline(max(rows, width))
        if "knots" in state:
            return self.spline(len(state["knots"]) - joined - rows)
        if df is not None:
            return self.spline(self.number("df", df))
        return self.spline((0 if knots is None else np.size(_uncoded(knots))) + 2 - joined - rows)

    def spline(self, columns: int, spans_intercept: bool = False) -> Block:
        if columns > MOST_COLUMNS:
            raise self.refusal(
                f"is a spline of {columns:,} columns, and the limit is {MOST_COLUMNS:,}",
                "Use a lower df or fewer knots: 3 to 10 are usual.",
            )
        return Block(max(columns, 0), spans_intercept)

    def degree(self, given: Any) -> int:
        if not 0 <= (degree := self.number("degree", given)) <= MOST_DEGREE:
            raise self.refusal(
                f"has the degree {degree:,}, and the limits are 0 and {MOST_DEGREE}", "Degrees of 2 or 3 are usual."
            )
        return degree

    def number(self, option: str, given: Any) -> int:
        if np.ndim(given) or not (isinstance(given, int) or _is_numeric(given)):
            raise self.refusal(f"needs one number for its {option}", f"Write it out, as in {option}=3.")
        return int(given)

    def require_flat(self, values: Iterable[Any]) -> None:
        """Anything wider than a column would multiply the size of what it meets."""
        if any(isinstance(it, Block) or np.ndim(_uncoded(it)) > 1 for it in values):
            raise self.refusal("has several columns where one is needed", "Join splines with a colon instead.")

    def require_saved_size(self, state: Any, columns: int) -> None:
        """A centre, a scale or a polynomial's coefficient is one number for each column."""
        if isinstance(state, Mapping):
            for part in state.values():
                self.require_saved_size(part, columns)
        elif np.ndim(state) > 1 or np.size(state) > columns:
            raise self.refusal("has more saved values than it could have learnt", "Fit the model again.")

    def refusal(self, fault: str, remedy: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:79]}…"
        return InputError(f"The formula's term {shown!r} {fault}. {remedy}")


def _options(function: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any], *names: str) -> list[Any]:
    """The values that a call gives these parameters: by position, by keyword or by default."""
    signature = inspect.signature(function)
    if "x" in signature.parameters and "data" in keywords:
        # formulaic's wrapper of a transform has its own name for the first parameter.
        keywords = {"x" if name == "data" else name: value for name, value in keywords.items()}
    call = signature.bind(*arguments, **keywords)
    call.apply_defaults()
    return [call.arguments[name] for name in names]


def _uncoded(value: Any) -> Any:
    return value.values if isinstance(value, Categories) else value


def _is_numeric(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max
    return not isinstance(value, list) and np.asarray(value).dtype.kind in "biufc"
