"""The time until an event, by Cox's proportional hazards model, and the test of whether hazards are proportional."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bezime.data.formula import ModelFormula
from bezime.data.subjects.survey import Survey
from bezime.errors import InputError, caution, counted, listed
from bezime.kernels.risk_sets import Hazards, RiskSets
from bezime.kernels.solvers.qr import REDUNDANT, qr_triangle
from bezime.outcomes.likelihood import Deviances, Likelihood
from bezime.outcomes.outcome import FittedTarget, Scores, Wording
from bezime.outcomes.scales import HAZARD_RATIO
from bezime.terms.covariates import Covariates

# The response's columns, as `ModelFormula.follow_up` gives them.
_ENTRY, _EXIT, _EVENT, _STRATUM = range(4)
# The significance level, for all the terms together. It is strict because every fit is checked.
_LEVEL = 0.01


@dataclass(frozen=True, eq=False)
class RiskScores(Scores):
    """A subject's loss depends on everyone who is at risk with them, so only comparisons within risk sets count.

    The loss is a deviance, −2 × the log partial likelihood, so each of the likelihood's derivatives is doubled.
    """

    hazards: Hazards = field(kw_only=True)

    def contributions(self, matrix: np.ndarray) -> np.ndarray:
        return 2 * self.hazards.score_residuals(matrix)

    def curved(self, matrix: np.ndarray) -> np.ndarray:
        return 2 * self.hazards.curved(matrix)

    def hessian_root(self, matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
        # Change to columns that are nearly orthonormal under the Hessian, so that their units cannot matter. Then form
        # the Hessian in those, take its root, and change back.
        weights = shares * self.curvature
        centred, sizes = self.hazards.sets.centred(matrix, weights), np.sqrt(weights @ matrix**2)
        sizes = np.where(np.sqrt(weights @ centred**2) > REDUNDANT * sizes, sizes, 0.0)
        scaled = np.divide(centred, sizes, out=np.zeros_like(centred), where=sizes > 0)
        _, lengths, directions = np.linalg.svd(qr_triangle(np.sqrt(weights)[:, None] * scaled), full_matrices=False)
        lengths, directions = lengths[lengths > REDUNDANT], directions[lengths > REDUNDANT]
        whitened = scaled @ directions.T / lengths
        values, vectors = np.linalg.eigh(whitened.T * shares @ self.curved(whitened))
        return (vectors * np.sqrt(np.where(values > 1e-12, values, 0.0))).T * lengths @ directions * sizes


class Survival(Likelihood):
    """Cox regression. Its response has a row for each subject: entry, exit, event and stratum.

    `Likelihood` hands its `deviances` to `maximise_likelihood`, which has the Newton steps.
    """

    target = "hazard"
    scale = HAZARD_RATIO
    loss_name = "partial deviance"
    fitted_by = "Cox's partial likelihood, with Efron's method for ties"
    is_relative = True
    has_assumption = True

    def response(self, model: ModelFormula, table: pd.DataFrame) -> np.ndarray:
        return model.follow_up(table)

    def require_information(self, response: np.ndarray, weights: np.ndarray, covariates: Covariates) -> None:
        sets, event = RiskSets(response, weights), covariates.model.event_name
        if not sets.had_event.any():
            raise InputError(f"No subject has the event {event}. It must be 1 for an event and 0 for censoring.")
        if np.allclose(Hazards(sets, np.zeros(len(weights))).residuals, 0):
            raise InputError(
                "Nobody is at risk when another subject in their stratum has the event, so the Cox model has nothing "
                "to compare. Use fewer strata."
            )
        if not covariates.width:
            return
        covariates.require_independent(weights > 0)
        root = self.deviances(response, weights)(np.zeros(len(weights)))[1].hessian_root(covariates.columns, weights)
        triangle = np.linalg.qr(np.vstack([root, np.zeros((covariates.width,) * 2)])).R
        if (idle := np.abs(np.diag(triangle)) <= 1e-7 * np.linalg.norm(root, axis=0)).any():
            raise InputError(
                f"The covariate {listed(np.array(covariates.labels)[idle])} does not differ between subjects who are "
                "at risk together, given the strata and the other terms. Take it out of the formula."
            )

    def deviances(self, response: np.ndarray, weights: np.ndarray) -> Deviances:
        sets = RiskSets(response, weights / weights[weights > 0].mean())

        def at(predictor: np.ndarray) -> tuple[np.ndarray, Scores]:
            hazards = Hazards(sets, predictor)
            scores = RiskScores(2 * hazards.residuals, 2 * hazards.expected, hazards=hazards)
            return -2 * hazards.log_likelihoods, scores

        return at

    def scarce(self, response: np.ndarray) -> tuple[np.ndarray, str]:
        return response[:, _EVENT] > 0, "events"

    def assumption_notices(self, fitted: FittedTarget, terms: pd.DataFrame, survey: Survey) -> tuple[str, ...]:
        hazards = Hazards(RiskSets(fitted.response, fitted.weights), fitted.predictor)
        return proportionality_notices(hazards, terms, survey)

    def response_lines(self, model: ModelFormula, response: np.ndarray) -> tuple[str, ...]:
        assert model.survival is not None
        late = ", who enter late" if np.isfinite(response[:, _ENTRY]).any() else ""
        lines = [
            f"{counted(int(response[:, _EVENT].sum()), 'event')} among {len(response):,} subjects{late}, followed for "
            f"a median of {np.median(_time_at_risk(response)):.4g}, in the units of {model.survival.exit.text}."
        ]
        if model.strata_names:
            number = len(np.unique(response[:, _STRATUM]))
            lines.append(f"Each of {number:,} strata of {listed(model.strata_names)} has its own baseline hazard.")
        return tuple(lines)

    def described(self, model: ModelFormula, response: np.ndarray) -> dict[str, np.ndarray]:
        return {model.event_name: response[:, _EVENT], "time at risk": _time_at_risk(response)}

    def effect_on(self, model: ModelFormula, index: int | None = None) -> str:
        return f"for {model.event_name}"

    @property
    def wording(self) -> Wording:
        return super().wording._replace(beta="β(t) for the log hazard of")


def _time_at_risk(response: np.ndarray) -> np.ndarray:
    return response[:, _EXIT] - np.nan_to_num(response[:, _ENTRY], neginf=0.0)


class Trends(NamedTuple):
    """Each has an entry for each term."""

    score: np.ndarray
    """Above zero if the term's coefficient rises with time."""
    p_value: np.ndarray


