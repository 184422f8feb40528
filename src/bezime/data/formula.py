"""A formula's outcome and covariates, and what its transforms learnt from the data, held as plain data."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FactorEvaluationError, FormulaicError
from formulaic.parser.types import Factor, Term

from bezime.data.expression_syntax import backticked, parse
from bezime.data.expressions import Expression, columns_in
from bezime.data.formula_outcomes import read_events
from bezime.data.formula_size import Size, measure
from bezime.data.formula_survival import Survival, is_strata, is_surv, strata_in
from bezime.data.formula_table import plain_columns
from bezime.data.formula_terms import expand
from bezime.errors import InputError, listed, suggestion

_Unknown = Literal["error", "ignore"]


@dataclass(frozen=True)
class Model:
    """A parsed and checked formula, such as 'bmi ~ age + sex'."""

    text: str
    left: SimpleFormula
    right: SimpleFormula
    """Without its strata."""
    survival: Survival | None = None
    strata: tuple[Expression, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        example = (
            "Write one outcome, then the covariates, as in 'bmi ~ age + sex' or 'bmi ~ 1'. "
            "A name with spaces or brackets goes between backticks."
        )
        if not isinstance(text, str):
            raise InputError(f"The formula comes first, as text. {example}")
        if re.search(r"[~+]\s*\.\s*($|[-+])", text):
            raise InputError(
                f"The formula cannot use a dot for every other column, which would take the ids. {example}"
            )
        try:
            formula = expand(text)
        except InputError:
            raise
        except (RecursionError, MemoryError):  # Python's parser raises either when its stack is full.
            raise InputError(
                "A term of the formula passes Python's limit on nesting. Compute it as a column first."
            ) from None
        except (FormulaicError, SyntaxError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"Cannot read the formula {text!r}: {str(error).splitlines()[0]} {example}") from None
        left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", None)
        if not isinstance(left, SimpleFormula) or not isinstance(right, SimpleFormula) or len(left) != 1:
            raise InputError(f"Cannot use the formula {text!r}. {example}")
        if left[0] in list(right):
            raise InputError(f"The outcome {left[0]} is also among the covariates. Take it out of the right-hand side.")
        outcome = _expression(left[0].factors[0])
        survival = Survival.of(outcome) if len(left[0].factors) == 1 and is_surv(outcome) else None
        right, strata = _without_strata(right, survival is not None)
        for side in (right,) if survival else (left, right):
            _check_without_data(side)
        return cls(text, left, right, survival, strata)

    def with_factor(self, column: str) -> Self:
        return self.parse(f"{self.text} + C({backticked(column)})")

    @property
    def is_survival(self) -> bool:
        return self.survival is not None

    @property
    def event_name(self) -> str:
        return self.survival.event.text if self.survival else self.outcome_name

    @property
    def strata_names(self) -> tuple[str, ...]:
        return tuple(expression.text for expression in self.strata)

    @property
    def outcome_name(self) -> str:
        return str(self.left[0])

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
                f"The outcome {self.outcome_name} has no time and event. Write them as in 'Surv(months, died) ~ age'."
            )
        return self.survival.follow_up(self.strata, table)

    def events(self, table: pd.DataFrame) -> np.ndarray:
        """1.0 for each subject who had the event, and 0.0 for the others."""
        return read_events(self.survival.event if self.survival else _expression(self.left[0].factors[0]), table)

    def response(self, table: pd.DataFrame) -> np.ndarray:
        if self.is_survival:
            raise InputError(f"{self.outcome_name} is a survival outcome. Leave out the option outcome.")
        data = plain_columns(table, self.outcome_columns)
        size = _size(self.left, data, {}, {})
        one_column = size.columns == 1 and not size.categories
        if not one_column or (matrix := _evaluate(ModelSpec(self.left), data, table)).shape[1] != 1:
            text = table[self.outcome_columns[0]]
            odd = listed(map(repr, text[pd.to_numeric(text.astype(object), errors="coerce").isna()].unique()), 3)
            raise InputError(
                f"The outcome {self.outcome_name!r} must be one column of numbers"
                f"{f', but it holds {odd}' if odd else ''}. Convert it, leaving unknown values empty."
            )
        return matrix.to_numpy(np.float64, copy=True)[:, 0]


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
    values, encoding = _learn(model, table)
    if counted.all() or not encoding.levels or (fewer := _learn(model, table[counted])[1]).levels == encoding.levels:
        return values, encoding
    encoding = Encoding(fewer.terms, fewer.levels, encoding.transforms)
    return encode_covariates(model, encoding, table, unknown="ignore"), encoding


def _learn(model: Model, table: pd.DataFrame) -> tuple[np.ndarray, Encoding]:
    data = plain_columns(table, model.covariate_columns)
    _size(model.right, data, {}, {}).require_within_limit(subjects=len(table))
    matrix = _evaluate(ModelSpec(model.right), data, table)
    spec, matrix = matrix.model_spec, matrix.iloc[:, int(model.is_survival) :]
    for factor, levels in _levels(spec).items():
        if len(levels) == 1:
            raise InputError(f"Every subject has the same {factor}, {levels[0]!r}. Take it out of the formula.")
    return matrix.to_numpy(np.float64, copy=True), Encoding(tuple(matrix.columns), _levels(spec), spec.transform_state)


def encode_covariates(model: Model, encoding: Encoding, table: pd.DataFrame, unknown: _Unknown = "error") -> np.ndarray:
    state = {factor: (Factor.Kind.CATEGORICAL, {"categories": levels}) for factor, levels in encoding.levels.items()}
    spec = ModelSpec(model.right, transform_state=dict(encoding.transforms), encoder_state=state)
    data = plain_columns(table, model.covariate_columns)
    _size(model.right, data, encoding.levels, encoding.transforms).require_within_limit()
    matrix = _evaluate(spec, data, table, unknown).iloc[:, int(model.is_survival) :]
    if tuple(matrix.columns) != encoding.terms:
        raise InputError(
            f"The new subjects give the terms {listed(matrix.columns)}, but the fit has {listed(encoding.terms)}. "
            "Give each column the type that it had in the fit: numbers or categories."
        )
    return matrix.to_numpy(np.float64, copy=True)


def encoding_notices(encoding: Encoding) -> tuple[str, ...]:
    """Point out a column of numbers that a stray word has turned into categories."""
    notices = []
    for factor, levels in encoding.levels.items():
        words = [level for level in levels if isinstance(level, str) and pd.isna(pd.to_numeric(level, errors="coerce"))]
        if not factor.startswith("C(") and len(levels) > 9 and len(words) < len(levels) / 2:
            notices.append(
                f"{factor} holds text{f' ({listed(map(repr, words), 3)})' if words else ''}, so it became "
                f"{len(levels)} categories. If it is a number, convert it; if not, write C({factor})."
            )
    return tuple(notices)


def require_columns(table: pd.DataFrame, columns: list[str]) -> None:
    for column in columns:
        if column not in table.columns:
            raise InputError(f"The subjects' table has no column {column!r}. {suggestion(column, table.columns)}")
        if (table.columns == column).sum() > 1:
            raise InputError(f"The subjects' table has several columns named {column!r}. Rename or remove the others.")


def _expression(factor: Factor) -> Expression:
    is_name = factor.eval_method is Factor.EvalMethod.LOOKUP
    return Expression(factor.expr, parse(f"`{factor.expr}`" if is_name else factor.expr))


def _without_strata(right: SimpleFormula, is_survival: bool) -> tuple[SimpleFormula, tuple[Expression, ...]]:
    """A survival model's baseline hazard stands for an intercept, so its factors are always coded beside one."""
    terms = [Term([Factor("1", eval_method="literal")])] if is_survival else []
    strata: dict[str, Expression] = {}
    for term in right:
        calls = [_expression(factor) for factor in term.factors if factor.expr.startswith("strata(")]
        if not any(map(is_strata, calls)):
            terms.append(term)
        elif not is_survival:
            raise InputError(
                f"{calls[0].text} needs a survival outcome, as in 'Surv(months, died) ~ age + strata(sex)'. "
                "To adjust for a column's categories, write C(sex). For a survey's strata, give the option strata."
            )
        elif len(term.factors) > 1:
            raise InputError(
                f"The interaction {term} has strata in it. Write them as a term of their own, "
                "as in 'age + age:C(sex) + strata(sex)'."
            )
        else:
            strata |= {expression.text: expression for expression in strata_in(calls[0])}
    return SimpleFormula(list(dict.fromkeys(terms))), tuple(strata.values())


