"""The mean, by least squares."""

from typing import Any

import numpy as np

from bezime.outcomes.outcome import Outcome, Scores, Wording
from bezime.terms.design import Design


class Mean(Outcome):
    target = "mean"
    loss_name = "squared error"
    fitted_by = "least squares"
    tests_size_of_beta = True

    def loss(self, predictor: Any, response: Any) -> Any:
        return (response - predictor) ** 2

    def bic(self, mean_loss: np.ndarray, coefficients: int, subjects: int) -> float:
        # With the variance estimated too, the deviance is the logarithm of the mean squared error.
        return super().bic(np.log(np.maximum(mean_loss, np.finfo(float).tiny)), coefficients, subjects)

    def scores(self, design: Design, response: np.ndarray, weights: np.ndarray) -> Scores:
        # In NumPy, so that the paper's test of the mean compiles nothing after a fit of quantiles.
        return Scores(design.residuals(response, weights), np.ones(len(response)))

    @property
    def wording(self) -> Wording:
        return super().wording._replace(tested="residuals")
