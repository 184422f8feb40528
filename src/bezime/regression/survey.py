"""How the subjects were sampled: their weights, strata and clusters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.formula import require_columns
from bezime.errors import InputError, listed


class SurveyColumns(NamedTuple):
    weights: str | None = None


class Survey(NamedTuple):
    columns: SurveyColumns
    weights: np.ndarray


def read_survey(table: pd.DataFrame, columns: SurveyColumns) -> Survey:
    for option, name in columns._asdict().items():
        if not isinstance(name, str | None):
            raise InputError(f"{option} must be the name of a column in the subjects' table.")
    require_columns(table, [name for name in columns if name is not None])
    return Survey(columns, _weights(table, columns.weights))


def _weights(table: pd.DataFrame, column: str | None) -> np.ndarray:
    if column is None:
        return np.ones(len(table))
    weights = pd.to_numeric(table[column].astype(object), errors="coerce").to_numpy(np.float64, copy=True)
    for fault, wrong in (("missing or not a number", ~np.isfinite(weights)), ("negative", weights < 0)):
        if wrong.any():
            raise InputError(
                f"The weight {column!r} is {fault} for subject {listed(table['id'][wrong])}. "
                "Give each subject a weight of zero or more; zero leaves a subject out of the regression."
            )
    if not weights.any():
        raise InputError(f"The weight {column!r} is zero for everyone. Choose another column.")
    return weights
