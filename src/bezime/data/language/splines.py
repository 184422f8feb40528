"""Splines and polynomials, with R's arguments. All but the natural spline are computed by formulaic."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy
from formulaic import FactorValues
from formulaic.transforms import basis_spline, poly
from formulaic.transforms.cubic_spline import cubic_spline

from bezime.data.language.values import State, TermError, column, flag, floats, vector, whole

MOVED = "moved"
"""In a spline's state, if ties kept its knots from their quantiles."""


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
    was_moved = False
    if df and knots is None and not state and len(finite := values[np.isfinite(values)]):
        low, high = (own(finite) if it is None else it for it, own in ((lower_bound, min), (upper_bound, max)))
        inner, was_moved = _quantile_knots(finite, df - degree - full, low, high, partial(_b_basis, degree=degree))
        df, knots = None, inner.tolist()
    basis = basis_spline(values, df, knots, degree, full, lower_bound, upper_bound, extrapolation, _state=state)
    state |= {MOVED: True} if was_moved else {}
    return basis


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
        state |= _natural_knots(values[np.isfinite(values)], df, knots, full, boundary_knots)
    columns = dict(enumerate(_natural_basis(values, floats(state["knots"]), full).T, start=1))
    return FactorValues(columns, kind="numerical", spans_intercept=full, drop_field=1, format="{name}[{field}]")


def _natural_basis(values: np.ndarray, knots: np.ndarray, full: bool = True) -> np.ndarray:
    padded = np.pad(knots, 3, mode="edge")
    boundary = padded[[0, -1]]
    splines = scipy.interpolate.BSpline(padded, np.eye(len(padded) - 4)[:, 0 if full else 1 :], 3)
    nearest = np.clip(values, *boundary)
    basis = splines(nearest) + (values - nearest)[:, None] * splines(nearest, nu=1)
    # The combinations that have no second derivative at either boundary.
    return basis @ np.linalg.qr(splines(boundary, nu=2).T, mode="complete")[0][:, 2:]


def _b_basis(values: np.ndarray, knots: np.ndarray, degree: int) -> np.ndarray:
    return scipy.interpolate.BSpline.design_matrix(values, np.pad(knots, degree, mode="edge"), degree).toarray()


def _natural_knots(values: np.ndarray, df: Any, knots: Any, full: bool, boundary: Any) -> State:
    """The boundary knots, and those between."""
    low, high = (values.min(), values.max()) if boundary is None else _boundary(boundary)
    if knots is not None:
        inner, was_moved = np.array(_sorted(knots)), False
    else:
        count = 0 if df is None else whole("df", df) - 1 - full
        inner, was_moved = _quantile_knots(values, count, low, high, _natural_basis)
    if not (low < high and np.all((low < inner) & (inner < high))):
        raise TermError(
            f"needs its knots strictly between {low:g} and {high:g}",
            "Give others, as in knots=c(40, 60), or use a lower df if many values are tied.",
        )
    return {"knots": np.r_[low, inner, high].tolist()} | ({MOVED: True} if was_moved else {})


def _quantile_knots(
    values: np.ndarray, count: int, low: float, high: float, basis: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, bool]:
    """The inner knots, and whether ties have moved any. `basis` gives the spline's columns from values and knots."""
    if count < 0:
        raise TermError("has too small a df", f"Raise it by at least {-count}.")
    values, levels = values[(low <= values) & (values <= high)], np.linspace(0, 1, count + 2)[1:-1]
    knots, distinct = np.quantile(values, levels), np.unique(values)
    if not np.isin(knots, [low, high]).any():
        return knots, False
    # R moves a knot that falls on a boundary an eighth of the way to the next knot.
    if (knots > low).any():
        knots[knots == low] += (knots[knots > low].min() - low) / 8
    if (knots < high).any():
        knots[knots == high] -= (high - knots[knots < high].max()) / 8
    # If that would leave a coefficient without an estimate, each value counts once.
    for inner in (knots, np.quantile(distinct, levels)):
        if not np.isin(inner, [low, high]).any():
            columns = basis(distinct, np.r_[low, inner, high])
            if np.linalg.matrix_rank(columns) == columns.shape[1]:
                return inner, True
    raise TermError(f"has only {len(distinct)} distinct values", "Use a df below that, or factor(x).")


def _boundary(given: Any) -> list[float]:
    if len(ends := _sorted(given)) != 2:
        raise TermError("needs two boundary knots", "Write them as in Boundary.knots=c(20, 80).")
    return ends


def _sorted(knots: Any) -> list[float]:
    return np.sort(floats(vector(knots))).tolist()
