"""Rubin's rules, which combine the estimates from several imputations."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit


class Pooled(NamedTuple):
    estimate: np.ndarray
    standard_error: np.ndarray
    degrees_of_freedom: np.ndarray | float

    def margin(self, level: float) -> np.ndarray:
        """Half the width of a confidence interval."""
        return -stdtrit(self.degrees_of_freedom, (1 - level) / 2) * self.standard_error

    @property
    def p_value(self) -> np.ndarray:
        return 2 * stdtr(self.degrees_of_freedom, -np.abs(self.estimate) / self.standard_error)


def rubins_rules(estimates: np.ndarray, variances: np.ndarray, degrees_of_freedom: np.ndarray | float) -> Pooled:
    """Both arrays have the imputations on a first axis. A single one is left as it is."""
    between = between_imputations(estimates)
    variance = variances.mean(axis=0) + (between**2).sum(axis=0)
    return Pooled(estimates.mean(axis=0), np.sqrt(variance), barnard_rubin(between, variance, degrees_of_freedom))


def between_imputations(estimates: np.ndarray) -> np.ndarray:
    """Rows whose cross-product is (1 + 1/m) times the covariance of m estimates. One estimate gives no rows."""
    if (number := len(estimates)) == 1:
        return estimates[:0]
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / number) / (number - 1))


def barnard_rubin(between: np.ndarray, variance: np.ndarray, complete: np.ndarray | float) -> np.ndarray | float:
    """The degrees of freedom of a total `variance`, where `complete` data would have had so many."""
    if not len(between):
        return complete
    missing = np.minimum((between**2).sum(axis=0) / np.where(variance > 0, variance, np.inf), 1 - 1e-6)
    complete = np.minimum(complete, 1e12)
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
    return np.maximum(1 / (missing**2 / (len(between) - 1) + 1 / observed), 1.0)
