"""A formula's covariates as columns of numbers, coded alike for the fitted subjects and for new ones."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.formula.calls import expressions_in
from bezime.data.formula.matrix import TERMS, Levels, Unknown, build
from bezime.data.formula.model import ModelFormula
from bezime.data.formula.size import measure
from bezime.data.formula.table import plain_columns
from bezime.data.language.dates import is_date_text
from bezime.data.language.evaluation import AS_IN_R, Dialect, Evaluation
from bezime.data.language.expression import is_logical
from bezime.data.language.python_reading import PythonReading
from bezime.data.language.splines import MOVED
from bezime.errors import InputError, caution, listed, notify

# An entry among the transforms of a fit whose terms Python could read otherwise than R. The first release, which read
# them as Python, saved none.
_READING = "reading"


@dataclass(frozen=True)
class Encoding:
    """How the covariates became columns, so that new subjects can be encoded alike."""

    terms: tuple[str, ...]
    levels: dict[str, list[Any]]
    """The levels of each categorical factor, in order."""
    transforms: dict[str, Any]
    """The state of each transform, such as a mean or knots."""


def learn_covariates(model: ModelFormula, table: pd.DataFrame, counted: np.ndarray) -> tuple[np.ndarray, Encoding]:
    """A category that only subjects who are not `counted` have gets no column, so they take the reference's."""
    states: dict[str, Any] = {_READING: {"precedence": "R"}} if _python_reading(model).could_differ() else {}
    logical = [label for label, it in expressions_in(model.right).items() if is_logical(it.tree, table)]
    if logical or "%in%" in model.text:
        states[TERMS] = {"logical": logical}
    values, encoding = _learn(model, table, states)
    # R gives NA for a slope that cannot be estimated, as for non-smokers in smoker + smoker:packs. Here it is left out.
    for label in logical if any(len(term.factors) > 1 for term in model.right) else ():
        if (rank := _rank(values[counted])) == values.shape[1]:
            break
        without = states | {TERMS: {"logical": [it for it in states[TERMS]["logical"] if it != label]}}
        if _rank((narrower := _learn(model, table, without))[0][counted]) == rank:
            states, (values, encoding) = without, narrower
    if counted.all() or not encoding.levels:
        return values, encoding
    # With the same means and breaks, so that the categories are the same ones.
    fewer = _learn(model, table[counted], encoding.transforms)[1]
    if fewer.levels == encoding.levels:
        return values, encoding
    return encode_covariates(model, fewer, table, unknown="ignore"), fewer


def _rank(columns: np.ndarray) -> int:
    lengths = np.linalg.norm(columns, axis=0)
    return int(np.linalg.matrix_rank(columns / np.where(lengths > 0, lengths, 1)))


def _learn(model: ModelFormula, table: pd.DataFrame, states: dict[str, Any]) -> tuple[np.ndarray, Encoding]:
    evaluation = Evaluation(plain_columns(table, model.covariate_columns), deepcopy(states), learning=True)
    measure(model.right, evaluation.data, {}, states).require_within_limit(subjects=len(table))
    matrix, levels = _covariates(model, evaluation, {}, table, "error")
    for factor, found in levels.items():
        if len(found) == 1:
            raise InputError(f"Every subject has the same {factor}, {found[0]!r}. Take it out of the formula.")
    return matrix.to_numpy(np.float64, copy=True), Encoding(tuple(matrix.columns), levels, evaluation.states)


def encode_covariates(
    model: ModelFormula, encoding: Encoding, table: pd.DataFrame, unknown: Unknown = "error"
) -> np.ndarray:
    if "%in%" in model.text and TERMS not in encoding.transforms:
        model = ModelFormula.parse(model.text, in_as_slash=True)
    if _READING in encoding.transforms or not (model.left_arithmetic or _python_reading(model).could_differ()):
        return _encode(model, encoding, table, unknown, AS_IN_R)
    # The coefficients of an earlier release's fit belong to the columns that it computed.
    reading = PythonReading(list(expressions_in(model.right).values()))
    reading.require_reproducible()
    values = _encode(model, encoding, table, unknown, reading)
    notices = reading_notices(model, encoding)
    if not notices and not _is_same_in_r(values, model, encoding, table, unknown, reading):
        notices = (_earlier_reading(repr(model.text)),)
    notify(*notices)
    return values


