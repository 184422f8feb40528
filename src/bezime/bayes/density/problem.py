"""What the density model is given, and how one vector of free coefficients makes its parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg, stats

from bezime.bayes.coordinates import Standardised
from bezime.bayes.density.likelihood import WILD, Cohort, Outcomes, Parameters, log_likelihoods
from bezime.bayes.density.order import log_order
from bezime.bayes.density.shape import N_WAVES, WAVE_PRIORS
from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors
from bezime.data.survey import robust_deviation
from bezime.errors import InputError

# The two scales may differ from their mean by this share of what that mean may differ from one.
_SKEW = 0.5
_ROBUST_ROUNDS = 15


class Layout(NamedTuple):
    """The free coefficients are those of the median, of the spread, of the skew, and of the shape, in that order.

    The lower and the upper scale are 1 + spread − skew and 1 + spread + skew.
    """

    constant: np.ndarray
    """The coordinates whose fitted values are all one."""
    centred: np.ndarray
    """Columns × one fewer: an orthonormal basis of the coordinates whose fitted values have a mean of zero."""
    prior_means: np.ndarray
    prior_scales: np.ndarray
    """Each coefficient's normal prior. A bend's scale is this times a roughness."""
    bends: np.ndarray
    """Coefficients × the two roughnesses: 1 where a coefficient is a bend under that one."""
    roughness_priors: np.ndarray

    def scales(self, roughness: Float[Array, " 2"]) -> Float[Array, " coefficient"]:
        return self.prior_scales * (self.bends @ roughness + 1 - self.bends.sum(axis=1))

    def parameters(self, coefficients: Float[Array, " coefficient"], roughness: Float[Array, " 2"]) -> Parameters:
        width = len(self.constant)
        median, spread, skew, shape = jnp.split(coefficients, [width, 2 * width - 1, 3 * width - 2])
        scales = self.constant + jnp.stack([spread - skew, spread + skew]) @ self.centred.T
        return Parameters(jnp.vstack([median, scales]), shape, roughness)


class Problem(NamedTuple):
    cohort: Cohort
    outcomes: Outcomes
    weights: np.ndarray
    """With a mean of 1 over the subjects that count."""
    layout: Layout
    guess: np.ndarray
    """The free coefficients of a robust regression with normal errors of one scale."""
    steps: np.ndarray
    """Roughly their standard errors."""

    def log_likelihood(self, parameters: Parameters) -> Float[Array, ""]:
        return self.weights @ log_likelihoods(self.cohort, self.outcomes, parameters)

    def log_order(self, parameters: Parameters) -> Float[Array, ""]:
        return log_order(self.cohort, self.weights, parameters)

    def log_factors(self, parameters: Parameters) -> Float[Array, ""]:
        """All of the log-posterior but the coefficients' normal priors and the roughness's."""
        return self.log_likelihood(parameters) + self.log_order(parameters)


def make_cohort(columns: np.ndarray, latent: Latent, to_latent: np.ndarray) -> Cohort:
    """From subjects × the sampler's `columns`."""
    covariances = (latent.axes * latent.variances[:, None]) @ latent.axes.mT
    triangles = covariances[:, *np.triu_indices(len(to_latent))]
    return Cohort(np.ascontiguousarray(columns.T), np.ascontiguousarray(triangles.T), to_latent)


def make_problem(data: Standardised, tied: np.ndarray, latent: Latent, priors: Priors) -> Problem:
    """`tied` is the share of the other subjects who have each one's very outcome."""
    columns, counted = np.hstack([data.plain, data.bends]), np.count_nonzero(data.shares)
    median, residuals, scale = _robust_fit(data)
    layout = _layout(data, priors, scale)
    guess = layout.prior_means.copy()
    guess[: len(median)] = median
    steps = np.where(np.arange(len(guess)) < columns.shape[1], scale, 1) / np.sqrt(counted)
    # A tie stands for an interval as wide as would hold its share at the middle of a normal distribution.
    blur = (tied * np.sqrt(2 * np.pi) * robust_deviation(data.outcome, data.shares)) ** 2 / 12
    outcomes = Outcomes(data.outcome, blur, WILD * stats.cauchy.pdf(residuals, scale=scale))
    cohort = make_cohort(columns, latent, data.to_latent)
    return Problem(cohort, outcomes, data.shares * counted, layout, guess, steps)


def _layout(data: Standardised, priors: Priors, scale: float) -> Layout:
    constant, n_bends = data.shares @ data.plain, data.bends.shape[1]
    if constant @ constant < 1 - 1e-8:
        raise InputError(
            "The density model needs an intercept, as that is what differs most between quantiles. "
            "Take the 0 or the -1 out of the formula."
        )
    centred = linalg.block_diag(linalg.null_space(constant[None]), np.eye(n_bends))
    n_plain = len(constant)
    of_median = np.repeat([priors.coefficients, 1.0], [n_plain, n_bends])
    of_spread = np.repeat([priors.spread, 1.0], [n_plain - 1, n_bends])
    scales = np.concatenate([of_median, of_spread, _SKEW * of_spread, [priors.scale], WAVE_PRIORS])
    means = np.zeros(len(scales))
    means[-N_WAVES] = np.log(scale)
    # Which roughness, if any, each run of coefficients is under.
    runs = [n_plain, n_bends, n_plain - 1, n_bends, n_plain - 1, n_bends, N_WAVES]
    bends = np.repeat([[0, 0], [1, 0], [0, 0], [0, 1], [0, 0], [0, 1], [0, 0]], runs, axis=0).astype(np.float64)
    roughness_priors = priors.roughness * np.array([1.0, priors.spread])
    return Layout(np.pad(constant, (0, n_bends)), centred, means, scales, bends, roughness_priors)


def _robust_fit(data: Standardised) -> tuple[np.ndarray, np.ndarray, float]:
    """Huber's regression on the plain columns: its coordinates, its residuals and their scale."""
    weights = data.shares
    for _ in range(_ROBUST_ROUNDS):
        root = np.sqrt(weights)
        coordinates = np.linalg.lstsq(root[:, None] * data.plain, root * data.outcome)[0]
        residuals = data.outcome - data.plain @ coordinates
        # Two thirds of normal residuals lie within one standard deviation.
        scale = max(np.quantile(np.abs(residuals), 0.68, weights=data.shares, method="inverted_cdf"), 1e-9)
        weights = data.shares * scale / np.maximum(np.abs(residuals), scale)
    return coordinates, residuals, float(scale)
