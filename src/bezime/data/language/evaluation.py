"""The value of a term's tree. Nothing is compiled or run as Python: only the listed operators and functions are."""

import ast
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.language import dates, operators
from bezime.data.language.expression import Expression
from bezime.data.language.functions import FUNCTIONS, bind
from bezime.data.language.syntax import function_name, refusal, spelling
from bezime.data.language.values import SizeError, State, TermError, as_column, is_column, kind_of, listing
from bezime.errors import InputError


class DataError(InputError):
    """A term cannot be computed from these columns, though it might be from others."""


class Dialect:
    """How a term is understood: as in R."""

    def tree(self, expression: Expression) -> ast.expr:
        return expression.tree

    def key(self, node: ast.expr) -> str:
        """The name under which what the node learnt is kept. Equal calls share it, wherever they stand."""
        return spelling(node)

    def operate(self, sign: ast.AST, *operands: Any) -> Any:
        return operators.operate(sign, *operands)


AS_IN_R = Dialect()


@dataclass
class Evaluation:
    data: pd.DataFrame
    states: dict[str, State]
    learning: bool
    """Whether these are the fitted subjects. Nothing is ever learnt from others."""
    reading: Dialect = AS_IN_R

    def run(self, expression: Expression) -> Any:
        """A column, a `Coded` one, or the columns of a spline or a polynomial."""
        try:
            with np.errstate(all="ignore"):
                return self.for_each_subject(self.value(self.reading.tree(expression)))
        except InputError:
            raise
        except SizeError as error:
            raise refusal(expression.text, error.fault, error.remedy) from None
        except TermError as error:
            raise DataError(*refusal(expression.text, error.fault, error.remedy).args) from None
        except RecursionError:
            raise refusal(expression.text, "passes Python's limit on nesting", "Compute it first.") from None
        except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError) as error:
            failure = refusal(expression.text, "cannot be applied to the subjects' table", str(error))
            raise DataError(*failure.args) from None

    def for_each_subject(self, value: Any) -> Any:
        if isinstance(value, int | float):
            return as_column(np.full(len(self.data), value))
        if is_column(value) or isinstance(value, dict) or (np.ndim(value) == 2 and not isinstance(value, list)):
            return value
        raise TermError("has no value for each subject", "Use a column in it, as in I(k %in% c(1, 2)).")

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=constant):
                return float(constant) if isinstance(constant, int) and constant >= 2**63 else constant
            case ast.Name(id=name):
                return self.data[name]
            case ast.List(elts=items):
                return self.listing([self.value(item) for item in items])
            case ast.UnaryOp(op=sign, operand=operand):
                return self.operate(sign, self.value(operand))
            case ast.BinOp(left=left, op=ast.Sub() as sign, right=right):
                return self.operate(sign, *self.dated(node, [self.value(left), self.value(right)]))
            case ast.BinOp(left=left, op=sign, right=right):
                return self.operate(sign, self.value(left), self.value(right))
            case ast.Compare(left=left, ops=[sign], comparators=[right]):
                sides = [self.value(left), self.value(right)]
                sides = self.ranked(node, sides) if isinstance(sign, operators.ORDERINGS) else sides
                return self.operate(sign, *self.dated(node, sides))
            case ast.Call(args=arguments, keywords=keywords):
                values = [self.value(argument) for argument in arguments]
                options = {str(keyword.arg): self.value(keyword.value) for keyword in keywords}
                name = str(function_name(node))
                return self.call(name, bind(name, self.state(node) if FUNCTIONS[name].learns else {}, values, options))
        raise ValueError(f"{ast.unparse(node)} is not part of the formulas' language.")

    def listing(self, items: list[Any]) -> Any:
        return listing(*items)

    def operate(self, sign: ast.AST, *operands: Any) -> Any:
        return self.reading.operate(sign, *operands)

    def call(self, name: str, call: inspect.BoundArguments) -> Any:
        return FUNCTIONS[name].compute(*call.args, **call.kwargs)

    def state(self, node: ast.expr) -> State:
        key = self.reading.key(node)
        if not self.learning and key not in self.states:
            raise TermError(
                "lacks the values, such as a mean or knots, that the fit should have saved for it",
                "Fit the model again.",
            )
        return self.states.setdefault(key, {})

    def ranked(self, node: ast.expr, sides: list[Any]) -> list[Any]:
        """An ordered factor is compared in the order that it had in the fit, even if it now comes as text."""
        if (order := operators.order_of(sides)) is not None and self.learning:
            self.state(node)["order"] = order
        # Look up a saved order only if there is one: making a key for every nested comparison would take quadratic
        # time.
        if any("order" in state for state in self.states.values()):
            order = self.states.get(self.reading.key(node), {}).get("order", order)
        return sides if order is None else [operators.ranks(side, order) for side in sides]

    def dated(self, node: ast.expr, sides: list[Any]) -> list[Any]:
        """The two sides of a comparison or a difference, with text as dates or as times where it holds those."""
        kinds = {kind_of(side) for side in sides}
        if "m" in kinds and "M" not in kinds and not any(map(dates.is_date_text, sides)):
            return dates.as_durations(*sides)
        # Text can equal a word such as 'unknown', but a date cannot be earlier than one.
        asks_if_equal = isinstance(node, ast.Compare) and not isinstance(node.ops[0], operators.ORDERINGS)
        are_dates = "M" in kinds or (
            all(map(dates.is_all_dates, sides)) if asks_if_equal else any(map(dates.is_date_text, sides))
        )
        are_times = not are_dates and not asks_if_equal and all(map(dates.is_time_text, sides))
        # A fit that saved nothing here was made by a release that compared them as text.
        if not (are_dates or are_times) or not (self.learning or self.reading.key(node) in self.states):
            return sides
        state = self.state(node)
        if not are_dates:
            return dates.as_durations(*sides)
        # A year or a month stands for its first moment, which is what is meant only by 'before' and 'from'.
        for side, signs in zip(sides, (ast.Gt | ast.LtE, ast.Lt | ast.GtE), strict=True):
            if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], signs)):
                dates.require_whole_date(side)
        return dates.as_dates(state, *sides)
