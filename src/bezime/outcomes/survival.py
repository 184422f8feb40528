"""The time until an event, by Cox's proportional hazards model."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bezime.data.formula import ModelFormula
from bezime.errors import InputError, counted, listed
from bezime.kernels.risk_sets import Hazards, RiskSets
from bezime.kernels.solvers.qr import REDUNDANT, qr_triangle
from bezime.outcomes.likelihood import Deviances, Likelihood
from bezime.outcomes.outcome import Scores, Wording
from bezime.outcomes.scales import HAZARD_RATIO
from bezime.terms.covariates import Covariates

# The response's columns, as `ModelFormula.follow_up` gives them.
_ENTRY, _EXIT, _EVENT, _STRATUM = range(4)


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

    def events(self, response: np.ndarray) -> np.ndarray:
        return response[:, _EVENT] > 0

    def ranking(self, response: np.ndarray) -> np.ndarray:
        return response

    def risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        """VanderWeele's approximation."""
        return (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))

    def predictors_of_covariates(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """White and Royston's: the event, and the Nelson-Aalen estimate of each subject's cumulative hazard."""
        hazards = Hazards(RiskSets(response, np.ones(len(weights))), np.zeros(len(weights)))
        return np.column_stack([response[:, _EVENT], hazards.expected])

    def response_lines(self, model: ModelFormula, response: np.ndarray) -> tuple[str, ...]:
        assert model.survival is not None
        late = ", who enter late" if np.isfinite(response[:, _ENTRY]).any() else ""
        lines = [
            f"{counted(int(response[:, _EVENT].sum()), 'event')} among {len(response):,} subjects{late}, followed for "
            f"a median of {np.median(time_at_risk(response)):.4g}, in the units of {model.survival.exit.text}."
        ]
        if model.strata_names:
            number = len(np.unique(response[:, _STRATUM]))
            lines.append(f"Each of {number:,} strata of {listed(model.strata_names)} has its own baseline hazard.")
        return tuple(lines)

    def described(self, model: ModelFormula, response: np.ndarray) -> dict[str, np.ndarray]:
        return {model.event_name: response[:, _EVENT], "time at risk": time_at_risk(response)}

    def effect_on(self, model: ModelFormula, index: int | None = None) -> str:
        return f"for {model.event_name}"

    @property
    def wording(self) -> Wording:
        return super().wording._replace(beta="β(t) for the log hazard of")


def time_at_risk(response: np.ndarray) -> np.ndarray:
    return response[:, _EXIT] - np.nan_to_num(response[:, _ENTRY], neginf=0.0)


def with_events(response: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The same follow-up, for another event."""
    return np.where(np.arange(response.shape[1]) == _EVENT, events[:, None], response)
