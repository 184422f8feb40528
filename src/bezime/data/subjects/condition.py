"""A condition that picks subjects, such as `age >= 40 & sex == 'Female'`, in the language of a formula's terms."""

import ast
from contextlib import suppress
from dataclasses import dataclass
from itertools import permutations
from typing import Self

import numpy as np
import pandas as pd

from bezime.data.formula import require_columns, require_defined, unquoted_name_notices, values_of
from bezime.data.language.dates import is_date_text
from bezime.data.language.expression import Expression, columns_read, is_logical
from bezime.data.language.operators import ORDERINGS
from bezime.data.language.syntax import function_name
from bezime.data.language.values import as_truths, is_text
from bezime.errors import InputError, caution, suggestion

_EXAMPLE = "Write a comparison, or several joined by & and |, as in \"age >= 40 & sex == 'Female'\"."


@dataclass(frozen=True)
class Condition:
    """A parsed and checked condition."""

    expression: Expression

    @classmethod
    def parse(cls, text: str) -> Self:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"A condition is given as text. {_EXAMPLE}")
        condition = cls(Expression.parse(text))
        if not condition.columns:
            raise InputError(f"The condition {text!r} names no column. {_EXAMPLE}")
        if _is_arithmetic(condition.expression.tree):
            raise condition._not_logical()
        return condition

    @property
    def text(self) -> str:
        return self.expression.text

    @property
    def columns(self) -> list[str]:
        return self.expression.columns

    def holds(self, table: pd.DataFrame) -> np.ndarray:
        """For each row of a table that has no missing value in `columns`."""
        require_columns(table, self.columns)
        values = values_of(self.expression, table)
        require_defined(self.text, values.notna().to_numpy(), table)
        if (truths := as_truths(values)) is not None:
            return truths
        if len(table) and values.dtype.kind != "b" and not is_logical(self.expression.tree, table):
            raise self._not_logical()
        return values.to_numpy(bool, copy=True)

    def notices(self, table: pd.DataFrame) -> tuple[str, ...]:
        """Point out what was probably mistyped: a name without its backticks, or a category that nobody has."""
        notices = list(unquoted_name_notices(self.text, self.columns, table))
        require_columns(table, self.columns)
        for node in ast.walk(self.expression.tree):
            if not isinstance(node, ast.Compare) or isinstance(node.ops[0], ORDERINGS):
                continue
            for column, other in permutations([node.left, *node.comparators]):
                if isinstance(column, ast.Name) and not columns_read(other):
                    notices += _absent_categories(column.id, other, table[[column.id]].dropna())
        return tuple(notices)

    def _not_logical(self) -> InputError:
        return InputError(f"The condition {self.text!r} is not true or false for each subject. {_EXAMPLE}")


def _is_arithmetic(tree: ast.expr) -> bool:
    return isinstance(tree, ast.BinOp) and not isinstance(tree.op, ast.BitAnd | ast.BitOr)


def _absent_categories(name: str, constants: ast.expr, known: pd.DataFrame) -> list[str]:
    """A caution for each of the `constants` that equals no value in a column of text."""
    if known.empty or not is_text(np.asarray(known[name])) or is_date_text(known[name]):
        return []
    found, notices = known.drop_duplicates(), []
    items = [constants] if isinstance(constants, ast.Constant) else list(ast.iter_child_nodes(constants))
    for item in (it for it in items if isinstance(it, ast.Constant) and function_name(constants) in (None, "c")):
        equals = ast.Compare(ast.Name(name), [ast.Eq()], [item])
        # What cannot be compared is refused when the condition is applied.
        with suppress(InputError):
            if not values_of(Expression(name, equals), found).any():
                shown = suggestion(item.value, found[name])
                notices.append(caution(f"The subset looks for {item.value!r} in {name}, which nobody has. {shown}"))
    return notices
