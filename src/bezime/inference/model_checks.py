"""Checks of a fitted model: whether its hazards are proportional, and how well it ranks the subjects."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.subjects.survey import Survey
from bezime.errors import InputError, caution
from bezime.inference.regression import Estimate, for_each_imputation
from bezime.inference.rubin import Pooled, rubins_rules
from bezime.kernels.concordance import concordance
from bezime.kernels.risk_sets import Hazards, RiskSets
from bezime.terms.design import COVARIATES

# The significance level, for all the terms together. It is strict because every fit is checked.
_LEVEL = 0.01


class Trends(NamedTuple):
    terms: list[str]
    scores: Pooled
    """Above zero for a term whose effect grows with time."""


def has_hazard_trends(estimate: Estimate) -> bool:
    fits, is_cox = estimate.fits, estimate.regression.study.model.is_survival
    return bool(is_cox and fits.converged.all() and fits.coefficients[0, ~estimate.unbounded].any())


def hazard_trends(estimate: Estimate) -> Trends:
    """For each covariate's coefficient and each curve, the score test of adding it times the rank of time."""
    study = estimate.regression.study
    if not study.model.is_survival:
        raise InputError(
            f"This fit is of {study.outcome.wording.together}, and only a Cox model supposes proportional hazards. "
            "Write its outcome as in 'Surv(months, died) ~ age'."
        )
    if not has_hazard_trends(estimate):
        raise InputError("The fit did not converge, so its hazards cannot be tested. See its notices for the cause.")
    coefficients, found = np.where(estimate.unbounded, 0.0, estimate.fits.coefficients[0]), []
    terms = [name for name, part in _terms(estimate, coefficients).items() if part.any()]
    for own in estimate.completed:
        predictor = own.regression.design.matrix @ own.fits.coefficients[0]
        columns = pd.DataFrame(_terms(own, coefficients))[terms].to_numpy()
        found.append(_trends(Hazards(RiskSets(study.response, study.survey.shares), predictor), columns, study.survey))
    scores, variances, dof = np.stack(found, axis=1)
    return Trends(terms, rubins_rules(scores, variances, dof.mean(axis=0)))


def proportionality_cautions(estimate: Estimate) -> tuple[str, ...]:
    if not has_hazard_trends(estimate):
        return ()
    terms, scores = hazard_trends(estimate)
    changing = [
        f"the effect of {name} {'grows' if score > 0 else 'fades'} (p = {p_value:.1g})"
        for name, score, p_value in zip(terms, scores.estimate, scores.p_value, strict=True)
        if p_value < _LEVEL / len(terms)
    ]
    if not changing:
        return ()
    return (
        caution(
            f"The hazards are not proportional: over the follow-up, {'; '.join(changing)}. Such a hazard ratio is an "
            "average over time. Put a covariate in strata(), or fit early and late follow-up separately. If "
            "activity's effect fades, illness may already have lowered activity (reverse causation)."
        ),
    )


def _terms(estimate: Estimate, coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """Each term's part of the linear predictor."""
    regression, design = estimate.regression, estimate.regression.design
    parts = design.matrix * coefficients
    terms = dict(zip(regression.study.covariates.labels, design.part(COVARIATES, parts).T, strict=True))
    for it in regression.each_curve():
        name = f"activity ({it.curve.label})" if it.curve.label else "activity"
        terms[name] = sum(design.part(term.name, parts).sum(axis=1) for term in it.activity_terms)
    return terms


def _trends(hazards: Hazards, columns: np.ndarray, survey: Survey) -> np.ndarray:
    """The columns' scores, their variances and the degrees of freedom of those."""
    sets = hazards.sets
    shares, times = sets.weights / sets.weights.sum(), sets.times[sets.place]
    ranks = pd.Series(times).rank().to_numpy() / len(times) - 0.5
    centred = sets.centred(columns, shares)
    columns = centred / np.sqrt(shares @ centred**2 + np.finfo(float).tiny)
    # Subtract from each score its regression on the fitted coefficients' scores, to allow for their being estimated.
    information, with_time = (columns.T * shares @ hazards.curved(columns, timing) for timing in (1.0, ranks))
    taken = hazards.score_residuals(columns) @ np.linalg.lstsq(information, with_time)[0]
    contributions = shares[:, None] * (hazards.score_residuals(columns, ranks) - taken)
    variances = np.maximum((survey.centred_totals(contributions) ** 2).sum(axis=0), 1e-24)
    # A term that rests on a few events has as few degrees of freedom.
    squares = (shares[:, None] * (columns * sets.had_event[:, None])) ** 2
    events = squares.sum(axis=0) ** 2 / ((squares**2).sum(axis=0) + np.finfo(float).tiny)
    return np.stack([contributions.sum(axis=0), variances, np.clip(events - 1, 1, max(survey.degrees_of_freedom, 1))])


def concordances(estimate: Estimate, target: int) -> Pooled:
    """Of the fit, of the covariates fitted alone, and the difference. The errors take the coefficients as given."""
    study = estimate.regression.study
    survey, outcome, ranking = study.survey, study.outcome, study.outcome.ranking(study.response)

    def of(own: Estimate) -> tuple[np.ndarray, np.ndarray]:
        design, alone = own.regression.design, own.regression.design.only(COVARIATES)
        without = outcome.fit(alone, study.response, survey.weights).coefficients[target] if alone.width else 0.0
        # Not a product of matrices, whose rounding could part subjects who are alike.
        predictors = design.matrix * own.predictive_fits.coefficients[target], alone.matrix * without
        values, influences = zip(
            *(concordance(ranking, it.sum(axis=1), survey.shares) for it in predictors), strict=True
        )
        to_rows = np.array([[1, 0, 1], [0, 1, -1]])
        return np.array(values) @ to_rows, (survey.centred_totals(np.column_stack(influences) @ to_rows) ** 2).sum(
            axis=0
        )

    values, variances = np.stack(for_each_imputation(of, estimate.completed), axis=1)
    return rubins_rules(values, variances, survey.degrees_of_freedom)
