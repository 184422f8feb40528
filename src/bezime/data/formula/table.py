"""The subjects' table as a formula sees it, and errors that name the subjects at fault."""

import re
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from bezime.data.formula.trial import PlaceholderColumns, Trial
from bezime.data.language.expression import Expression
from bezime.data.language.syntax import QUOTED, refusal
from bezime.data.language.values import uncoded
from bezime.errors import InputError, caution, listed, suggestion

# R's constants. In a formula each would be read as a column's name, so the error says what to write instead.
_NOT_COLUMNS = {
    "T": "For the value, write TRUE.",
    "F": "For the value, write FALSE.",
    "pi": "For the number, write np.pi.",
    "Inf": "Infinity can only be listed, as in c(0, 40, Inf).",
    "NA": "A formula cannot make a value missing. Empty those cells in the table.",
}
_NAME_WITH_SIGN = re.compile(r"[^()]*[^\s()][-+*/:^][^()]*")


def require_columns(table: pd.DataFrame, columns: list[str]) -> None:
    for column in columns:
        if column not in table.columns:
            remedy = _NOT_COLUMNS.get(column) or suggestion(column, table.columns)
            raise InputError(f"The subjects' table has no column {column!r}. {remedy}")
        if (table.columns == column).sum() > 1:
            raise InputError(f"The subjects' table has several columns named {column!r}. Rename or remove the others.")


def unquoted_name_notices(text: str, columns: list[str], table: pd.DataFrame, terms: str = "") -> tuple[str, ...]:
    """Point out a name such as waist-hip without its backticks, in a `text` that was read as using these `columns`.

    It is refused unless it makes sense as read. A hyphen does not among the `terms`, where it removes one.
    """
    bare, notices = re.sub(QUOTED, "``", text), []
    for name in table.columns:
        if not (isinstance(name, str) and _NAME_WITH_SIGN.fullmatch(name) and name in bare):
            continue
        if not (alone := re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")).search(bare):
            continue
        advice = f"For the column {name!r}, write `{name}` with the backticks. Otherwise put spaces around the sign."
        if not set(columns) <= set(table.columns) or ("-" in name and alone.search(terms)):
            raise InputError(f"In {text!r}, {name} would not be read as one name. {advice}")
        notices.append(caution(f"In {text!r}, {name} was not read as one name. {advice}"))
    return tuple(notices)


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
        if all(isinstance(level, str | Real) for level in column.cat.categories):
            return column
        # Intervals and dates become their labels, which a saved fit can hold.
        return column.cat.rename_categories(lambda level: level if isinstance(level, str | Real) else str(level))
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
        column = pa.array(column).to_pandas(date_as_object=False).set_axis(column.index)
    if column.dtype.kind == "M":
        # By the clock of the column's own time zone.
        return column.dt.tz_localize(None).dt.as_unit("s")
    if column.dtype.kind == "m":
        return column.dt.as_unit("ms")
    if column.dtype in (np.float64, np.int64):
        return column
    inferred = column.astype(object).infer_objects()
    if inferred.dtype.kind == "b":
        # As integers, because adding two boolean columns would give their logical or.
        return inferred.astype(np.int64)
    return inferred if inferred.dtype.kind in "iuf" else column.astype(object).map(str).astype(object)
