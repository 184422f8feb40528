"""The time until an event, by Cox's proportional hazards model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bezime.data.formula import Model
from bezime.data.survey import Survey
from bezime.errors import InputError, counted, listed
from bezime.kernels.risk_sets import Hazards, RiskSets
from bezime.kernels.solvers.triangle import triangle_of
from bezime.kernels.solvers.whitening import REDUNDANT
from bezime.outcomes.likelihood import Deviances, Likelihood
from bezime.outcomes.outcome import Fitted, Wording
from bezime.outcomes.proportional import proportionality_notices
from bezime.outcomes.scales import HAZARD_RATIO
from bezime.outcomes.scores import Scores
from bezime.terms.covariates import Covariates

# The response's columns, as `Model.follow_up` gives them.
_ENTRY, _EXIT, _EVENT, _STRATUM = range(4)


@dataclass(frozen=True, eq=False)
class RiskScores(Scores):
    """A subject's loss depends on everyone who is at risk with them, so only comparisons within risk sets count."""

    hazards: Hazards = field(kw_only=True)

    def contributions(self, matrix: np.ndarray) -> np.ndarray:
        return 2 * self.hazards.score_residuals(matrix)

    def curved(self, matrix: np.ndarray) -> np.ndarray:
        return 2 * self.hazards.curved(matrix)

    def hessian_root(self, matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
        # The Hessian is formed in columns that are nearly orthonormal under it, so that their units cannot matter.
        weights = shares * self.curvature
        centred, sizes = self.hazards.sets.centred(matrix, weights), np.sqrt(weights @ matrix**2)
        sizes = np.where(np.sqrt(weights @ centred**2) > REDUNDANT * sizes, sizes, 0.0)
        scaled = np.divide(centred, sizes, out=np.zeros_like(centred), where=sizes > 0)
        _, lengths, directions = np.linalg.svd(triangle_of(np.sqrt(weights)[:, None] * scaled), full_matrices=False)
        lengths, directions = lengths[lengths > REDUNDANT], directions[lengths > REDUNDANT]
        whitened = scaled @ directions.T / lengths
        values, vectors = np.linalg.eigh(whitened.T * shares @ self.curved(whitened))
        return (vectors * np.sqrt(np.where(values > 1e-12, values, 0.0))).T * lengths @ directions * sizes


class Survival(Likelihood):
    target = "hazard"
    scale = HAZARD_RATIO
    loss_name = "partial deviance"
    fitted_by = "Cox's partial likelihood, with Efron's method for ties"
    is_relative = True
    has_assumption = True

    def response(self, model: Model, table: pd.DataFrame) -> np.ndarray:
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

    def assumption_notices(self, fitted: Fitted, terms: pd.DataFrame, survey: Survey) -> tuple[str, ...]:
        hazards = Hazards(RiskSets(fitted.response, fitted.weights), fitted.predictor)
        return proportionality_notices(hazards, terms, survey)

    def response_lines(self, model: Model, response: np.ndarray) -> tuple[str, ...]:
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

    def described(self, model: Model, response: np.ndarray) -> dict[str, np.ndarray]:
        return {model.event_name: response[:, _EVENT], "time at risk": _time_at_risk(response)}

    def effect_on(self, model: Model, index: int | None = None) -> str:
        return f"for {model.event_name}"

    @property
    def wording(self) -> Wording:
        return super().wording._replace(beta="β(t) for the log hazard of")


def _time_at_risk(response: np.ndarray) -> np.ndarray:
    return response[:, _EXIT] - np.nan_to_num(response[:, _ENTRY], neginf=0.0)
