"""The QR decomposition of a tall design, and the orthonormal columns with which no result depends on its units."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from bezime.kernels.solvers.problem import RoughnessPenalty

# A block of this many values stays in the processor's cache.
_BLOCK_VALUES = 2**13
# A column is taken to be redundant when those before it leave less than this share of its length.
REDUNDANT = 1e-9


def qr_triangle(matrix: Float[ndarray, "row column"]) -> Float[ndarray, "kept column"]:
    """R, up to the signs of its rows. The triangles of blocks of rows, stacked, have the same R as the whole."""
    rows, columns = matrix.shape
    step = max(_BLOCK_VALUES // max(columns, 1), 8 * columns)
    if rows <= 2 * step:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    return qr_triangle(np.vstack([qr_triangle(matrix[first : first + step]) for first in range(0, rows, step)]))


class Whitened(NamedTuple):
    design: Float[ndarray, "row column"]
    """The original times `transform`. Its Gram matrix, plus the `penalty`, is the identity in the kept columns."""
    transform: Float[ndarray, "column column"]
    kept: Bool[ndarray, " column"]
    """False for a column that was not wanted or is redundant. It is zero in the whitened design."""
    penalty_root: Float[ndarray, "bend column"]
    """The sum of squares of this matrix times the original coefficients is penalised. Without a penalty it is empty."""
    unit: float
    """The square of the factor from `RoughnessPenalty.root` to `penalty_root`: the penalised columns' mean variance."""

    @property
    def penalty(self) -> Float[ndarray, "column column"]:
        """The penalty, as a quadratic form in the whitened coefficients."""
        penalty_root = self.penalty_root @ self.transform
        return penalty_root.T @ penalty_root


def whiten(
    design: Float[ndarray, "row column"],
    shares: Float[ndarray, " row"],
    wanted: Bool[ndarray, " column"],
    penalty: RoughnessPenalty | None,
) -> Whitened:
    """`shares` are the rows' weights, which add up to one."""
    penalty_root, unit = np.zeros((0, len(wanted))), 1.0
    if penalty is not None:
        unit = _mean_variance(design[:, penalty.root.any(axis=0)], shares)
        penalty_root = penalty.root * np.sqrt(unit)

    # With the penalty's rows, scores that are collinear still have coefficients.
    triangle = qr_triangle(np.vstack([qr_triangle(design * np.sqrt(shares)[:, None]), penalty_root]) * wanted)
    # Fewer rows than columns leave the last columns redundant.
    triangle = np.vstack([triangle, np.zeros((len(wanted) - len(triangle), len(wanted)))])
    kept = np.abs(np.diag(triangle)) > REDUNDANT * np.linalg.norm(triangle, axis=0)
    triangle = qr_triangle(np.vstack([triangle * kept, np.diag(1.0 - kept)]))
    transform = np.linalg.inv(triangle) * np.outer(kept, kept)
    return Whitened(design @ transform, transform, kept, penalty_root, unit)


def _mean_variance(columns: ndarray, shares: ndarray) -> float:
    """The penalty is scaled to the spread of the columns that it acts on, so that their units do not matter."""
    return float((shares @ (columns - shares @ columns) ** 2).sum() / max(columns.shape[1], 1)) + 1e-30
