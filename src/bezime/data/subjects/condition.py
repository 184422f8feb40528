"""A condition that picks subjects, such as `age >= 40 & sex == 'Female'`, in the language of a formula's terms."""

import ast
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bezime.data.formula import comparison_cautions, require_columns, require_defined, unquoted_name_notices, values_of
from bezime.data.language.expression import Expression, is_logical
from bezime.data.language.values import as_truths
from bezime.errors import InputError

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
        return unquoted_name_notices(self.text, self.columns, table) + comparison_cautions(self.expression, table)

    def _not_logical(self) -> InputError:
        return InputError(f"The condition {self.text!r} is not true or false for each subject. {_EXAMPLE}")


def _is_arithmetic(tree: ast.expr) -> bool:
    return isinstance(tree, ast.BinOp) and not isinstance(tree.op, ast.BitAnd | ast.BitOr)
