"""A condition that picks subjects, such as `age >= 40 & sex == 'Female'`, in the language of a formula's terms."""

import ast
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bezime.data.formula import require_columns, require_defined, values_of
from bezime.data.language.expression import Expression
from bezime.data.language.syntax import function_name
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
        if len(table) and values.dtype.kind != "b" and not _gives_flags(self.expression.tree, table):
            raise self._not_logical()
        return values.to_numpy(bool, copy=True)

    def _not_logical(self) -> InputError:
        return InputError(f"The condition {self.text!r} is not true or false for each subject. {_EXAMPLE}")


def _is_arithmetic(tree: ast.expr) -> bool:
    return isinstance(tree, ast.BinOp) and not isinstance(tree.op, ast.BitAnd | ast.BitOr)


def _gives_flags(tree: ast.expr, table: pd.DataFrame) -> bool:
    """Whether values that are held as 0 and 1 stand for false and true."""
    match tree:
        case ast.Name(id=column):
            return pd.api.types.infer_dtype(table[column].astype(object)) == "boolean"
        case ast.Call(args=[inner]) if function_name(tree) == "I":
            return _gives_flags(inner, table)
    return isinstance(tree, ast.BinOp) and not _is_arithmetic(tree)
