"""Cross-validated check loss, with and without the curve."""

from typing import NamedTuple

import numpy as np

from bezime.errors import InputError, notify
from bezime.kernels.solvers.interior_point import Rows
from bezime.regression.estimate import Estimate, solve, varied_columns
from bezime.regression.refits import refit
from bezime.regression.survey import Survey


class Validation(NamedTuple):
    """Each has an entry for each quantile."""

    with_curve: np.ndarray
    without_curve: np.ndarray
    improvement: np.ndarray
    """The share of the loss that the curve removes."""
    standard_error: np.ndarray
    """Of the improvement, from its spread over clusters. It takes the folds' fits as given."""


def assign_folds(survey: Survey, folds: int, seed: int) -> np.ndarray:
    """Each subject's fold. Clusters stay whole, and each stratum's are spread over the folds."""
    clusters = len(survey.strata)
    if folds > clusters:
        raise InputError(f"{folds} folds are more than the {clusters} clusters or subjects. Use fewer folds.")
    order = np.lexsort((np.random.default_rng(seed).random(clusters), survey.strata))
    return (np.argsort(order) % folds)[survey.clusters]


def cross_validate(estimate: Estimate, folds: int, seed: int) -> Validation:
    study, quantiles = estimate.study, estimate.quantiles
    fold_of, weights = assign_folds(study.survey, folds, seed), study.survey.weights / study.survey.weights.sum()
    training = np.ones((folds, len(estimate.correction.cohort.ids)))
    training[fold_of, estimate.rows] = 0
    if ((training[:, estimate.rows] * weights > 0).sum(axis=1) <= estimate.fits.kept.size).any():
        raise InputError("A fold leaves fewer subjects than coefficients to fit. Use more folds, or a smaller model.")

    predicted, troubled = np.zeros((2, len(study.ids), len(quantiles))), 0
    covariates, wanted = study.covariates, np.ones(estimate.n_covariates, bool)
    varied = varied_columns(estimate.joint, estimate.n_covariates, 0, len(quantiles))
    for fold, result in enumerate(refit(estimate, training, batch_size=1)):
        held, sound = fold_of == fold, result.converged and (result.kept | ~estimate.fits.kept).all()
        predicted[0, held] = result.fitted[held]
        if covariates.size:
            plain = solve(Rows(covariates, study.outcome, weights * ~held), quantiles, wanted, varied)
            predicted[1, held], sound = covariates[held] @ plain.coefficients.T, sound and plain.converged.all()
        troubled += not sound
    if troubled:
        notify(f"{troubled} of {folds} folds did not converge, or lost a category or a score. They are kept as fitted.")

    residuals = study.outcome[:, None] - predicted
    with_curve, without = weights[:, None] * residuals * (quantiles - (residuals < 0))
    ratio = with_curve.sum(axis=0) / without.sum(axis=0)
    error = np.linalg.norm(study.survey.centred_totals(with_curve - ratio * without), axis=0) / without.sum(axis=0)
    return Validation(with_curve.sum(axis=0), without.sum(axis=0), 1 - ratio, error)
