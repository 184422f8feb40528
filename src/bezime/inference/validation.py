"""The outcome's loss on held-out subjects, with and without the curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bezime.data.subjects.survey import Survey
from bezime.errors import InputError, notify
from bezime.inference.refits import refit
from bezime.inference.regression import Estimate
from bezime.inference.rubin import rubins_rules
from bezime.inference.study import StudyData
from bezime.terms.design import COVARIATES


class Validation(NamedTuple):
    """Each has an entry for each of the outcome's targets."""

    with_curve: np.ndarray
    without_curve: np.ndarray
    improvement: np.ndarray
    """The share of the loss that the curve removes."""
    standard_error: np.ndarray
    """Of the improvement, from its spread over clusters. It takes the folds' fits as given."""


def assign_folds(survey: Survey, folds: int, seed: int) -> np.ndarray:
    """Each subject's fold. Clusters stay whole, and each stratum's are spread over the folds."""
    occupied, cluster_of = np.unique(survey.clusters, return_inverse=True)
    clusters = len(occupied)
    if folds > clusters:
        raise InputError(f"{folds} folds are more than the {clusters} clusters or subjects. Use fewer folds.")
    order = np.lexsort((np.random.default_rng(seed).random(clusters), survey.strata[occupied]))
    return (np.argsort(order) % folds)[cluster_of]


def cross_validate(estimate: Estimate, folds: int, seed: int) -> Validation:
    if estimate.regression.study.survey.replicates is not None:
        notify(
            "Replicate weights do not show the clusters, so the folds split them. The improvement may be overstated."
        )
    each = Validation(*np.stack([_of_one_table(it, folds, seed) for it in estimate.completed], axis=1))
    improvement = rubins_rules(each.improvement, each.standard_error**2, np.inf)
    return Validation(each.with_curve.mean(axis=0), each.without_curve.mean(axis=0), *improvement[:2])


def _of_one_table(estimate: Estimate, folds: int, seed: int) -> Validation:
    regression = replace(estimate.regression, deconvolves=False)
    estimate = Estimate(regression, estimate.predictive_fits)
    study, outcome, rows = regression.study, regression.outcome, regression.curve_set.rows
    fold_of, weights = assign_folds(study.survey, folds, seed), study.survey.shares
    training = np.ones((folds, len(regression.correction.cohort.ids)))
    training[fold_of, rows] = 0
    if ((training[:, rows] * weights > 0).sum(axis=1) <= regression.design.width).any():
        raise InputError(
            "Holding out a fold leaves too few subjects for the model's coefficients. Use more folds, or a smaller "
            "model."
        )

    reduced, troubled = regression.design.only(COVARIATES), 0
    full_predictor, reduced_predictor = np.zeros((2, len(study.ids), len(outcome.targets)))
    for fold, result in enumerate(refit(estimate, training, regression.curve_set.resampled)):
        held, sound = fold_of == fold, result.converged and (result.kept | ~estimate.fits.kept).all()
        full_predictor[held] = _predictor(study, result.matrix, result.coefficients)[held]
        if reduced.width:
            fits = outcome.fit(reduced, study.response, weights * ~held)
            reduced_predictor[held] = _predictor(study, reduced.matrix, fits.coefficients)[held]
            sound = sound and fits.converged.all()
        troubled += not sound
    if troubled:
        notify(
            f"In {troubled} of {folds} folds the fit did not converge, or could not estimate a category or part of β. "
            "They are still included, so the cross-validated loss is approximate."
        )

    with_curve = weights[:, None] * outcome.losses(full_predictor, study.response, weights)
    without = weights[:, None] * outcome.losses(reduced_predictor, study.response, weights)
    ratio = with_curve.sum(axis=0) / without.sum(axis=0)
    error = np.linalg.norm(study.survey.centred_totals(with_curve - ratio * without), axis=0) / without.sum(axis=0)
    return Validation(with_curve.sum(axis=0), without.sum(axis=0), 1 - ratio, error)


def _predictor(study: StudyData, matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Everyone's. One that has no level of its own is centred, so that subjects of different folds can be compared."""
    predictor = matrix @ coefficients.T
    if not study.outcome.is_relative:
        return predictor
    return predictor - np.average(predictor, axis=0, weights=study.survey.weights)
