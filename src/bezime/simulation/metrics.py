"""The paper's measures of accuracy, each with its Monte Carlo standard error."""

from typing import NamedTuple

import numpy as np


class Measured(NamedTuple):
    value: float
    standard_error: float


def mean(per_run: np.ndarray) -> Measured:
    return Measured(float(per_run.mean()), _error(per_run))


def beta_errors(estimates: np.ndarray, truth: np.ndarray) -> dict[str, Measured]:
    """Squared bias, variance and their sum, averaged over time, from runs × times of estimates."""
    bias, deviations = estimates.mean(axis=0) - truth, estimates - estimates.mean(axis=0)
    return {
        "beta_abias2": Measured(float((bias**2).mean()), _error(2 * (deviations * bias).mean(axis=1))),
        "beta_avar": mean((deviations**2).mean(axis=1)),
        "beta_mise": mean(((estimates - truth) ** 2).mean(axis=1)),
    }


def joint_gain(joint: np.ndarray, separate: np.ndarray, truth: np.ndarray) -> Measured:
    """By what percentage the joint fit lowers the MISE. The error allows for the runs' being paired."""
    together, apart = (((estimates - truth) ** 2).mean(axis=1) for estimates in (joint, separate))
    ratio = together.mean() / apart.mean()
    return Measured(100 * (1 - ratio), 100 * _error(together - ratio * apart) / apart.mean())


def _error(per_run: np.ndarray) -> float:
    return float(per_run.std(ddof=1) / np.sqrt(len(per_run)))
