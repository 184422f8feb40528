"""One quantile's data, and each subject's log-likelihood with their curve and zero-inflation integrated out."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from jaxtyping import Array, Float

from bezime.bayes.coordinates import Standardised
from bezime.bayes.measurement import LatentCurves, NormalPosterior, angle_posterior, update
from bezime.bayes.priors import Priors


class LaplaceData(NamedTuple):
    """One quantile's regression, with guesses by least squares. See `Standardised` for the fields that it has too."""

    outcome: np.ndarray
    weights: np.ndarray
    """With a mean of 1 over the subjects that count."""
    quantile: np.ndarray
    plain: np.ndarray
    bends: np.ndarray
    plain_guess: np.ndarray
    bends_guess: np.ndarray
    bends_size: np.ndarray
    """Each column's mean square. They add up to 1."""
    scale_guess: np.ndarray
    information: np.ndarray
    """A guess at the likelihood's precision for a column of mean square 1."""
    priors: np.ndarray
    to_latent: np.ndarray
    to_axes: np.ndarray
    """`latent.axes` as basis × (subject and axis), in which order no gradient has to transpose it."""
    latent: LatentCurves
    angle_mean: np.ndarray
    angle_spread: np.ndarray


def laplace_data(data: Standardised, latent: LatentCurves, quantile: float, priors: Priors) -> LaplaceData:
    outcome, shares, plain, bends, to_latent = data
    sizes, counted = np.maximum(shares @ bends**2, 1e-14), np.count_nonzero(shares)
    plain_guess, bends_guess = (shares * outcome) @ plain, (shares * outcome) @ bends / sizes
    residuals = outcome - plain @ plain_guess - bends @ bends_guess
    shift = np.quantile(residuals, quantile, weights=shares, method="inverted_cdf")
    loss = shares @ ((residuals - shift) * (quantile - (residuals < shift)))
    return LaplaceData(
        outcome,
        shares * counted,
        np.asarray(quantile),
        plain,
        bends,
        plain_guess + shift * shares @ plain,
        bends_guess,
        sizes,
        np.maximum(loss, 1e-9),
        counted / np.maximum(shares @ residuals**2, 1e-18),
        np.array([priors.coefficients, priors.roughness, priors.scale], np.float64),
        to_latent,
        latent.axes.swapaxes(0, 1).reshape(len(latent.root), -1),
        latent,
        *latent.angle_moments,
    )


class LaplaceParameters(NamedTuple):
    coordinates: Float[Array, " column"]
    scale: Float[Array, ""]
    """Of the asymmetric Laplace error."""
    roughness: Float[Array, ""]
    curve_shift: Float[Array, " basis"]
    curve_spread: Float[Array, ""]
    """The mean and the standard deviation, in the cohort, of the standardised spline coefficients."""
    angle_mean: Float[Array, " segment"]
    angle_spread: Float[Array, " segment"]


def curve_posterior(problem: LaplaceData, parameters: LaplaceParameters) -> NormalPosterior:
    """Along each subject's own axes."""
    latent, factor = problem.latent, problem.latent.factor[:, None]
    mean, spread = _along_axes(problem, parameters.curve_shift), parameters.curve_spread * jnp.sqrt(factor)
    return update(mean, spread, latent.precision / factor, latent.linear / factor)


def outcome_terms(
    problem: LaplaceData, parameters: LaplaceParameters, curves: NormalPosterior
) -> tuple[Array, Array, Array]:
    """Each subject's residual, the outcome's slopes along their axes, and the deviation that their curve adds."""
    slopes = _along_axes(problem, problem.to_latent @ parameters.coordinates)
    moved = (slopes * (curves.mean - problem.latent.along_axes)).sum(axis=1)
    return _residuals(problem, parameters) - moved, slopes, jnp.sqrt((slopes**2 * curves.variance).sum(axis=1) + 1e-16)


def modular_log_likelihoods(problem: LaplaceData, parameters: LaplaceParameters) -> tuple[Array, Array]:
    """For each subject: that of the outcome given the counts, unweighted, and the subject's whole term."""
    outcome = log_density(_residuals(problem, parameters), parameters.scale, problem.quantile)
    return outcome, problem.weights * outcome


def joint_log_likelihoods(problem: LaplaceData, parameters: LaplaceParameters) -> tuple[Array, Array]:
    """The same, with the curve's uncertainty in the outcome's density, and the counts' own likelihood."""
    curves = curve_posterior(problem, parameters)
    residuals, _, deviation = outcome_terms(problem, parameters, curves)
    outcome = logsumexp(sides(residuals, deviation, parameters.scale, problem.quantile), axis=0)
    angles = angle_posterior(problem.latent, parameters.angle_mean, parameters.angle_spread)
    return outcome, problem.weights * outcome + curves.evidence + angles.evidence


def _along_axes(problem: LaplaceData, vector: Float[Array, " basis"]) -> Float[Array, "subject axis"]:
    return (vector @ problem.to_axes).reshape(-1, len(vector))


def _residuals(problem: LaplaceData, parameters: LaplaceParameters) -> Float[Array, " subject"]:
    plain, bends = jnp.split(parameters.coordinates, [problem.plain.shape[1]])
    return problem.outcome - problem.plain @ plain - problem.bends @ bends


def log_density(
    residuals: Float[Array, " subject"], scale: Float[Array, ""], quantile: Float[Array, ""]
) -> Float[Array, " subject"]:
    """Of the asymmetric Laplace distribution, whose mode is a quantile."""
    return jnp.log(quantile * (1 - quantile) / scale) - residuals * (quantile - (residuals < 0)) / scale


def sides(
    residuals: Float[Array, " subject"],
    deviation: Float[Array, " subject"],
    scale: Float[Array, ""],
    quantile: Float[Array, ""],
) -> Float[Array, "2 subject"]:
    """The log density of a normal error plus a Laplace one, split by whether the latter is positive or negative."""
    rates, signs = jnp.stack([quantile, 1 - quantile])[:, None] / scale, jnp.array([[1.0], [-1.0]])
    tails = log_ndtr(signs * residuals / deviation - rates * deviation)
    return jnp.log(quantile * (1 - quantile) / scale) + rates * (rates * deviation**2 / 2 - signs * residuals) + tails
