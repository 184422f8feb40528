"""Means, spreads and quantiles of the fitted subjects. They are kept, so that new subjects are measured by them too."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic.transforms import scale as formulaic_scale

from bezime.data.language.values import State, TermError, as_column, flag, floats, is_column, pointwise, require_flat


def summary(function: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
    def learnt(state: State, x: Any, *, na_rm: Any = False) -> Any:
        if not state:
            values = floats(x).ravel()
            values = values[~np.isnan(values)] if flag("na.rm", na_rm) else values
            state["value"] = np.asarray(function(values)).tolist()
        require_flat(state["value"])
        return pointwise(floats, state["value"])

    return learnt


def quantile(state: State, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), *, na_rm: Any = False) -> Any:
    if is_column(probs):
        raise TermError("needs numbers for its probabilities", "Write quantile(x, c(0.25, 0.75)).")
    require_flat(probs)
    return summary(lambda values: np.quantile(values, floats(probs)))(state, x, na_rm=na_rm)


def scale(state: State, x: Any, center: Any = True, scale: Any = True, ddof: Any = 1) -> Any:
    if not is_column(x):
        return formulaic_scale(x, center, scale, ddof, _state=state)
    if any(not is_column(option) and np.size(option) != 1 for option in (center, scale)) or np.ndim(ddof):
        raise TermError("has several centres or scales for one column", "Write scale(x, center=50, scale=10).")
    # A centre or a scale that is itself a column is each subject's own, and so is not kept.
    values = floats(x)
    if is_column(center):
        values, center = values - floats(center), False
    if is_column(scale):
        return as_column(formulaic_scale(values, center, False, ddof, _state=state) / floats(scale))
    return as_column(formulaic_scale(values, center, scale, ddof, _state=state))


def centre(state: State, x: Any) -> Any:
    return scale(state, x, scale=False)


def standardise(state: State, x: Any, center: Any = True, rescale: Any = True, ddof: Any = 0) -> Any:
    return scale(state, x, center, rescale, ddof)