def trends(hazards: Hazards, columns: np.ndarray, survey: Survey) -> Trends:
    """The test of adding each column times the rank of time, to a model of these columns."""
    sets = hazards.sets
    shares, times = sets.weights / sets.weights.sum(), (sets.events @ sets.exit / sets.ties)[sets.place]
    ranks = pd.Series(times).rank().to_numpy() / len(times) - 0.5
    centred = sets.centred(columns, shares)
    columns = centred / np.sqrt(shares @ centred**2 + np.finfo(float).tiny)
    # Subtract from each score its regression on the fitted coefficients' scores, to allow for their being estimated.
    information, with_time = (columns.T * shares @ hazards.curved(columns, timing) for timing in (1.0, ranks))
    taken = hazards.score_residuals(columns) @ np.linalg.lstsq(information, with_time)[0]
    contributions = shares[:, None] * (hazards.score_residuals(columns, ranks) - taken)
    score, error = contributions.sum(axis=0), np.linalg.norm(survey.centred_totals(contributions), axis=0)
    # A term that rests on a few events has as few degrees of freedom.
    squares = (shares[:, None] * (columns * sets.had_event[:, None])) ** 2
    events = squares.sum(axis=0) ** 2 / ((squares**2).sum(axis=0) + np.finfo(float).tiny)
    dof = np.clip(events - 1, 1, max(survey.degrees_of_freedom, 1))
    return Trends(score, 2 * stdtr(dof, -np.abs(score) / np.maximum(error, 1e-12)))


def proportionality_notices(hazards: Hazards, terms: pd.DataFrame, survey: Survey) -> tuple[str, ...]:
    """`terms` has each term's part of the linear predictor."""
    found = trends(hazards, terms.to_numpy(), survey)
    changing = [
        f"the effect of {name} {'grows' if score > 0 else 'fades'} (p = {p_value:.1g})"
        for name, score, p_value in zip(terms.columns, *found, strict=True)
        if p_value < _LEVEL / terms.shape[1]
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
