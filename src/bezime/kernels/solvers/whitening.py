"""Orthonormal columns for a design, so that no result depends on the units of the columns."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from bezime.kernels.solvers.problem import Roughness
from bezime.kernels.solvers.triangle import triangle_of

# A column is taken to be redundant when those before it leave less than this share of its length.
REDUNDANT = 1e-9


class Whitened(NamedTuple):
    design: Float[ndarray, "row column"]
    """The original times `transform`. Its Gram matrix, plus the `roughness`, is the identity in the kept columns."""
    transform: Float[ndarray, "column column"]
    kept: Bool[ndarray, " column"]
    """False for a column that was not wanted or is redundant. It is zero in the whitened design."""
    bends: Float[ndarray, "bend column"]
    """The sum of squares of this matrix times the original coefficients is penalised. Without a penalty it is empty."""
    unit: float
    """Their sum of squares over that of the `Roughness.differences` that they were scaled from."""

    @property
    def roughness(self) -> Float[ndarray, "column column"]:
        """The penalty, as a quadratic form in the whitened coefficients."""
        bends = self.bends @ self.transform
        return bends.T @ bends


def whiten(
    design: Float[ndarray, "row column"],
    shares: Float[ndarray, " row"],
    wanted: Bool[ndarray, " column"],
    roughness: Roughness | None,
) -> Whitened:
    """`shares` are the rows' weights, which add up to one."""
    bends, unit = np.zeros((0, len(wanted))), 1.0
    if roughness is not None:
        unit = _mean_variance(design[:, roughness.differences.any(axis=0)], shares)
        bends = roughness.differences * np.sqrt(unit)

    # With the penalty's rows, scores that are collinear still have coefficients.
    triangle = triangle_of(np.vstack([triangle_of(design * np.sqrt(shares)[:, None]), bends]) * wanted)
    # Fewer rows than columns leave the last columns redundant.
    triangle = np.vstack([triangle, np.zeros((len(wanted) - len(triangle), len(wanted)))])
    kept = np.abs(np.diag(triangle)) > REDUNDANT * np.linalg.norm(triangle, axis=0)
    triangle = triangle_of(np.vstack([triangle * kept, np.diag(1.0 - kept)]))
    transform = np.linalg.inv(triangle) * np.outer(kept, kept)
    return Whitened(design @ transform, transform, kept, bends, unit)


def _mean_variance(columns: ndarray, shares: ndarray) -> float:
    """The penalty is scaled to the spread of the columns that it acts on, so that their units do not matter."""
    return float((shares @ (columns - shares @ columns) ** 2).sum() / max(columns.shape[1], 1)) + 1e-30
