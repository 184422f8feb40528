"""What a pooled fit says besides the curves: how sure each is, and how they differ in the cohort."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from bezime.correction.curves import Correction, prepare
from bezime.correction.day_scores import gram
from bezime.correction.method import Arrays
from bezime.correction.pooled import Binned, population_of
from bezime.kernels import pooled
from bezime.runtime import run


class Uncertainty(NamedTuple):
    covariance: np.ndarray
    """Subjects × basis × basis: of each subject's coefficients, given the cohort's parameters."""
    fine_variance: np.ndarray
    """See `kernels.pooled.fine_variance`."""
    chance_of_zero: np.ndarray
    """Subjects × bins: for a valid epoch."""


class Components(NamedTuple):
    functions: np.ndarray
    """Components × times, each with a mean square of one."""
    variances: np.ndarray
    scores: np.ndarray
    """Subjects × components."""


def uncertainty(correction: Correction) -> Uncertainty:
    layout, subjects = correction.layout, len(correction.cohort.ids)
    prepared, _ = prepare(correction.cohort, layout)
    covariance, fine, rates = run(
        _uncertainty, prepared, correction.result.population, layout.tol, correction.method.max_iter
    )
    return Uncertainty(covariance[:subjects], fine, np.exp(-rates[:subjects]))


def standard_errors(correction: Correction) -> np.ndarray:
    """Subjects × times."""
    (covariance, fine, _), basis = uncertainty(correction), correction.layout.basis
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return np.sqrt(covariance.reshape(len(covariance), -1) @ products.T + fine)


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


@partial(jax.jit, static_argnums=3)
def _uncertainty(prepared: Binned, arrays: Arrays, tol: Array, max_iter: int) -> tuple[Array, Array, Array]:
    bins, basis, population = prepared.bins, prepared.basis, population_of(arrays)
    state, covariance, _ = pooled.predict(bins, basis, population, tol, max_iter)
    fine = pooled.fine_variance(bins, basis, population, state, covariance)
    return covariance, fine, pooled.zero_rates(basis, population, state.coefficients)
