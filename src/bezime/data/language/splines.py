"""Splines and polynomials, with R's arguments. All but the natural spline are computed by formulaic."""

from collections.abc import Callable
from typing import Any

import numpy as np
from formulaic import FactorValues
from formulaic.transforms import basis_spline, poly
from formulaic.transforms.cubic_spline import cubic_spline
from scipy.interpolate import BSpline

from bezime.data.language.values import State, TermError, column, flag, floats, vector, whole


def polynomial(state: State, x: Any, degree: Any = 1, raw: Any = False) -> Any:
    values, degree = floats(column(x)), whole("degree", degree)
    if not flag("raw", raw) and not state and degree >= (distinct := len(np.unique(values))):
        raise TermError(f"has only {distinct} distinct values", "Use a degree below that, or factor(x).")
    return poly(values, degree, raw, _state=state)


def b_spline(
    state: State,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: Any = "raise",
    *,
    intercept: Any = False,
    boundary_knots: Any = None,
) -> Any:
    values, degree = floats(column(x)), whole("degree", degree)
    full = flag("intercept", include_intercept) or flag("intercept", intercept)
    df, knots = None if df is None else whole("df", df), None if knots is None else _sorted(knots)
    if np.size(lower_bound) == 2:  # R's sixth argument is Boundary.knots.
        boundary_knots = lower_bound
    if boundary_knots is not None:
        (lower_bound, upper_bound), extrapolation = _boundary(boundary_knots), "extend"
        if df is not None and knots is None and not state:
            df, knots = None, _quantile_knots(values, df - degree - full, lower_bound, upper_bound).tolist()
    return basis_spline(values, df, knots, degree, full, lower_bound, upper_bound, extrapolation, _state=state)


def regression_spline(is_cyclic: bool) -> Callable[..., Any]:
    def spline(
        state: State,
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
        cyclic: Any = is_cyclic,
        extrapolation: Any = "extend",
    ) -> Any:
        df, knots = None if df is None else whole("df", df), None if knots is None else _sorted(knots)
        options = (df, knots, lower_bound, upper_bound, constraints, cyclic, extrapolation)
        return cubic_spline(floats(column(x)), *options, _state=state)

    return spline


def natural_spline(
    state: State, x: Any, df: Any = None, knots: Any = None, intercept: Any = False, boundary_knots: Any = None
) -> Any:
    """The basis of R's `splines::ns`: cubic B-splines, combined so that they are straight from each boundary on."""
    values, full = floats(column(x)), flag("intercept", intercept)
    if not state:
        state["knots"] = _natural_knots(values[np.isfinite(values)], df, knots, full, boundary_knots)
    padded = np.pad(floats(state["knots"]), 3, mode="edge")
    boundary = padded[[0, -1]]
    splines = BSpline(padded, np.eye(len(padded) - 4)[:, 0 if full else 1 :], 3)
    nearest = np.clip(values, *boundary)
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, nu=1)
    # The combinations that have no second derivative at either boundary.
    straight = np.linalg.qr(splines(boundary, nu=2).T, mode="complete")[0][:, 2:]
    columns = dict(enumerate((basis @ straight).T, start=1))
    return FactorValues(columns, kind="numerical", spans_intercept=full, drop_field=1, format="{name}[{field}]")


def _natural_knots(values: np.ndarray, df: Any, knots: Any, full: bool, boundary: Any) -> list[float]:
    """The boundary knots, and those between."""
    low, high = (values.min(), values.max()) if boundary is None else _boundary(boundary)
    if knots is not None:
        inner = np.array(_sorted(knots))
    else:
        inner = _quantile_knots(values, 0 if df is None else whole("df", df) - 1 - full, low, high)
        # Ties can put a quantile on a boundary. R moves it an eighth of the way to the next knot.
        if (inner == low).any() and (inner > low).any():
            inner[inner == low] += (inner[inner > low].min() - low) / 8
        if (inner == high).any() and (inner < high).any():
            inner[inner == high] -= (high - inner[inner < high].max()) / 8
    if not (low < high and np.all((low < inner) & (inner < high))):
        raise TermError(
            f"needs its knots strictly between {low:g} and {high:g}",
            "Give others, as in knots=c(40, 60), or use a lower df if many values are tied.",
        )
    return np.r_[low, inner, high].tolist()


def _quantile_knots(values: np.ndarray, count: int, low: float, high: float) -> np.ndarray:
    if count < 0:
        raise TermError("has too small a df", f"Raise it by at least {-count}.")
    return np.quantile(values[(low <= values) & (values <= high)], np.linspace(0, 1, count + 2)[1:-1])


def _boundary(given: Any) -> list[float]:
    if len(ends := _sorted(given)) != 2:
        raise TermError("needs two boundary knots", "Write them as in Boundary.knots=c(20, 80).")
    return ends


def _sorted(knots: Any) -> list[float]:
    return np.sort(floats(vector(knots))).tolist()
