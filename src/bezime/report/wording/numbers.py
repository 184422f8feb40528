"""Numbers as a journal prints them: with the same decimals down a column, and within an estimate and its interval."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

Format = Callable[[float], str]

# Beyond these, numbers are printed with an exponent.
_MOST_DECIMALS, _LARGEST = 6, 1e12
_SMALLEST_P = 0.001


def number(value: float) -> str:
    """A number that stands alone, to three significant digits."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def fixed(decimals: int) -> Format:
    """So many decimals, or an exponent where that would take too many digits."""

    def printed(value: float) -> str:
        return f"{value:z.2e}" if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST else f"{value:z,.{decimals}f}"

    return printed


def decimals_for(size: float, digits: int) -> int:
    """The decimals that show so many significant digits of a number of this size."""
    return max(digits - 1 - math.floor(math.log10(size)), 0)


def column_format(values: ArrayLike) -> Format:
    """One format for all the values: three significant digits of a typical one, or fewer if those show all exactly."""
    sizes = _sizes(values)
    most = decimals_for(np.median(sizes), 3) if sizes.size else 0
    return fixed(next((it for it in range(min(most, _MOST_DECIMALS)) if (sizes == sizes.round(it)).all()), most))


def interval_format(estimate: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Format:
    """One format for estimates and their limits: two significant digits of the narrowest interval's width."""
    with np.errstate(invalid="ignore"):
        widths = _sizes(np.subtract(upper, lower))
    return fixed(decimals_for(widths.min(), 2)) if widths.size else column_format(estimate)


def percent_format(width: float) -> Format:
    """Proportions as percentages, with a decimal, or more if that takes two digits of an interval of this `width`."""
    printed = fixed(max(decimals_for(100 * width, 2), 1) if width > 1e-7 else 1)
    return lambda share: printed(100 * share)


def with_interval(printed: Format, estimate: float, lower: float, upper: float, *, has_bands: bool) -> str:
    """A table's cell, such as "-0.16 (-0.21 to -0.12)"."""
    if np.isnan(estimate):
        return "not estimable"
    if is_unbounded(estimate, lower, upper, has_bands=has_bands):
        return "no finite estimate"
    return f"{printed(estimate)} ({printed(lower)} to {printed(upper)})" if has_bands else printed(estimate)


def is_unbounded(estimate: float, lower: float, upper: float, *, has_bands: bool) -> bool:
    """Under separation the solver stops at some huge number, which gets no interval, or one that overflows."""
    return not np.isfinite([estimate, lower, upper] if has_bands else estimate).all()


def p_value(value: float, replicates: int = 10**6) -> str:
    """Such as "0.032" or "< 0.001". A resampling test cannot give less than 1 / (replicates + 1), which is a bound."""
    if value < _SMALLEST_P:
        return f"< {_SMALLEST_P}"
    if round(value * (replicates + 1)) == 1:
        return f"≤ {math.ceil(round(1000 * value, 6)) / 1000:.3f}"
    return f"{value:.3f}"


def p_phrase(value: float, replicates: int = 10**6) -> str:
    """Such as "p = 0.032" or "p < 0.001"."""
    printed = p_value(value, replicates)
    return f"p {'= ' if printed[0].isdigit() else ''}{printed}"


def _sizes(values: ArrayLike) -> np.ndarray:
    """The absolute values that are finite and not zero."""
    sizes = np.abs(np.asarray(values, np.float64)).ravel()
    return sizes[np.isfinite(sizes) & (sizes > 0)]
