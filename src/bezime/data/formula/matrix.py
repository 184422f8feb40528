"""One side of a formula as a matrix. Its factors are computed here, and formulaic codes and multiplies them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import C

from bezime.data.formula.calls import expressions_in
from bezime.data.formula.table import require_defined
from bezime.data.language.evaluation import Evaluation
from bezime.data.language.values import Coded, floats, is_column, is_factor, uncoded
from bezime.errors import InputError, listed

Unknown = Literal["error", "ignore"]
Levels = dict[str, list[Any]]

TERMS = "terms"
"""An entry among a fit's transforms, which lists its logical factors. Earlier releases took those for numbers."""
# Marks the level of a logical that is labelled by the term alone, as in I(age > 65).
_TRUE = "\0"


def build(
    side: SimpleFormula, evaluation: Evaluation, levels: Levels, table: pd.DataFrame, unknown: Unknown = "error"
) -> tuple[pd.DataFrame, Levels]:
    """The matrix of a side whose size has been checked, and its levels. The subjects' `table` names those at fault."""
    values, logical = {}, logical_factors(evaluation.states)
    for label, expression in expressions_in(side).items():
        value = evaluation.run(expression)
        if label in logical:
            values[label] = _as_two_levels(value)
        else:
            values[label] = _for_formulaic(label, value, levels.get(label), table, unknown)
    state = {label: (Factor.Kind.CATEGORICAL, {"categories": known}) for label, known in levels.items()}
    with _explained():
        spec = ModelSpec(side, encoder_state=state)
        matrix = spec.get_model_matrix(evaluation.data[[]], context=values, na_action="ignore")
        spec = matrix.model_spec
        matrix = matrix.rename(columns=lambda name: name.replace(_TRUE, ""))
        finite = np.isfinite(matrix.to_numpy(np.float64))
    if not finite.all():
        require_defined(matrix.columns[finite.all(axis=0).argmin()], finite.all(axis=1), table)
    return matrix, _levels(spec.encoder_state)


def logical_factors(states: Mapping[str, Any]) -> list[str]:
    return states.get(TERMS, {}).get("logical", [])


def _as_two_levels(value: Any) -> FactorValues:
    """As in R, a logical is a factor. So without its main effect, an interaction has a slope where it is false too."""
    levels = {"[False]": 1 - floats(value), _TRUE: floats(value)}
    return FactorValues(levels, kind="numerical", spans_intercept=True, drop_field="[False]", format="{name}{field}")


def _for_formulaic(label: str, value: Any, levels: list[Any] | None, table: pd.DataFrame, unknown: Unknown) -> Any:
    if is_column(value) and uncoded(value).dtype.kind in "mM":
        return floats(value)
    if not is_column(value) or not (isinstance(value, Coded) or value.dtype.kind == "O"):
        return value
    values = uncoded(value)
    # formulaic would take an undefined category for the reference.
    require_defined(label, values.notna().to_numpy(), table)
    if levels is not None:
        # Python takes True, 1 and 1.0 for the same value, but pandas does not always.
        fitted = {level: level for level in levels}
        values = pd.Series([fitted.get(item, item) for item in values], dtype=object)
        if unknown == "error" and (new := [item for item in values.unique() if item not in fitted]):
            raise InputError(
                f"The category {listed(map(repr, new))} is not among the levels that the fit has for {label}: "
                f"{listed(map(repr, levels), 12)}. Recode it, or leave out the subjects who have it."
            )
    elif isinstance(value, Coded) and value.levels is not None and (new := [*set(values) - set(value.levels)]):
        raise InputError(
            f"The category {listed(sorted(map(repr, new)))} is not among the levels that {label} lists. "
            "Recode it, or leave out the subjects who have it."
        )
    elif is_factor(values):
        values = values.cat.remove_unused_categories()
    if isinstance(value, Coded):
        return C(values, value.contrasts, levels=value.levels, spans_intercept=value.spans_intercept)
    return values


def _levels(encoder_state: Mapping[str, Any]) -> Levels:
    return {
        label: list(state["categories"])
        for label, (kind, state) in encoder_state.items()
        if kind is Factor.Kind.CATEGORICAL
    }


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # An unknown category that has got this far is meant to count as the reference.
            warnings.simplefilter("ignore", DataMismatchWarning)
            yield
    except InputError:
        raise
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be applied to the subjects' table. {error}") from None
