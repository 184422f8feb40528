"""Reading raw days for `analyse`, and the choices that suit them. The command does this before JAX is imported."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from bezime.data.activity import Activity
from bezime.data.formula import ModelFormula
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.screening.preparation import has_counts
from bezime.data.screening.splitting import READ_AS_ONE_PERIOD
from bezime.data.subjects.condition import Condition
from bezime.errors import BezimeWarning, InputError
from bezime.readers.read import read


def usual_options(
    model: ModelFormula, table: pd.DataFrame, activities: Iterable[ScreenedDays], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The options of `fit` that suit these data, beside those that were `given`."""
    outcome = "survival" if model.is_survival else "quantile"
    if outcome == "quantile" and not given.keys() & {"outcome", "quantiles", "joint"}:
        if "subset" in given:
            condition = Condition.parse(given["subset"])
            # The fit refuses a condition that cannot be evaluated, in better words.
            with suppress(InputError, KeyError):
                table = (known := table.dropna(subset=condition.columns))[condition.holds(known)]
        outcome = "binary" if model.is_yes_or_no(table) else outcome
    family = given.get("family") or ("poisson" if all(map(has_counts, activities)) else "gaussian")
    return {"outcome": outcome, "method": "pooled", "zeros": "valid", "family": family, "repeatability": "auto"}


def read_activity(given: Any, visit: str | None, **options: Any) -> Activity:
    if isinstance(given, Activity):
        return given
    with warnings.catch_warnings():
        if visit:
            # That notice would ask for the option that has been given.
            warnings.filterwarnings("ignore", f".*{re.escape(READ_AS_ONE_PERIOD)}", BezimeWarning)
        return read(given, **options)
