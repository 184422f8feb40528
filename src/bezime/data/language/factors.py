"""Categories: formulaic's `C`, and R's `factor`, `relevel` and `cut`."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.language.limits import MOST_COLUMNS
from bezime.data.language.values import (
    Coded,
    SizeError,
    State,
    TermError,
    as_column,
    as_text,
    column,
    flag,
    floats,
    is_column,
    is_factor,
    positions,
    texts,
    vector,
    whole,
)
from bezime.errors import listed


def coded(x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: Any = True) -> Coded:
    if is_column(contrasts) or isinstance(contrasts, str | int | float | np.ndarray):
        raise TermError("has no contrasts as its second argument", "Write C(k, contr.sum), or relevel(k, ref='b').")
    return Coded(_labelled(x), contrasts, None if levels is None else vector(levels), bool(spans_intercept))


def factor(state: State, x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = False) -> pd.Series:
    if flag("ordered", ordered):
        raise TermError("asks for an ordered factor", "Write C(k, contr.poly) for R's coding of one, or factor(k).")
    if is_column(levels) or is_column(labels):
        raise TermError("has a column for its levels", "Write them out, as in factor(k, levels=c(2, 1)).")
    x = _labelled(x)
    levels = _levels_of(x) if levels is None else vector(levels)
    if labels is None:
        return _from_positions(positions(x, levels), levels)
    # Labels go by position, so they must meet the same levels whoever is predicted.
    levels = state.setdefault("levels", levels)
    return _from_positions(positions(x, levels), _labels(labels, len(levels)))


def relevel(state: State, x: Any, ref: Any) -> pd.Series:
    """As in R, a number is the position of a level, and text is its label."""
    if not is_factor(x) and column(x).dtype.kind != "O":
        raise TermError("needs categories, not numbers", "Write relevel(factor(k), ref='2').")
    levels = _levels_of(column(x))
    if not state:
        position = int(positions(ref, levels)) if isinstance(ref, str) else whole("ref", ref) - 1
        if not 0 <= position < len(levels):
            names = listed(repr(as_text(level)) for level in levels)
            raise TermError(f"has no level {ref!r}", f"Give ref in quotes, from {names}.")
        state["reference"] = levels[position]
    levels = sorted(levels, key=lambda level: level != state["reference"])
    return _from_positions(positions(x, levels), levels)


def cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
) -> pd.Series:
    values, right, closed = floats(column(x)), flag("right", right), flag("include.lowest", include_lowest)
    if not state:
        state["breaks"] = _breaks(values, breaks)
    edges = floats(vector(state["breaks"]))
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if closed:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise TermError(
            f"has no interval for the value {listed(f'{value:g}' for value in np.unique(values[outside]))}",
            "Begin and end the breaks with -Inf and Inf, as in c(-Inf, 40, 60, Inf), or give include.lowest=TRUE.",
        )
    if labels is False:
        return pd.Series(codes + 1)
    if labels is None:
        labels = _interval_labels(edges, right, closed, whole("dig.lab", dig_lab))
    return _from_positions(codes, _labels(labels, len(edges) - 1))


def _labelled(x: Any) -> pd.Series:
    """A column whose values can be the labels of categories, which a saved fit holds as text or numbers."""
    values = column(x)
    return as_column(texts(values)) if values.dtype.kind in "mM" else values


def _levels_of(values: pd.Series) -> list[Any]:
    levels = values.astype("category").cat.categories.tolist()
    # One missing value turns a column of codes into floats, which should not show in the labels.
    return [int(level) if isinstance(level, float) and level.is_integer() else level for level in levels]


def _labels(labels: Any, count: int) -> list[Any]:
    if is_column(labels) or len(vector(labels)) != count:
        raise TermError(f"needs {count} labels", "Give one for each category, as in labels=c('low', 'high').")
    return [as_text(label) for label in vector(labels)]


def _from_positions(codes: np.ndarray, labels: list[Any]) -> pd.Series:
    """Categories with the same label are merged, and the code -1 is undefined."""
    distinct = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    merged = np.array([*(distinct[label] for label in labels), -1])[codes]
    return pd.Series(pd.Categorical.from_codes(merged, pd.Index(list(distinct), dtype=object)))


def _breaks(values: np.ndarray, breaks: Any) -> list[float]:
    if is_column(breaks):
        raise TermError("has a column for its breaks", "Write them out, as in cut(age, c(0, 40, 60, Inf)).")
    if len(given := vector(breaks)) == 1:
        if not 2 <= (count := whole("breaks", given[0])) <= MOST_COLUMNS:
            raise SizeError(f"asks for {count:,} intervals", f"The limits are 2 and {MOST_COLUMNS:,}.")
        edges = np.linspace(values.min(), values.max(), count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    else:
        edges = np.sort(floats(given))
    if not (np.diff(edges) > 0).all():
        raise TermError("has breaks that are equal or undefined", "Use fewer intervals, or write the breaks out.")
    return edges.tolist()


def _interval_labels(edges: np.ndarray, right: bool, closed: bool, fewest_digits: int) -> list[str]:
    """Such as (40,60], with as many digits as tell the breaks apart."""
    for digits in range(min(fewest_digits, 17), 18):
        ends = [f"{edge + 0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    # R pads Inf to the width of -Inf when it has both.
    ends = [" Inf" if end == "Inf" and ends[0] == "-Inf" else end for end in ends]
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if closed and right:
        labels[0] = f"[{labels[0][1:]}"
    elif closed:
        labels[-1] = f"{labels[-1][:-1]}]"
    return labels
