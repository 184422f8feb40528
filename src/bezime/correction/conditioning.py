"""The formula's covariates and the survey's weights, as a method that uses them is given them.

Regression calibration needs each curve's expectation given the days and the covariates, in the population that the
weights stand for. A curve shrunk towards everyone's mean leaves part of its effect to the covariates that go with it.
"""

from typing import NamedTuple, Self

import numpy as np

from bezime.correction.method import Arrays


class Standardiser(NamedTuple):
    """From a formula's columns to ones that are centred and orthonormal, so that their coding cannot matter."""

    centre: np.ndarray
    transform: np.ndarray

    @classmethod
    def learn(cls, columns: np.ndarray, weights: np.ndarray) -> Self:
        shares = weights / weights.sum()
        centre, sizes = shares @ columns, np.sqrt(shares @ columns**2)
        centred = np.sqrt(shares)[:, None] * (columns - centre) / sizes
        _, spreads, directions = np.linalg.svd(centred, full_matrices=False)
        # The intercept, or the dummies that add up to it, leave a direction without spread.
        varying = spreads > 1e-10
        transform = directions[varying].T / spreads[varying] / sizes[:, None]
        # Without covariates there is a column of zeros: only a fit saved in format 1 has no slopes at all.
        return cls(centre, transform if transform.size else np.zeros((len(centre), 1)))

    def apply(self, columns: np.ndarray) -> np.ndarray:
        return (columns - self.centre) @ self.transform

    def summaries(self, columns: np.ndarray, weights: np.ndarray) -> Arrays:
        """To keep beside the method's own. The weights add up to the effective number of subjects."""
        scaled = weights / weights.max()
        return {"covariates": self.apply(columns), "weights": scaled * scaled.sum() / (scaled @ scaled)}


def covariates_and_weights(summaries: Arrays, subjects: int) -> tuple[np.ndarray, np.ndarray]:
    """Those kept in the summaries. Without a formula there are no covariates, and everyone counts once."""
    return summaries.get("covariates", np.zeros((subjects, 1))), summaries.get("weights", np.ones(subjects))
