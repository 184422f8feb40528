"""The distribution of a quantity that is seen with noise, learnt on a grid: Efron's g-modelling, in NumPy.

A subject's log prior at each point of the grid is `base + covariate × tilt`, each a combination of a few functions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from scipy.special import softmax

_FUNCTIONS = 12
# The penalty's strength, in units of the log-likelihood. It matters only in parts of the grid that have no subjects.
_PENALTY = 0.03


class LogPrior(NamedTuple):
    base: Float[ndarray, " point"]
    tilt: Float[ndarray, " point"]

    def posterior(self, log_likelihood: Float[ndarray, "subject point"], covariate: ndarray) -> ndarray:
        return softmax(log_likelihood + self.base + covariate[:, None] * self.tilt, axis=1)


def learn_prior(
    log_likelihood: Float[ndarray, "subject point"],
    covariate: Float[ndarray, " subject"],
    tilts: Float[ndarray, "point tilt"],
    weights: Float[ndarray, " subject"],
) -> tuple[LogPrior, bool]:
    """By penalised maximum likelihood, and whether that converged. The covariate moves it along the `tilts`."""
    knots = np.linspace(-3, _FUNCTIONS, _FUNCTIONS + 4) / (_FUNCTIONS - 3)
    splines = BSpline.design_matrix(np.linspace(0, 1, len(tilts)), knots, 3, extrapolate=True).toarray()
    functions, is_tilt = np.hstack([splines, tilts]), np.arange(_FUNCTIONS + tilts.shape[1]) >= _FUNCTIONS
    factors = np.where(is_tilt, covariate[:, None], 1.0)
    bends = np.pad(np.diff(np.eye(_FUNCTIONS), 3, axis=0), ((0, 0), (0, tilts.shape[1])))
    # The prior's level is arbitrary, and a covariate that is the same for everyone tilts nothing.
    penalty = _PENALTY * (bends.T @ bends + np.diag(np.where(is_tilt, 1.0, 1e-3)))

    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))

    # The optimiser asks for the loss and then for the Hessian at the same point.
    @lru_cache(maxsize=1)
    def beliefs(*parameters: float) -> tuple[ndarray, ndarray, ndarray]:
        """Each subject's prior, posterior and marginal likelihood."""
        prior = softmax((factors * parameters) @ functions.T, axis=1)
        joint = prior * likelihood
        marginal = joint.sum(axis=1) + np.finfo(float).tiny
        return prior, joint / marginal[:, None], marginal

    def loss(parameters: ndarray) -> tuple[float, ndarray]:
        prior, posterior, marginal = beliefs(*parameters)
        gradient = weights @ ((prior - posterior) @ functions * factors) + penalty @ parameters
        return parameters @ penalty @ parameters / 2 - weights @ np.log(marginal), gradient

    def covariance(chances: ndarray) -> ndarray:
        """The covariance of the functions times their factors, summed over subjects."""
        means = chances @ functions * factors
        by_power = np.stack([functions.T * ((weights * covariate**power) @ chances) @ functions for power in range(3)])
        return np.choose(np.add.outer(is_tilt.astype(int), is_tilt), by_power) - means.T * weights @ means

    def hessian(parameters: ndarray) -> ndarray:
        prior, posterior, _ = beliefs(*parameters)
        return covariance(prior) - covariance(posterior) + penalty

    found = minimize(loss, np.zeros(len(is_tilt)), jac=True, hess=hessian, method="trust-exact", tol=1e-7)
    converged = np.abs(found.jac).max() < 1e-3
    return LogPrior(splines @ found.x[~is_tilt], tilts @ found.x[is_tilt]), bool(converged)


def equal_shares(chances: Float[ndarray, "subject point"], grid: Float[ndarray, " point"], parts: int) -> ndarray:
    """Subjects × parts: the mean of each of so many equally likely parts of a subject's distribution."""
    below = np.cumsum(chances, axis=1) - chances
    moments = [np.clip(level - below, 0, chances) @ grid for level in np.linspace(0, 1, parts + 1)]
    return np.diff(moments, axis=0).T * parts
