"""What a pooled fit says besides the curves: how sure each is, and how they differ in the cohort."""

from typing import NamedTuple

import numpy as np

from bezime.correction.curves import Correction
from bezime.correction.day_scores import gram


class Components(NamedTuple):
    functions: np.ndarray
    """Components × times, each with a mean square of one."""
    variances: np.ndarray
    scores: np.ndarray
    """Subjects × components."""


def standard_errors(correction: Correction, rows: slice | list[int] = slice(None)) -> np.ndarray:
    """Subjects × times."""
    (covariance, fine, _), basis = correction.uncertainty, correction.layout.basis
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return np.sqrt(covariance.reshape(len(covariance), -1)[rows] @ products.T + fine)


def principal_components(correction: Correction) -> Components:
    """Of the covariance between subjects' true curves, which the shrunken estimates would understate."""
    population, basis = correction.result.population, correction.layout.basis
    root = np.linalg.cholesky(gram(basis)).T
    directions, deviations, _ = np.linalg.svd(root @ population["between"])
    functions = basis @ np.linalg.solve(root, directions)
    # The sign is arbitrary; this one makes a high score on the first component more activity.
    signs = np.where(functions.sum(axis=0) < 0, -1, 1)
    scores = (correction.result.subjects.coordinates - population["mean"]) @ root.T @ directions
    return Components((functions * signs).T, deviations**2, scores * signs)
