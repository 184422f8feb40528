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
# In units of the log-likelihood. The first draws a small cohort's prior towards a normal curve on the grid. The second
# matters only where there are no subjects.
_ROUGHNESS, _RIDGE = 3.0, 0.03


class LogPrior(NamedTuple):
    base: Float[ndarray, " point"]
    tilt: Float[ndarray, " point"]

    def posterior(self, log_likelihood: Float[ndarray, "#subject point"], covariate: ndarray) -> ndarray:
        return softmax(log_likelihood + self.base + covariate[:, None] * self.tilt, axis=1)


class _Family(NamedTuple):
    """The log prior is `functions` times the parameters, of which the tilts are multiplied by the covariate."""

    functions: Float[ndarray, "point parameter"]
    is_tilt: ndarray
    penalty: Float[ndarray, "parameter parameter"]

    @classmethod
    def of(cls, tilts: Float[ndarray, "point tilt"]) -> "_Family":
        knots = np.linspace(-3, _FUNCTIONS, _FUNCTIONS + 4) / (_FUNCTIONS - 3)
        splines = BSpline.design_matrix(np.linspace(0, 1, len(tilts)), knots, 3, extrapolate=True).toarray()
        is_tilt = np.arange(_FUNCTIONS + tilts.shape[1]) >= _FUNCTIONS
        bends = np.pad(np.diff(np.eye(_FUNCTIONS), 3, axis=0), ((0, 0), (0, tilts.shape[1])))
        # The prior's level is arbitrary, and a covariate that is the same for everyone tilts nothing.
        penalty = _ROUGHNESS * bends.T @ bends + _RIDGE * np.diag(np.where(is_tilt, 1.0, 1e-3))
        return cls(np.hstack([splines, tilts]), is_tilt, penalty)

    def means(self, chances: ndarray, covariate: ndarray) -> ndarray:
        """Subjects × parameters: of what each parameter multiplies."""
        return chances @ self.functions * np.where(self.is_tilt, covariate[:, None], 1.0)

    def covariance(self, chances: ndarray, covariate: ndarray, weights: ndarray) -> ndarray:
        """Of the same, summed over subjects."""
        means, functions, is_tilt = self.means(chances, covariate), self.functions, self.is_tilt
        by_power = np.stack([functions.T * ((weights * covariate**power) @ chances) @ functions for power in range(3)])
        return np.choose(np.add.outer(is_tilt.astype(int), is_tilt), by_power) - means.T * weights @ means


def log_prior(parameters: Float[ndarray, " parameter"], tilts: Float[ndarray, "point tilt"]) -> LogPrior:
    functions, is_tilt, _ = _Family.of(tilts)
    return LogPrior(functions @ (parameters * ~is_tilt), functions @ (parameters * is_tilt))


def prior_scores(
    prior: LogPrior, log_likelihood: ndarray, covariate: ndarray, tilts: ndarray
) -> Float[ndarray, "subject parameter"]:
    """Each subject's derivatives of their marginal log-likelihood."""
    before, after = (prior.posterior(it, covariate) for it in (np.zeros((1, len(tilts))), log_likelihood))
    return _Family.of(tilts).means(after - before, covariate)


def prior_information(
    prior: LogPrior, log_likelihood: ndarray, covariate: ndarray, tilts: ndarray, weights: ndarray
) -> Float[ndarray, "parameter parameter"]:
    """That of these subjects, without the `prior_penalty`."""
    family = _Family.of(tilts)
    before, after = (prior.posterior(it, covariate) for it in (np.zeros((1, len(tilts))), log_likelihood))
    return family.covariance(before, covariate, weights) - family.covariance(after, covariate, weights)


def prior_penalty(tilts: Float[ndarray, "point tilt"]) -> Float[ndarray, "parameter parameter"]:
    return _Family.of(tilts).penalty


def learn_prior(
    log_likelihood: Float[ndarray, "subject point"],
    covariate: Float[ndarray, " subject"],
    tilts: Float[ndarray, "point tilt"],
    weights: Float[ndarray, " subject"],
) -> tuple[LogPrior, bool]:
    """By penalised maximum likelihood, and whether that converged. The covariate moves it along the `tilts`."""
    functions, is_tilt, penalty = family = _Family.of(tilts)
    factors = np.where(is_tilt, covariate[:, None], 1.0)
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
        gradient = weights @ family.means(prior - posterior, covariate) + penalty @ parameters
        return parameters @ penalty @ parameters / 2 - weights @ np.log(marginal), gradient

    def hessian(parameters: ndarray) -> ndarray:
        prior, posterior, _ = beliefs(*parameters)
        return family.covariance(prior, covariate, weights) - family.covariance(posterior, covariate, weights) + penalty

    found = minimize(loss, np.zeros(len(is_tilt)), jac=True, hess=hessian, method="trust-exact", tol=1e-7)
    converged = np.abs(found.jac).max() < 1e-3
    return log_prior(found.x, tilts), bool(converged)


def equal_shares(chances: Float[ndarray, "subject point"], grid: Float[ndarray, " point"], parts: int) -> ndarray:
    """Subjects × parts: the mean of each of so many equally likely parts of a subject's distribution."""
    levels, rows = np.arange(1, parts) / parts, np.arange(len(chances))[:, None]
    below, moments = (np.cumsum(it, axis=1) - it for it in (chances, chances * grid))
    points = _last_not_above(below, levels)
    inner = moments[rows, points] + (levels - below[rows, points]) * grid[points]
    return np.diff(inner, axis=1, prepend=0, append=(chances @ grid)[:, None]) * parts


def quantiles_of(chances: Float[ndarray, "subject point"], grid: Float[ndarray, " point"], levels: ndarray) -> ndarray:
    """Subjects × levels. Each point's chance is spread evenly over the values that are nearest to it."""
    rows, edges, below = np.arange(len(chances))[:, None], _edges(grid), np.cumsum(chances, axis=1) - chances
    points = _last_not_above(below, levels)
    return edges[points] + (levels - below[rows, points]) / chances[rows, points] * np.diff(edges)[points]


def chances_below(chances: Float[ndarray, "subject point"], grid: Float[ndarray, " point"], values: ndarray) -> ndarray:
    """Subjects × values: the inverse of `quantiles_of`."""
    edges = _edges(grid)
    return chances @ np.clip((values - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)


def _edges(grid: ndarray) -> ndarray:
    return np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])


def _last_not_above(rising: ndarray, levels: ndarray) -> ndarray:
    # Set two apart, the subjects' rows rise as one, and a single search serves them all. NaN would upset that.
    rows = np.arange(len(rising))[:, None]
    places = np.searchsorted((np.fmax(rising, 0) + 2 * rows).ravel(), levels + 2 * rows, "right")
    return places - 1 - rising.shape[1] * rows
