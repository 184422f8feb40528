"""The density model's data and priors, and how one vector of free coefficients makes its parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from bezime.bayes.coordinates import Standardised
from bezime.bayes.density import likelihood
from bezime.bayes.density.likelihood import WILD, DensityParameters, Outcomes, Predictors
from bezime.bayes.density.shape import N_WAVES, WAVE_PRIORS
from bezime.bayes.measurement import LatentCurves
from bezime.bayes.priors import Priors
from bezime.data.subjects.survey import robust_deviation
from bezime.errors import InputError
from bezime.inference.study import StudyData
from bezime.runtime import run, take

# The two scales may differ from their mean by this share of what that mean may differ from one.
_SKEW = 0.5
_ROBUST_ROUNDS = 15
# Each 1% of the subjects' scales that is negative makes the parameters e times less likely.
_STRENGTH = 100
# The penalty sets in gradually, over this share of the usual scale, so that the prior is smooth even for a subject
# whose curve is known exactly.
_EDGE = 0.1
_WARMUP, _STEPS_A_DRAW = 20, 20


class CoefficientLayout(NamedTuple):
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

    def parameters(
        self, coefficients: Float[Array, " coefficient"], roughness: Float[Array, " 2"]
    ) -> DensityParameters:
        width = len(self.constant)
        median, spread, skew, shape = jnp.split(coefficients, [width, 2 * width - 1, 3 * width - 2])
        scales = self.constant + jnp.stack([spread - skew, spread + skew]) @ self.centred.T
        return DensityParameters(jnp.vstack([median, scales]), shape, roughness)


class DensityData(NamedTuple):
    cohort: Predictors
    outcomes: Outcomes
    weights: np.ndarray
    """With a mean of 1 over the subjects that count."""
    layout: CoefficientLayout
    guess: np.ndarray
    """The free coefficients of a robust regression with normal errors of one scale."""
    steps: np.ndarray
    """Roughly their standard errors."""

    def log_likelihood(self, parameters: DensityParameters) -> Float[Array, ""]:
        return self.weights @ likelihood.log_likelihoods(self.cohort, self.outcomes, parameters)

    def log_order(self, parameters: DensityParameters) -> Float[Array, ""]:
        return log_order(self.cohort, self.weights, parameters)

    def log_factors(self, parameters: DensityParameters) -> Float[Array, ""]:
        """All of the log-posterior but the coefficients' normal priors and the roughness's."""
        return self.log_likelihood(parameters) + self.log_order(parameters)


def predictors_of(columns: np.ndarray, latent: LatentCurves, to_latent: np.ndarray) -> Predictors:
    """From subjects × the sampler's `columns`."""
    covariances = (latent.axes * latent.variances[:, None]) @ latent.axes.mT
    triangles = covariances[:, *np.triu_indices(len(to_latent))]
    return Predictors(np.ascontiguousarray(columns.T), np.ascontiguousarray(triangles.T), to_latent)


def density_data(data: Standardised, tied: np.ndarray, latent: LatentCurves, priors: Priors) -> DensityData:
    """`tied` is the share of the other subjects who have each one's very outcome."""
    columns, counted = np.hstack([data.plain, data.bends]), np.count_nonzero(data.shares)
    median, residuals, scale = _robust_fit(data)
    layout = _layout(data, priors, scale)
    guess = layout.prior_means.copy()
    guess[: len(median)] = median
    steps = np.where(np.arange(len(guess)) < columns.shape[1], scale, 1) / np.sqrt(counted)
    # A tie stands for an interval as wide as would hold its share at the middle of a normal distribution.
    blur = (tied * np.sqrt(2 * np.pi) * robust_deviation(data.outcome, data.shares)) ** 2 / 12
    outcomes = Outcomes(data.outcome, blur, WILD * scale / (np.pi * (scale**2 + residuals**2)))
    cohort = predictors_of(columns, latent, data.to_latent)
    return DensityData(cohort, outcomes, data.shares * counted, layout, guess, steps)


def _layout(data: Standardised, priors: Priors, scale: float) -> CoefficientLayout:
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
    return CoefficientLayout(np.pad(constant, (0, n_bends)), centred, means, scales, bends, roughness_priors)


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


def log_order(cohort: Predictors, weights: Float[Array, " subject"], parameters: DensityParameters) -> Float[Array, ""]:
    """The prior's preference for quantiles that are in order for the whole cohort.

    The likelihood cannot tell a scale from its negative. So without this, a small study has a second mode, in which
    many subjects' quantiles are upside down. It does not grow with the cohort, so data outweigh it.
    """
    parts = likelihood.subjects_parts(cohort, parameters)
    scores = parts.means[1:] * jax.lax.rsqrt(parts.variances[1:] + _EDGE**2)
    # The logistic function of 1.7 z is within 0.01 of Φ(z), and much quicker.
    chances_negative = jax.nn.sigmoid(-1.7 * scores).mean(axis=0)
    return -_STRENGTH * jnp.average(chances_negative, weights=weights)


def tied_shares(study: StudyData) -> np.ndarray:
    """For each subject, the weighted share of the cohort, themselves aside, that has their very outcome."""
    shares = study.survey.shares
    which = np.unique_inverse(study.response).inverse_indices
    return np.bincount(which, shares)[which] - shares


def draw_ordered_prior(problem: DensityData, number: int, generator: np.random.Generator) -> DensityParameters:
    """The preference for order rules out drawing each site in turn, so the scales come from a Metropolis chain."""
    shape, size = (_WARMUP + number, _STEPS_A_DRAW), 2 + len(problem.guess)
    # Favour small angles in the proposals: with many covariates few large ones are accepted.
    angles = np.pi / 2 * generator.random(shape) ** 2
    noises, thresholds = generator.standard_normal((*shape, size)), -generator.exponential(size=shape)
    return take(run(_chain, problem, noises, angles, thresholds), slice(_WARMUP, None))


def _parameters(layout: CoefficientLayout, standard: Float[Array, " size"]) -> DensityParameters:
    """Standard normal values give the prior without its preference for order."""
    roughness = jnp.abs(standard[:2]) * layout.roughness_priors
    return layout.parameters(layout.prior_means + layout.scales(roughness) * standard[2:], roughness)


@jax.jit
def _chain(
    problem: DensityData,
    noises: Float[Array, "draw step size"],
    angles: Float[Array, "draw step"],
    thresholds: Float[Array, "draw step"],
) -> DensityParameters:
    # The other coefficients have no part in the order, so their draws are independent.
    width, places = len(problem.layout.constant), np.arange(noises.shape[2]) - 2
    of_scales = (places == -1) | ((width <= places) & (places < 3 * width - 2))

    def step(state: tuple[Array, Array], random: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], None]:
        (standard, log_order), (noise, angle, threshold) = state, random
        # A preconditioned Crank-Nicolson proposal. It leaves the standard normal prior invariant, so acceptance depends
        # only on `log_order`.
        turned = jnp.cos(angle) * standard + jnp.sin(angle) * noise
        proposed = problem.log_order(_parameters(problem.layout, turned))
        accepted = proposed - log_order > threshold
        return (jnp.where(accepted, turned, standard), jnp.where(accepted, proposed, log_order)), None

    def draw(
        state: tuple[Array, Array], randoms: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Array], DensityParameters]:
        state, _ = jax.lax.scan(step, state, randoms)
        return state, _parameters(problem.layout, jnp.where(of_scales, state[0], randoms[0][0]))

    return jax.lax.scan(draw, (jnp.zeros(noises.shape[2]), jnp.array(-jnp.inf)), (noises, angles, thresholds))[1]
