"""The subjects' table as a formula sees it, and errors that name the subjects at fault."""

from numbers import Real

import numpy as np
import pandas as pd

from bezime.data.formula.trial import PlaceholderColumns, Trial
from bezime.data.language.expression import Expression
from bezime.data.language.syntax import refusal
from bezime.data.language.values import uncoded
from bezime.errors import InputError, listed, suggestion

# R's constants. In a formula each would be read as a column's name, so the error says what to write instead.
_NOT_COLUMNS = {
    "T": "For the value, write TRUE.",
    "F": "For the value, write FALSE.",
    "pi": "For the number, write np.pi.",
    "Inf": "Infinity can only be listed, as in c(0, 40, Inf).",
    "NA": "A formula cannot make a value missing. Empty those cells in the table.",
}


def require_columns(table: pd.DataFrame, columns: list[str]) -> None:
    for column in columns:
        if column not in table.columns:
            remedy = _NOT_COLUMNS.get(column) or suggestion(column, table.columns)
            raise InputError(f"The subjects' table has no column {column!r}. {remedy}")
        if (table.columns == column).sum() > 1:
            raise InputError(f"The subjects' table has several columns named {column!r}. Rename or remove the others.")


def plain_columns(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: _plain(table[name]) for name in columns}, index=table.index).reset_index(drop=True)


def values_of(expression: Expression, table: pd.DataFrame) -> pd.Series:
    """An expression that gives one value for each subject."""
    # A `Trial` evaluates everything except splines and polynomials, and those are refused here anyway.
    value = Trial(plain_columns(table, expression.columns), {}, learning=True).run(expression)
    if isinstance(value, PlaceholderColumns):
        raise refusal(expression.text, "has several columns where one is needed", "Leave out the spline or polynomial.")
    return uncoded(value)


def subjects_where(at_fault: np.ndarray, table: pd.DataFrame) -> str:
    return listed((table["id"] if "id" in table.columns else table.index).to_numpy()[at_fault])


def require_defined(name: str, defined: np.ndarray, table: pd.DataFrame) -> None:
    if not defined.all():
        raise InputError(
            f"{name} is infinite or undefined for subject {subjects_where(~defined, table)}. Correct those values, or "
            "change the formula."
        )


def _plain(column: pd.Series) -> pd.Series:
    """The column in a type that formulaic treats alike in every version of pandas."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        # Intervals and dates become their labels, which a saved fit can hold.
        return column.cat.rename_categories(lambda level: level if isinstance(level, str | Real) else str(level))
    if column.dtype.kind in "mM":
        raise InputError(f"The column {column.name!r} holds dates or times. Turn it into a number or a category first.")
    if column.dtype in (np.float64, np.int64):
        return column
    inferred = column.astype(object).infer_objects()
    if inferred.dtype.kind == "b":
        # As integers, because adding two boolean columns would give their logical or.
        return inferred.astype(np.int64)
    return inferred if inferred.dtype.kind in "iuf" else column.astype(object).map(str).astype(object)
