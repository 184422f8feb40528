"""Tests of whether β is zero at every time, for the mean and for a quantile.

Both fit the model without the curve, and flip the sign of each cluster's contribution at random. If β is zero the
outcome has nothing to do with stage one, which therefore need not be repeated.
"""

from typing import NamedTuple

import numpy as np

from bezime.errors import InputError, notify
from bezime.kernels.solvers.interior_point import Rows
from bezime.regression.estimate import Estimate, solve

_SIGNS_AT_ONCE = 2**22
_SMOOTHEST_SHAPES = 4


class Significance(NamedTuple):
    quantile: float | None
    """None for the test of the mean."""
    statistic: float
    p_value: float
    replicates: int
    seed: int


def significance(estimate: Estimate, quantile: float | None, replicates: int, seed: int) -> Significance:
    study, kept = estimate.study, estimate.fits.kept[estimate.n_covariates :]
    if not kept.any():
        raise InputError("No score differs between subjects, so there is no β to test. See the fit's notices.")
    weights = study.survey.weights / study.survey.weights.sum()
    directions = np.eye(len(kept))[:, kept]
    if (roughness := estimate.roughness) is not None:
        # A rich basis would spend the test's power on shapes that the data can hardly show.
        differences = roughness.differences[:, estimate.n_covariates :] @ directions
        directions = directions @ np.linalg.svd(differences).Vh[-_SMOOTHEST_SHAPES:].T
    scores = _unexplained(estimate.design[:, estimate.n_covariates :] @ directions, study.covariates, weights)
    left, singular, right = np.linalg.svd(np.sqrt(weights)[:, None] * scores, full_matrices=False)
    whitened = np.sqrt(weights)[:, None] * left
    allowance = 1.0
    if quantile is None and roughness is not None:
        # The score statistic, which unlike the paper's does not give the noisiest shapes the most weight.
        contributions = _unexplained(study.outcome, study.covariates, weights)[:, None] * whitened
    elif quantile is None:
        # The paper's statistic, ∫ β̂², where β̂ is by least squares and so a sum over subjects.
        basis = estimate.correction.layout.basis[:, kept]
        length = np.linalg.qr(basis / np.sqrt(len(basis))).R
        residuals = _unexplained(study.outcome, study.covariates, weights)
        contributions = residuals[:, None] * (whitened / singular) @ right @ length.T
    else:
        # The rank-score statistic of Gutenbrunner and Jurečková, which needs no estimate of the density.
        contributions = _rank_scores(estimate, quantile)[:, None] * whitened
        contributions *= np.sqrt(study.counted / (quantile * (1 - quantile)))
        # Fitted ranks vary less than true ones, by the usual degrees of freedom of a clustered variance.
        clusters = len(np.unique(study.survey.clusters[weights > 0]))
        allowance = clusters / (clusters - 1) * (study.counted - 1) / (study.counted - estimate.n_covariates)

    totals, generator = study.survey.by_cluster(contributions), np.random.default_rng(seed)
    observed, as_large = (totals.sum(axis=0) ** 2).sum(), 0
    step = max(_SIGNS_AT_ONCE // len(totals), 1)
    for first in range(0, replicates, step):
        # Signs, where the paper writes Bernoulli(0.5): multipliers of 0 and 1 reject a true null far too often.
        signs = np.where(generator.random((min(step, replicates - first), len(totals))) < 0.5, -1.0, 1.0)
        as_large += int((allowance * ((signs @ totals) ** 2).sum(axis=1) >= observed * (1 - 1e-10)).sum())
    return Significance(quantile, float(observed), float((1 + as_large) / (1 + replicates)), replicates, seed)


def _unexplained(values: np.ndarray, covariates: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The residuals of weighted least squares."""
    orthonormal, triangle = np.linalg.qr(np.sqrt(weights)[:, None] * covariates)
    return values - covariates @ np.linalg.solve(triangle, (orthonormal.T * np.sqrt(weights)) @ values)


def _rank_scores(estimate: Estimate, quantile: float) -> np.ndarray:
    """τ above the fit without the curve and τ - 1 below it; on it, what balances the covariates."""
    study = estimate.study
    covariates, weights = study.covariates, study.survey.weights
    residuals = study.outcome
    if covariates.size:
        data, wanted = Rows(covariates, study.outcome, weights), np.ones(covariates.shape[1], bool)
        null = solve(data, np.array([quantile]), wanted, None)
        if not null.converged.all():
            notify(f"The model without the curve did not converge at {quantile}, so its test is approximate.")
        residuals = residuals - covariates @ null.coefficients[0]
    on = np.abs(residuals) <= 1e-7 * np.abs(residuals).mean()
    ranks = np.where(on, 0.0, quantile - (residuals < 0))
    balancing = np.linalg.lstsq((weights[on, None] * covariates[on]).T, -(weights * ranks) @ covariates)[0]
    ranks[on] = np.clip(balancing, quantile - 1, quantile)
    return ranks
