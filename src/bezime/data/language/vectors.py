"""Short vectors of constants, for knots, breaks and levels: R's `c`, `seq` and `1:3`."""

from typing import Any

import numpy as np

from bezime.data.language.limits import MOST_LISTED
from bezime.data.language.values import SizeError, TermError, as_text, is_column, vector, whole


def listing(*items: Any) -> list[Any]:
    if any(is_column(item) or isinstance(item, dict) for item in items):
        raise SizeError("puts columns in a list", "List only numbers or labels, with labels in quotes.")
    _require_short(sum(np.size(item) for item in items if isinstance(item, np.ndarray)))
    return [item.tolist() if isinstance(item, np.ndarray) else item for item in items]


def combine(*items: Any) -> np.ndarray:
    values = [value for item in listing(*items) for value in vector(item)]
    if any(isinstance(value, str) for value in values):
        return np.array([as_text(value) for value in values], object)
    return np.array(values)


def sequence(start: Any, to: Any, by: Any = None, length_out: Any = None) -> np.ndarray:
    if not all(isinstance(end, int | float) for end in (start, to, by or 1)) or None not in (by, length_out):
        raise TermError("needs single numbers", "Write 1:3 or seq(0, 1, by=0.25). To multiply columns, write a * b.")
    if length_out is not None:
        return np.linspace(start, to, _require_short(whole("length.out", length_out)))
    step = (1 if to >= start else -1) if by is None else by
    if step == 0 or (to - start) * step < 0:
        raise TermError("has a step that leads away from its end", "Write it as in seq(0, 1, by=0.25).")
    # R allows this much for rounding, so that seq(0, 0.3, by=0.1) reaches its end.
    values = start + step * np.arange(_require_short(int((to - start) / step + 1e-10) + 1))
    return np.minimum(values, to) if step > 0 else np.maximum(values, to)


def _require_short(length: int) -> int:
    if length > MOST_LISTED:
        raise SizeError(f"lists {length:,} values, and the limit is {MOST_LISTED:,}", "Use a comparison instead.")
    return length
