"""The nearest curve on a basis that is nowhere negative.

A true curve of amounts is one of those, and they form a convex set, so the nearest is no further from the truth than
the curve that it replaces.
"""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.threads import in_chunks

# The search checks this many times of day for each basis function. The last step removes any dip between them.
_TIMES_PER_FUNCTION = 8
_ROUNDS = 60
_STIFFNESS = 8.0
_SUBJECTS_AT_ONCE = 1024


def nearest_nonnegative(
    coefficients: Float[ndarray, "subject basis"],
    basis: Float[ndarray, "time basis"],
    constant: Float[ndarray, " basis"],
) -> Float[ndarray, "subject basis"]:
    """In squared distance over time. `constant` has the coefficients of the curve that is 1 throughout."""
    # B-splines are nowhere negative, so only a curve with a negative coefficient needs looking at.
    suspects = np.flatnonzero((coefficients < 0).any(axis=1) | (basis < 0).any())
    mended = coefficients.copy()

    def mend(places: slice) -> tuple[ndarray, ndarray]:
        some = suspects[places]
        dipping = some[(coefficients[some] @ basis.T).min(axis=1) < 0]
        return dipping, _project(coefficients[dipping], basis, constant) if dipping.size else coefficients[:0]

    for rows, projected in in_chunks(mend, len(suspects), _SUBJECTS_AT_ONCE):
        mended[rows] = projected
    return mended


def _project(given: ndarray, basis: ndarray, constant: ndarray) -> ndarray:
    """By the alternating direction method of multipliers, between the basis and the values that are not negative."""
    times, size = basis.shape
    coarse = basis[np.linspace(0, times - 1, min(times, _TIMES_PER_FUNCTION * size)).round().astype(int)]
    to_coefficients = np.linalg.pinv(coarse).T
    near, shortfall = given, np.zeros((len(given), len(coarse)))
    for _ in range(_ROUNDS):
        wanted = near @ coarse.T + shortfall
        shortfall = np.minimum(wanted, 0)
        near = (given + _STIFFNESS * (np.abs(wanted) @ to_coefficients)) / (1 + _STIFFNESS)

    values = near @ basis.T
    # The margin keeps rounding from taking a value back below zero.
    lift = np.maximum(-values.min(axis=1), 0) + 1e-12 * np.abs(values).max(axis=1)
    return near + lift[:, None] * constant
