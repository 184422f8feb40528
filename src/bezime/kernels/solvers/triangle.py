"""The QR decomposition of a tall matrix, of which only the triangle is ever needed."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

# A block of this many values stays in the processor's cache.
_BLOCK_VALUES = 2**13


def triangle_of(matrix: Float[ndarray, "row column"]) -> Float[ndarray, "kept column"]:
    """R, up to the signs of its rows. The triangles of blocks of rows, stacked, have the same R as the whole."""
    rows, columns = matrix.shape
    step = max(_BLOCK_VALUES // max(columns, 1), 8 * columns)
    if rows <= 2 * step:
        return np.asarray(np.linalg.qr(matrix, mode="r"))
    return triangle_of(np.vstack([triangle_of(matrix[first : first + step]) for first in range(0, rows, step)]))
