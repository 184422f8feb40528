"""How the uncertainty of a pooled curve's overall level grows with that level.

If the variance of a subject's days is a power of their true level, the posterior variance of that level is the same
power of its posterior mean. That is exact for Poisson and gamma days under conjugate priors, and for log-normal ones.
`curve_errors` has the like for a curve's value at one time, where the noise of single epochs matters more.
"""

from typing import NamedTuple

import numpy as np

from bezime.correction.conditioning import covariates_and_weights
from bezime.correction.curve_errors import LARGEST_POWER, LEAST_LEVEL
from bezime.correction.curves import Correction


class Growth(NamedTuple):
    power: float
    mean_level: float
    mean_factor: float

    def factors(self, correction: Correction) -> np.ndarray:
        """Each subject's variance over the usual one. In the cohort that this was learnt from, their mean is one."""
        return _relative(correction.levels, self.mean_level) ** self.power / self.mean_factor


def learn_growth(correction: Correction) -> Growth:
    if not correction.never_negative:
        # A measure that can be negative has no level for its variance to follow.
        return Growth(0.0, 1.0, 1.0)
    uncertainty, levels = correction.uncertainty, correction.levels
    _, weights = covariates_and_weights(correction.cohort.summaries, len(levels))
    mean = float(np.average(levels, weights=weights))
    days = levels[:, None] + np.asarray(uncertainty.day_residuals)
    power = variance_power(days / mean, np.asarray(uncertainty.day_precisions), weights)
    return Growth(power, mean, float(np.average(_relative(levels, mean) ** power, weights=weights)))


def variance_power(days: np.ndarray, precisions: np.ndarray, weights: np.ndarray) -> float:
    """The power of a subject's true level with which their days' variance grows. Arrays are subjects × days.

    A day that is high by chance raises both the subject's mean and their variance, which would overstate the power.
    So each day in turn serves as an instrument for the others: the power is by how much their variance rises with
    that day's logarithm, over by how much their mean does, each as a share of its average.
    """
    seen = precisions > 0
    total = np.maximum(precisions.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    means = (precisions * days).sum(axis=1, keepdims=True) / total
    squares, freedom = precisions * (days - means) ** 2, seen.sum(axis=1, keepdims=True) - 1
    own_share = np.minimum(precisions / total, 1 - 1e-9)
    other_means = means - own_share * (days - means) / (1 - own_share)
    if weights @ (freedom[:, 0] > 1) > weights @ (freedom[:, 0] == 1):
        instruments, counts = days, weights[:, None] * precisions * (freedom > 1)
        variances = (squares.sum(axis=1, keepdims=True) - squares / (1 - own_share)) / np.maximum(freedom - 1, 1)
    else:
        # Most subjects have only two days, so none can be set aside as an instrument. The subject's own mean serves
        # instead, which is valid if the days are Poisson or gamma.
        instruments, counts, other_means = means, weights[:, None] * (freedom > 0), means
        variances = squares.sum(axis=1, keepdims=True) / np.maximum(freedom, 1)
    rise_in_variance, rise_in_level = (
        _relative_rise(values, np.log(_relative(instruments, 1.0)), counts)
        for values in (variances, _relative(other_means, 1.0))
    )
    return float(np.clip(rise_in_variance / rise_in_level, 0, LARGEST_POWER)) if rise_in_level > 0 else 0.0


def _relative_rise(values: np.ndarray, instruments: np.ndarray, counts: np.ndarray) -> float:
    """The covariance of the values with the instruments, over the mean of the values."""
    if (total := (counts * values).sum()) <= 0:
        return 0.0
    return (counts * values * (instruments - np.average(instruments, weights=counts))).sum() / total


def _relative(levels: np.ndarray, mean: float) -> np.ndarray:
    return np.maximum(levels, 0) / mean + LEAST_LEVEL
