"""A formula's outcome and covariates, and what its transforms learnt from the data, held as plain data."""

import re
import warnings
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic import SimpleFormula

from bezime.data.formula_calls import expressions_in
from bezime.data.formula_matrix import Levels, Unknown, build
from bezime.data.formula_outcomes import read_events
from bezime.data.formula_size import measure
from bezime.data.formula_survival import Survival, is_surv, require_no_survival_terms, split_strata
from bezime.data.formula_table import plain_columns
from bezime.data.formula_terms import expand
from bezime.data.language.evaluation import AS_IN_R, DataError, Evaluation, Reading
from bezime.data.language.expression import Expression
from bezime.data.language.python_reading import PythonReading
from bezime.data.language.syntax import backticked
from bezime.errors import InputError, caution, listed, notify, suggestion

# An entry among the transforms of a fit whose terms Python could read otherwise than R. The first release, which read
# them as Python, saved none.
_READING = "reading"
# R has these values, but here a name is a column.
_NOT_COLUMNS = {
    "T": "For the value, write TRUE.",
    "F": "For the value, write FALSE.",
    "pi": "For the number, write np.pi.",
    "Inf": "Infinity can only be listed, as in c(0, 40, Inf).",
    "NA": "A formula cannot make a value missing. Empty those cells in the table.",
}


@dataclass(frozen=True)
class Model:
    """A parsed and checked formula, such as 'bmi ~ age + sex'."""

    text: str
    left: SimpleFormula
    right: SimpleFormula
    """Without its strata."""
    survival: Survival | None = None
    strata: tuple[Expression, ...] = ()
    left_arithmetic: str | None = None
    """A left side such as `y^2`. It is refused in fitting and not in parsing, so that a saved fit still opens."""

    @classmethod
    def parse(cls, text: str) -> Self:
        example = (
            "Write one outcome, then the covariates, as in 'bmi ~ age + sex' or 'bmi ~ 1'. "
            "Arithmetic and comparisons go inside I(), as in I(age^2) or I(age > 65). "
            "A name with spaces or brackets goes between backticks."
        )
        if not isinstance(text, str):
            raise InputError(f"The first argument must be the formula, as a string. {example}")
        if re.search(r"[~+]\s*\.\s*($|[-+])", text):
            raise InputError(
                f"The formula cannot use a dot for all other columns, because those include the ids. {example}"
            )
        try:
            left, right, left_arithmetic = expand(text)
        except InputError:
            raise
        except (RecursionError, MemoryError):  # Python's parser raises either when its stack is full.
            raise InputError(
                "A term of the formula passes Python's limit on nesting. Compute it as a column first."
            ) from None
        except ValueError as error:
            raise InputError(f"Cannot read the formula {text!r}: {error} {example}") from None
        if left[0] in list(right):
            raise InputError(f"The outcome {left[0]} is also among the covariates. Take it out of the right-hand side.")
        outcomes = list(expressions_in(left).values())
        if not outcomes:
            raise InputError(f"The formula {text!r} has no outcome. {example}")
        survival = Survival.of(outcomes[0]) if len(left[0].factors) == 1 and is_surv(outcomes[0]) else None
        right, strata = split_strata(right, survival is not None)
        for side in (right,) if survival else (left, right):
            require_no_survival_terms(side)
            _check_without_data(side)
        return cls(text, left, right, survival, strata, left_arithmetic)

    def with_factor(self, column: str) -> Self:
        return self.parse(f"{self.text} + C({backticked(column)})")

    @property
    def is_survival(self) -> bool:
        return self.survival is not None

    @property
    def event_name(self) -> str:
        return self.survival.event.name if self.survival else self.outcome_name

    @property
    def strata_names(self) -> tuple[str, ...]:
        return tuple(expression.name for expression in self.strata)

    @property
    def outcome_name(self) -> str:
        return self.left[0].factors[0].expr if self.survival else str(self.left[0])

    @property
    def outcome_columns(self) -> list[str]:
        return self.survival.columns if self.survival else _columns(self.left)

    @property
    def covariate_columns(self) -> list[str]:
        return _columns(self.right)

    @property
    def columns(self) -> list[str]:
        of_strata = [column for expression in self.strata for column in expression.columns]
        return list(dict.fromkeys(self.outcome_columns + self.covariate_columns + of_strata))

    def follow_up(self, table: pd.DataFrame) -> np.ndarray:
        """A row for each subject: entry (-inf without late entry), exit, event (0 or 1) and stratum (from 0)."""
        if self.survival is None:
            raise InputError(
                f"The outcome {self.outcome_name} has no follow-up time and event. Write them as in 'Surv(months, "
                "died) ~ age'."
            )
        self._require_plain_left()
        return self.survival.follow_up(self.strata, table)

    def events(self, table: pd.DataFrame) -> np.ndarray:
        """1.0 for each subject who had the event, and 0.0 for the others."""
        self._require_plain_left()
        if len(self.left[0].factors) > 1:
            raise InputError(f"The outcome {self.outcome_name} is an interaction. Write it as in I(a & b).")
        return read_events(
            self.survival.event if self.survival else next(iter(expressions_in(self.left).values())), table
        )

    def response(self, table: pd.DataFrame) -> np.ndarray:
        if self.is_survival:
            raise InputError(
                f"{self.outcome_name} is a survival outcome, which needs a Cox model. Leave out outcome=, or give "
                "outcome='survival'."
            )
        self._require_plain_left()
        data = plain_columns(table, self.outcome_columns)
        size = measure(self.left, data, {}, {})
        one_column = size.columns == 1 and not size.categories
        if (
            not one_column
            or (matrix := build(self.left, Evaluation(data, {}, learning=True), {}, table)[0]).shape[1] != 1
        ):
            text = table[self.outcome_columns[0]]
            odd = listed(map(repr, text[pd.to_numeric(text.astype(object), errors="coerce").isna()].unique()), 3)
            raise InputError(
                f"The outcome {self.outcome_name!r} must be one column of numbers"
                f"{f', but it holds {odd}' if odd else ''}. Convert it, leaving unknown values empty."
            )
        return matrix.to_numpy(np.float64, copy=True)[:, 0]

    def _require_plain_left(self) -> None:
        if self.left_arithmetic is not None:
            raise InputError(f"Arithmetic on the outcome goes inside I(). Write I({self.left_arithmetic}).")


