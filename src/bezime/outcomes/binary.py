"""Whether something happened, by logistic regression."""

import numpy as np
import pandas as pd
from scipy.special import expit

from bezime.data.formula import ModelFormula
from bezime.outcomes.likelihood import Deviances, Likelihood
from bezime.outcomes.outcome import Scores, Wording
from bezime.outcomes.scales import ODDS_RATIO


class Binary(Likelihood):
    target = "odds"
    scale = ODDS_RATIO
    fitted_by = "logistic regression"

    def response(self, model: ModelFormula, table: pd.DataFrame) -> np.ndarray:
        return model.events(table)

    def loss(self, predictor: np.ndarray, response: np.ndarray) -> np.ndarray:
        return 2 * np.logaddexp(0, (1 - 2 * response) * predictor)

    def deviances(self, response: np.ndarray, weights: np.ndarray) -> Deviances:
        def at(predictor: np.ndarray) -> tuple[np.ndarray, Scores]:
            # Each chance apart, as one less the other loses all its digits far from zero.
            yes, no = expit(predictor), expit(-predictor)
            return self.loss(predictor, response), Scores(2 * np.where(response > 0, no, -yes), 2 * yes * no)

        return at

    def scarce(self, response: np.ndarray) -> tuple[np.ndarray, str]:
        return (response > 0, "events") if response.mean() <= 0.5 else (response == 0, "subjects without the event")

    def events(self, response: np.ndarray) -> np.ndarray:
        return response > 0

    def risk_ratio(self, ratio: np.ndarray) -> np.ndarray:
        return np.sqrt(ratio)

    def prediction(self, predictor: np.ndarray) -> np.ndarray:
        """The probability of the event."""
        return expit(predictor)

    def response_lines(self, model: ModelFormula, response: np.ndarray) -> tuple[str, ...]:
        return (f"{model.event_name} holds for {response.sum():,.0f} of {len(response):,} subjects.",)

    def effect_on(self, model: ModelFormula, index: int | None = None) -> str:
        return f"for {model.event_name}"

    @property
    def wording(self) -> Wording:
        return super().wording._replace(beta="β(t) for the log odds of")