def _columns(side: SimpleFormula) -> list[str]:
    columns = []
    for factor in dict.fromkeys(factor for term in side for factor in term.factors):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            columns.append(factor.expr)
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            columns += columns_in(factor.expr)
    return list(dict.fromkeys(columns))


def _check_without_data(side: SimpleFormula) -> None:
    """Refuse a term that is not allowed, or a size that is too large for any table."""
    nobody = pd.DataFrame(columns=_columns(side), dtype=np.float64)
    # What cannot be computed from empty columns of numbers is judged when the real ones are known.
    with suppress(FactorEvaluationError), warnings.catch_warnings(action="ignore"):
        measure(side, nobody, {}, {}).require_within_limit()


def _size(side: SimpleFormula, data: pd.DataFrame, levels: dict[str, list[Any]], states: dict[str, Any]) -> Size:
    with _explained("error"):
        return measure(side, data, levels, states)


def _levels(spec: ModelSpec) -> dict[str, list[Any]]:
    return {
        factor: list(state["categories"])
        for factor, (kind, state) in spec.encoder_state.items()
        if kind is Factor.Kind.CATEGORICAL
    }


def _evaluate(spec: ModelSpec, data: pd.DataFrame, table: pd.DataFrame, unknown: _Unknown = "error") -> Any:
    """The matrix of `data`, whose size has been checked. The subjects' `table` names those at fault."""
    with _explained(unknown):
        matrix = spec.get_model_matrix(data, context={}, na_action="ignore")
        finite = np.isfinite(matrix.to_numpy(np.float64))
    if not finite.all():
        term = matrix.columns[finite.all(axis=0).argmin()]
        subjects = listed(table["id"].to_numpy()[~finite.all(axis=1)])
        raise InputError(f"{term} is infinite or undefined for subject {subjects}. Mend those values, or the formula.")
    return matrix


@contextmanager
def _explained(unknown: _Unknown) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Left alone, formulaic warns and treats an unknown category as the reference.
            warnings.simplefilter(unknown, DataMismatchWarning)
            yield
    except InputError:
        raise
    except DataMismatchWarning as warning:
        names = str(warning).partition("{")[2].partition("}")[0]
        raise InputError(f"The category {names} is not among the levels. Recode it, or leave those out.") from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be applied to the subjects' table. {error}") from None