def _encode(
    model: ModelFormula, encoding: Encoding, table: pd.DataFrame, unknown: Unknown, reading: Dialect
) -> np.ndarray:
    data = plain_columns(table, model.covariate_columns)
    measure(model.right, data, encoding.levels, encoding.transforms, reading).require_within_limit()
    evaluation = Evaluation(data, deepcopy(encoding.transforms), learning=False, reading=reading)
    matrix = _covariates(model, evaluation, encoding.levels, table, unknown)[0]
    if tuple(matrix.columns) != encoding.terms:
        raise InputError(
            f"The new subjects give the terms {listed(matrix.columns)}, but the fit has {listed(encoding.terms)}. "
            "Give each column the type that it had in the fit: numbers or categories."
        )
    return matrix.to_numpy(np.float64, copy=True)


def _covariates(
    model: ModelFormula, evaluation: Evaluation, levels: Levels, table: pd.DataFrame, unknown: Unknown
) -> tuple[pd.DataFrame, Levels]:
    matrix, levels = build(model.right, evaluation, levels, table, unknown)
    return (matrix.iloc[:, 1:] if model.is_survival else matrix), levels


def _is_same_in_r(
    values: np.ndarray,
    model: ModelFormula,
    encoding: Encoding,
    table: pd.DataFrame,
    unknown: Unknown,
    reading: PythonReading,
) -> bool:
    try:
        return np.allclose(values, _encode(model, encoding, table, unknown, reading.with_r_operators()), 1e-9, 0)
    except InputError:
        return False


def reading_notices(model: ModelFormula, encoding: Encoding) -> tuple[str, ...]:
    """Point out a fit of an earlier release whose formula now means something else, as far as the text shows."""
    if _READING in encoding.transforms:
        return ()
    changed = _python_reading(model).differences()
    changed += [model.left_arithmetic] if model.left_arithmetic else []
    return (_earlier_reading(listed(changed)),) if changed else ()


def _python_reading(model: ModelFormula) -> PythonReading:
    return PythonReading(list(expressions_in([*model.left, *model.right]).values()))


def _earlier_reading(terms: str) -> str:
    return caution(
        f"This fit was made by an earlier release, which read {terms} differently from R and from this release. The "
        "estimates and predictions keep the earlier meaning, which may not be what you meant. Fit the model again."
    )


def encoding_notices(encoding: Encoding) -> tuple[str, ...]:
    """Point out knots that ties have moved, and numbers or dates that were taken for categories since they are text."""
    notices = [
        f"Tied values put a knot of {spline} on its boundary, so the knots were moved inside. To place them yourself, "
        "give them as in knots=c(1, 7)."
        for spline, state in encoding.transforms.items()
        if MOVED in state
    ]
    for factor, levels in encoding.levels.items():
        if factor.startswith(("C(", "factor(", "as.factor(", "cut(")) or len(levels) <= 9:
            continue
        words = [level for level in levels if isinstance(level, str) and pd.isna(pd.to_numeric(level, errors="coerce"))]
        if is_date_text(levels):
            notices.append(
                f"{factor} holds dates as text, so it was treated as {len(levels)} categories. For a trend, write "
                f"as.Date({factor}); if categories are meant, write C({factor})."
            )
        elif len(words) < len(levels) / 2:
            examples = f" ({listed(map(repr, words), 3)})" if words else ""
            notices.append(
                f"{factor} holds text{examples}, so it was treated as {len(levels)} categories. If it should be a "
                f"number, convert it; if categories are meant, write C({factor})."
            )
    return tuple(notices)