@dataclass(frozen=True)
class Encoding:
    """How the covariates became columns, so that new subjects can be encoded alike."""

    terms: tuple[str, ...]
    levels: dict[str, list[Any]]
    """The levels of each categorical factor, in order."""
    transforms: dict[str, Any]
    """The state of each transform, such as a mean or knots."""


def learn_covariates(model: Model, table: pd.DataFrame, counted: np.ndarray) -> tuple[np.ndarray, Encoding]:
    """A category that only subjects who are not `counted` have gets no column, so they take the reference's."""
    states = {_READING: {"precedence": "R"}} if _python_reading(model).could_differ() else {}
    values, encoding = _learn(model, table, states)
    if counted.all() or not encoding.levels:
        return values, encoding
    # With the same means and breaks, so that the categories are the same ones.
    fewer = _learn(model, table[counted], encoding.transforms)[1]
    if fewer.levels == encoding.levels:
        return values, encoding
    return encode_covariates(model, fewer, table, unknown="ignore"), fewer


def _learn(model: Model, table: pd.DataFrame, states: dict[str, Any]) -> tuple[np.ndarray, Encoding]:
    evaluation = Evaluation(plain_columns(table, model.covariate_columns), deepcopy(states), learning=True)
    measure(model.right, evaluation.data, {}, states).require_within_limit(subjects=len(table))
    matrix, levels = _covariates(model, evaluation, {}, table, "error")
    for factor, found in levels.items():
        if len(found) == 1:
            raise InputError(f"Every subject has the same {factor}, {found[0]!r}. Take it out of the formula.")
    return matrix.to_numpy(np.float64, copy=True), Encoding(tuple(matrix.columns), levels, evaluation.states)


def encode_covariates(model: Model, encoding: Encoding, table: pd.DataFrame, unknown: Unknown = "error") -> np.ndarray:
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


def _encode(model: Model, encoding: Encoding, table: pd.DataFrame, unknown: Unknown, reading: Reading) -> np.ndarray:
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
    model: Model, evaluation: Evaluation, levels: Levels, table: pd.DataFrame, unknown: Unknown
) -> tuple[pd.DataFrame, Levels]:
    matrix, levels = build(model.right, evaluation, levels, table, unknown)
    return (matrix.iloc[:, 1:] if model.is_survival else matrix), levels


def _is_same_in_r(
    values: np.ndarray, model: Model, encoding: Encoding, table: pd.DataFrame, unknown: Unknown, reading: PythonReading
) -> bool:
    try:
        return np.allclose(values, _encode(model, encoding, table, unknown, reading.with_r_operators()), 1e-9, 0)
    except InputError:
        return False


def reading_notices(model: Model, encoding: Encoding) -> tuple[str, ...]:
    """Point out a fit of an earlier release whose formula now means something else, as far as the text shows."""
    if _READING in encoding.transforms:
        return ()
    changed = _python_reading(model).differences()
    changed += [model.left_arithmetic] if model.left_arithmetic else []
    return (_earlier_reading(listed(changed)),) if changed else ()


def _python_reading(model: Model) -> PythonReading:
    return PythonReading(list(expressions_in([*model.left, *model.right]).values()))


def _earlier_reading(terms: str) -> str:
    return caution(
        f"This fit was made by an earlier release, which read {terms} differently from R and from this release. The "
        "estimates and predictions keep the earlier meaning, which may not be what you meant. Fit the model again."
    )


def encoding_notices(encoding: Encoding) -> tuple[str, ...]:
    """Point out a column of numbers that a stray word has turned into categories."""
    notices = []
    for factor, levels in encoding.levels.items():
        words = [level for level in levels if isinstance(level, str) and pd.isna(pd.to_numeric(level, errors="coerce"))]
        if (
            not factor.startswith(("C(", "factor(", "as.factor(", "cut("))
            and len(levels) > 9
            and len(words) < len(levels) / 2
        ):
            examples = f" ({listed(map(repr, words), 3)})" if words else ""
            notices.append(
                f"{factor} holds text{examples}, so it was treated as {len(levels)} categories. If it should be a "
                f"number, convert it; if categories are meant, write C({factor})."
            )
    return tuple(notices)


def require_columns(table: pd.DataFrame, columns: list[str]) -> None:
    for column in columns:
        if column not in table.columns:
            remedy = _NOT_COLUMNS.get(column) or suggestion(column, table.columns)
            raise InputError(f"The subjects' table has no column {column!r}. {remedy}")
        if (table.columns == column).sum() > 1:
            raise InputError(f"The subjects' table has several columns named {column!r}. Rename or remove the others.")


def _columns(side: SimpleFormula) -> list[str]:
    return list(dict.fromkeys(column for expression in expressions_in(side).values() for column in expression.columns))


def _check_without_data(side: SimpleFormula) -> None:
    """Refuse a term that is not allowed, or a size that is too large for any table."""
    nobody = pd.DataFrame(columns=_columns(side), dtype=np.float64)
    # What cannot be computed from empty columns of numbers is judged when the real ones are known.
    with suppress(DataError), warnings.catch_warnings(action="ignore"):
        measure(side, nobody, {}, {}).require_within_limit()
