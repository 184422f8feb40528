"""The left side's values: numbers, events that did or did not happen, or `Surv(...)` with any `strata(...)`."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from bezime.data.formula.calls import expressions_in
from bezime.data.formula.table import require_defined, subjects_where, values_of
from bezime.data.language.dates import is_date_text
from bezime.data.language.expression import Expression
from bezime.data.language.syntax import backticked, function_name
from bezime.data.language.values import floats
from bezime.errors import InputError, listed

_ANSWERS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
# Only to choose the label that a message offers as its example.
_LIKELY_EVENTS = ("dead", "died", "death", "deceased", "event", "case", "positive", "y", "t", "1")
_FORMS = "Write Surv(time, event), or Surv(entry, exit, event) for late entry, as in 'Surv(months, died) ~ age'."


def read_numbers(expression: Expression, table: pd.DataFrame, role: str) -> np.ndarray:
    values = values_of(expression, table)
    if values.dtype.kind == "M" or is_date_text(values):
        raise InputError(
            f"The {role} {expression.text!r} is a date, and follow-up needs a length of time. Subtract the date that "
            "it counts from: Surv(exit - entry, event) for days since entry, or Surv(entry - born, exit - born, event) "
            "for age."
        )
    if values.dtype.kind not in "biufm":
        raise not_numbers(role, expression.text, values)
    numbers = floats(values)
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


@dataclass(frozen=True)
class SurvCall:
    """The arguments of `Surv`."""

    entry: Expression | None
    exit: Expression
    event: Expression

    @classmethod
    def of(cls, call: Expression) -> Self:
        """Arguments are matched as in R: those with names first, then the others in order."""
        unnamed, named = call.arguments()
        kind = named.pop("type", None)
        free = [name for name in ("time", "time2", "event") if name not in named]
        given = named | dict(zip(free, unnamed, strict=False))
        ordered = [given[name] for name in ("time", "time2", "event") if name in given]
        if "time" not in given or len(ordered) < 2 or len(ordered) != len(unnamed) + len(named):
            raise InputError(f"Cannot use the outcome {call.text}. {_FORMS}")
        if kind is not None and kind.text.strip("'\"") != ("right" if len(ordered) == 2 else "counting"):
            raise InputError(f"Cannot use the outcome {call.text}: times can be censored only on the right. {_FORMS}")
        return cls(ordered[0] if len(ordered) == 3 else None, ordered[-2], ordered[-1])

    @property
    def columns(self) -> list[str]:
        parts = [part for part in (self.entry, self.exit, self.event) if part is not None]
        return list(dict.fromkeys(column for part in parts for column in part.columns))

    def follow_up(self, strata: Sequence[Expression], table: pd.DataFrame) -> np.ndarray:
        exits = read_numbers(self.exit, table, "time")
        if self.entry is None:
            entries = np.full(len(table), -np.inf)
            if (exits < 0).any():
                raise InputError(
                    f"The time {self.exit.text} is negative for subject {subjects_where(exits < 0, table)}. Correct "
                    "those values, or leave them empty if they are unknown."
                )
        else:
            entries = read_numbers(self.entry, table, "time")
            if (entries >= exits).any():
                raise InputError(
                    f"The exit {self.exit.text} is not after the entry {self.entry.text} for subject "
                    f"{subjects_where(entries >= exits, table)}. Both must be on the same time scale, such as age. "
                    "Correct those values, or leave those subjects out."
                )
        return np.column_stack([entries, exits, read_events(self.event, table), _stratum_codes(strata, table)])


def is_surv(expression: Expression) -> bool:
    return function_name(expression.tree) == "Surv"


def split_strata(right: SimpleFormula, is_survival: bool) -> tuple[SimpleFormula, tuple[Expression, ...]]:
    """A survival model's baseline hazard stands for an intercept, so its factors are always coded beside one."""
    terms = [Term([Factor("1", eval_method="literal")])] if is_survival else []
    strata: dict[str, Expression] = {}
    for term in right:
        calls = [it for it in expressions_in([term]).values() if function_name(it.tree) == "strata"]
        if not calls:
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
            strata |= {expression.name: expression for expression in _strata_in(calls[0])}
    return SimpleFormula(list(dict.fromkeys(terms))), tuple(strata.values())


def require_no_survival_terms(side: SimpleFormula) -> None:
    """Refuse a Cox model's special terms on a side of the formula that is to become columns of the design."""
    for expression in expressions_in(side).values():
        if function_name(expression.tree) in ("Surv", "strata"):
            raise InputError(f"{expression.text} is out of place. Write it as in 'Surv(months, died) ~ strata(sex)'.")


def _strata_in(call: Expression) -> list[Expression]:
    unnamed, named = call.arguments()
    if named or not unnamed:
        raise InputError(f"Cannot use {call.text}. Give only the columns, as in strata(sex) or strata(sex, site).")
    return unnamed


def _stratum_codes(strata: Sequence[Expression], table: pd.DataFrame) -> np.ndarray:
    """A code for each combination that occurs, in sorted order."""
    codes = np.zeros(len(table), np.int64)
    for expression in strata:
        values = values_of(expression, table)
        require_defined(expression.text, values.notna().to_numpy(), table)
        own, levels = pd.factorize(values, sort=True)
        codes = np.unique(codes * len(levels) + own, return_inverse=True)[1]
    return codes
