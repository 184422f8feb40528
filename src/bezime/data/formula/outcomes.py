"""The left side's values: numbers, or events that did or did not happen."""

import ast

import numpy as np
import pandas as pd

from bezime.data.formula.table import require_defined, values_of
from bezime.data.language.expression import Expression
from bezime.data.language.syntax import backticked
from bezime.errors import InputError, listed

_ANSWERS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
# Only to choose the label that a message offers as its example.
_LIKELY_EVENTS = ("dead", "died", "death", "deceased", "event", "case", "positive", "y", "t", "1")


def read_numbers(expression: Expression, table: pd.DataFrame, role: str) -> np.ndarray:
    values = values_of(expression, table)
    if values.dtype.kind not in "biuf":
        raise not_numbers(role, expression.text, values)
    numbers = values.to_numpy(np.float64, copy=True)
    require_defined(expression.text, np.isfinite(numbers), table)
    return numbers


def not_numbers(role: str, name: str, values: pd.Series) -> InputError:
    """The error for values that should be numbers. It shows a few that are not."""
    odd = listed(map(repr, values[pd.to_numeric(values.astype(object), errors="coerce").isna()].unique()), 3)
    return InputError(
        f"The {role} {name!r} must be one column of numbers{f', but it holds {odd}' if odd else ''}. "
        "Convert it, leaving unknown values empty."
    )


def read_events(expression: Expression, table: pd.DataFrame) -> np.ndarray:
    """Any other coding is refused, since a wrong guess at which value is the event would invert every effect."""
    values = values_of(expression, table).astype(object)
    require_defined(expression.text, values.notna().to_numpy(), table)
    found = sorted(set(values), key=lambda value: (isinstance(value, str), value))
    meanings = {value: _ANSWERS.get(value.strip().lower()) if isinstance(value, str) else value for value in found}
    if all(meaning in (0, 1) for meaning in meanings.values()):
        return values.map(meanings).to_numpy(np.float64, copy=True)

    shown = [int(value) if isinstance(value, float) and value.is_integer() else value for value in found]
    words = [value for value in shown if isinstance(value, str) and value.lower() in (*_LIKELY_EVENTS, "yes", "true")]
    match expression.tree:
        case ast.Name(id=column):
            name = backticked(column)
        case _:
            name = expression.text if isinstance(expression.tree, ast.Call) else f"({expression.text})"
    raise InputError(
        f"{expression.text} must say whether the event happened, as 0 and 1, true and false, or yes and no, but it "
        f"holds {listed(map(repr, shown))}. Say which value is the event, as in I({name} == {(words or shown)[-1]!r})."
    )
