"""Weighted descriptive statistics, as R's survey package defines them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_QUARTILES = (0.25, 0.5, 0.75)


class Descriptives(NamedTuple):
    mean: float = np.nan
    sd: float = np.nan
    median: float = np.nan
    lower_quartile: float = np.nan
    upper_quartile: float = np.nan


def descriptives(values: np.ndarray, weights: np.ndarray, interpolate: bool = False) -> Descriptives:
    """Of subjects with weights above zero. What there are too few of them to show is NaN.

    The variance is svyvar's, n / (n - 1) × Σ w (x - mean)² / Σ w. A quantile is svyquantile's: the least value at or
    under which that share of the weight lies. To `interpolate` gives the usual quantiles of unweighted data instead.
    """
    if not (size := len(values)):
        return Descriptives()
    (scaled, exponent), weights = _near_one(values), _near_one(weights)[0]
    # About one of the values, so that a constant has itself for its mean, and a deviation of exactly zero.
    centre = scaled[weights.argmax()]
    mean = centre + np.average(scaled - centre, weights=weights)
    variance = np.average((scaled - mean) ** 2, weights=weights) * size / (size - 1) if size > 1 else np.nan
    lower, median, upper = np.quantile(values, _QUARTILES) if interpolate else _quartiles(values, weights)
    return Descriptives(np.ldexp(mean, exponent), np.ldexp(np.sqrt(variance), exponent), median, lower, upper)


def level_shares(codes: np.ndarray, levels: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each level the number of subjects, and their percentage of the weight."""
    totals = np.bincount(codes, _near_one(weights)[0], levels)
    return np.bincount(codes, minlength=levels), 100 * totals / (totals.sum() or np.nan)


def fourths(values: np.ndarray, weights: np.ndarray) -> pd.Categorical:
    """Each subject's fourth of the weight, from "fourth 1" for the least values to "fourth 4".

    A value at a quartile is in the fourth below it. Equal values so stay together, which can leave a fourth empty.
    """
    values, weights = np.asarray(values, np.float64), np.asarray(weights, np.float64)
    cuts = _quartiles(values[weights > 0], _near_one(weights[weights > 0])[0])
    labels = [f"fourth {number}" for number in range(1, 5)]
    return pd.Categorical.from_codes(np.searchsorted(cuts, values), labels, ordered=True)


def _quartiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Sums of a weight such as 0.1 are rounded, which would move a quartile that falls exactly between two subjects.
    unequal = None if (weights == weights[0]).all() else weights
    return np.quantile(values, _QUARTILES, weights=unequal, method="inverted_cdf")


def _near_one(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Values over a power of two, and its exponent. The division is exact, and sums and squares cannot overflow."""
    exponent = int(np.frexp(np.abs(values).max(initial=0))[1])
    return np.ldexp(values, -exponent), exponent
