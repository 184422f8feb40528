"""Turn the summaries of the days into scores on one basis. Gaps are sparse, so this is NumPy's work."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bezime.correction.by_subject import map_rows
from bezime.correction.method import Arrays, Layout
from bezime.kernels.be_zime.problem import DayScores

_GAPS_AT_ONCE = 2048


class Functionals(NamedTuple):
    """The coordinates in which curves are shrunk: a curve's are ∫ curve × analysis, and they weight synthesis."""

    analysis: np.ndarray
    synthesis: np.ndarray


def gram(functions: np.ndarray) -> np.ndarray:
    """The functions' inner products, with a 1 for each column of padding so that it can be inverted."""
    return functions.T @ functions / len(functions) + np.diag(~functions.any(axis=0))


def functionals(basis: np.ndarray, on_coefficients: bool) -> Functionals:
    """Scores, as in the paper's steps 1 and 2, or the spline coefficients that the authors' script shrinks."""
    dual = basis @ np.linalg.inv(gram(basis))
    return Functionals(dual, basis) if on_coefficients else Functionals(basis, dual)


def by_segment(table: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Times × columns as segments × slots × columns."""
    return np.where(slots[..., None] >= 0, table[slots], 0)


def observed_epochs(summaries: Arrays) -> np.ndarray:
    """Subjects × days × segments: how many epochs were observed."""
    return map_rows(lambda bits: np.einsum("...b->...", np.bitwise_count(bits), dtype=np.int32), summaries["observed"])


def partial_scores(summaries: Arrays, layout: Layout, functions: np.ndarray) -> np.ndarray:
    """Subjects × days × segments × functions: the integrals of the observed values times each function."""
    rotation = layout.frame.mT @ by_segment(functions, layout.slots) / len(functions)
    projections = summaries["projections"]
    # One product for all segments is quicker than one each, though most of its matrix is zeros.
    partial = projections.reshape(-1, rotation[..., 0].size) @ block_diag(*rotation)
    return partial.reshape(*projections.shape[:3], -1)


def observed_sums(summaries: Arrays, epochs: np.ndarray, table: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Subjects × days × columns: a table of times × columns, summed over the observed times.

    A segment whose `epochs` have been set to zero is passed over.
    """
    arranged, lengths = by_segment(table, slots), (slots >= 0).sum(axis=1)
    sums = (epochs == lengths).astype(np.float64) @ arranged.sum(axis=1)
    for segment, length in enumerate(lengths):
        subjects, days = np.nonzero((epochs[..., segment] > 0) & (epochs[..., segment] < length))
        for first in range(0, len(subjects), _GAPS_AT_ONCE):
            some = subjects[first : first + _GAPS_AT_ONCE], days[first : first + _GAPS_AT_ONCE]
            seen = np.unpackbits(summaries["observed"][*some, segment], axis=1, count=slots.shape[1])
            sums[some] += seen.astype(np.float64) @ arranged[segment]
    return sums


def day_scores(summaries: Arrays, epochs: np.ndarray, layout: Layout, functions: Functionals) -> DayScores:
    analysis, synthesis = functions
    times, size = analysis.shape
    partial, observed = partial_scores(summaries, layout, analysis), epochs.sum(axis=2)
    if not ((observed > 0) & (observed < times)).any():
        return DayScores(partial, (observed > 0)[..., None] * analysis.any(axis=0).astype(np.float64), None)
    squares = analysis**2 / np.maximum((analysis**2).sum(axis=0), np.finfo(float).tiny)
    products = (analysis[:, :, None] * synthesis[:, None, :]).reshape(times, -1) / times
    coverage = observed_sums(summaries, epochs, products, layout.slots).reshape(*observed.shape, size, size)
    return DayScores(partial, observed_sums(summaries, epochs, squares, layout.slots), coverage)
