"""How the true curves of a pooled fit differ in the cohort."""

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


def principal_components(correction: Correction) -> Components:
    """Of the covariance between subjects' true curves, which the shrunken estimates would understate."""
    population, basis = correction.result.population, correction.layout.basis
    root = np.linalg.cholesky(gram(basis)).T
    # The covariates are standardised, so their slopes are a root of the covariance that they explain.
    whole = np.hstack([population["between"], population["slopes"].T])
    directions, deviations, _ = np.linalg.svd(root @ whole, full_matrices=False)
    functions = basis @ np.linalg.solve(root, directions)
    # The sign is arbitrary; this one makes a high score on the first component more activity.
    signs = np.where(functions.sum(axis=0) < 0, -1, 1)
    scores = (correction.result.subjects.coordinates - population["mean"]) @ root.T @ directions
    return Components((functions * signs).T, deviations**2, scores * signs)
