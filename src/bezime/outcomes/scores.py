"""The slope and the curvature of a loss at a fit, which are all that bands and tests know of an outcome."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bezime.kernels.solvers.triangle import triangle_of


@dataclass(frozen=True, eq=False)
class Scores:
    """For each subject, at one target. The methods suppose that a subject's loss depends on their own predictor alone.

    Their matrices have a row for each subject, before that subject's weight.
    """

    values: np.ndarray
    """Minus the slope of the loss in the linear predictor. They are orthogonal to an unpenalised design."""
    curvature: np.ndarray
    """The loss's second derivative, or if it has a kink, an estimate of that derivative's expectation."""
    are_ranks: bool = False
    """Fitted ranks vary less than true ones, which a test must allow for."""

    def only(self, counted: np.ndarray) -> Self:
        """With zeros for the others, who may be far enough out to have an infinite loss."""
        values, curvature = (np.where(counted, part, 0.0) for part in (self.values, self.curvature))
        return replace(self, values=values, curvature=curvature)

    def contributions(self, matrix: np.ndarray) -> np.ndarray:
        """Each subject's part in the score along these columns."""
        return self.values[:, None] * matrix

    def curved(self, matrix: np.ndarray) -> np.ndarray:
        """By how much each subject's score falls when the predictors rise by each of these columns."""
        return self.curvature[:, None] * matrix

    def hessian_root(self, matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Rows whose cross-product is the mean loss's Hessian along these columns."""
        return triangle_of(np.sqrt(shares * self.curvature)[:, None] * matrix)
