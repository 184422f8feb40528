"""One side of a formula as a matrix. Its factors are computed here, and formulaic codes and multiplies them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import C

from bezime.data.formula.calls import expressions_in
from bezime.data.formula.table import require_defined
from bezime.data.language.evaluation import Evaluation
from bezime.data.language.values import Coded, is_column, is_factor, uncoded
from bezime.errors import InputError

Unknown = Literal["error", "ignore"]
Levels = dict[str, list[Any]]


def build(
    side: SimpleFormula, evaluation: Evaluation, levels: Levels, table: pd.DataFrame, unknown: Unknown = "error"
) -> tuple[pd.DataFrame, Levels]:
    """The matrix of a side whose size has been checked, and its levels. The subjects' `table` names those at fault."""
    values = {
        label: _for_formulaic(label, evaluation.run(expression), levels.get(label), table)
        for label, expression in expressions_in(side).items()
    }
    state = {label: (Factor.Kind.CATEGORICAL, {"categories": known}) for label, known in levels.items()}
    with _explained(unknown):
        spec = ModelSpec(side, encoder_state=state)
        matrix = spec.get_model_matrix(evaluation.data[[]], context=values, na_action="ignore")
        finite = np.isfinite(matrix.to_numpy(np.float64))
    if not finite.all():
        require_defined(matrix.columns[finite.all(axis=0).argmin()], finite.all(axis=1), table)
    return matrix, _levels(matrix.model_spec.encoder_state)


def _for_formulaic(label: str, value: Any, levels: list[Any] | None, table: pd.DataFrame) -> Any:
    if not is_column(value) or not (isinstance(value, Coded) or value.dtype.kind == "O"):
        return value
    values = uncoded(value)
    # formulaic would take an undefined category for the reference.
    require_defined(label, values.notna().to_numpy(), table)
    if levels is not None:
        # Python takes True, 1 and 1.0 for the same value, but pandas does not always.
        fitted = {level: level for level in levels}
        values = pd.Series([fitted.get(item, item) for item in values], dtype=object)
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
def _explained(unknown: Unknown) -> Iterator[None]:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Left alone, formulaic warns and treats an unknown category as the reference.
            warnings.simplefilter(unknown, DataMismatchWarning)
            yield
    except InputError:
        raise
    except DataMismatchWarning as warning:
        names = str(warning).partition("{")[2].partition("}")[0]
        raise InputError(
            f"The category {names} is not among the levels that the formula or the fit has. Recode it, or leave out "
            "the subjects who have it."
        ) from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be applied to the subjects' table. {error}") from None
