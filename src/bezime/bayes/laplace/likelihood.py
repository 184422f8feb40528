"""Each subject's log-likelihood, with their curve and zero-inflation integrated out. Plain JAX, without NumPyro."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from bezime.bayes.laplace.problem import Problem
from bezime.bayes.measurement import Belief, angle_belief, update
from bezime.kernels.asymmetric_laplace import log_density, sides


class Parameters(NamedTuple):
    coordinates: Float[Array, " column"]
    scale: Float[Array, ""]
    """Of the asymmetric Laplace error."""
    roughness: Float[Array, ""]
    curve_shift: Float[Array, " basis"]
    curve_spread: Float[Array, ""]
    """The mean and the standard deviation, in the cohort, of the standardised spline coefficients."""
    angle_mean: Float[Array, " segment"]
    angle_spread: Float[Array, " segment"]


def curve_belief(problem: Problem, parameters: Parameters) -> Belief:
    """Along each subject's own axes."""
    latent, factor = problem.latent, problem.latent.factor[:, None]
    mean, spread = _along_axes(problem, parameters.curve_shift), parameters.curve_spread * jnp.sqrt(factor)
    return update(mean, spread, latent.precision / factor, latent.linear / factor)


def outcome_terms(problem: Problem, parameters: Parameters, curves: Belief) -> tuple[Array, Array, Array]:
    """Each subject's residual, the outcome's slopes along their axes, and the deviation that their curve adds."""
    slopes = _along_axes(problem, problem.to_latent @ parameters.coordinates)
    moved = (slopes * (curves.mean - problem.latent.along_axes)).sum(axis=1)
    return _residuals(problem, parameters) - moved, slopes, jnp.sqrt((slopes**2 * curves.variance).sum(axis=1) + 1e-16)


def log_likelihoods(model: str, problem: Problem, parameters: Parameters) -> tuple[Array, Array]:
    """For each subject: that of the outcome given the counts, unweighted, and the subject's whole term."""
    if model == "modular":
        outcome = log_density(_residuals(problem, parameters), parameters.scale, problem.quantile)
        return outcome, problem.weights * outcome
    curves = curve_belief(problem, parameters)
    residuals, _, deviation = outcome_terms(problem, parameters, curves)
    outcome = logsumexp(sides(residuals, deviation, parameters.scale, problem.quantile), axis=0)
    angles = angle_belief(problem.latent, parameters.angle_mean, parameters.angle_spread)
    return outcome, problem.weights * outcome + curves.evidence + angles.evidence


all_log_likelihoods = jax.jit(jax.vmap(log_likelihoods, (None, None, 0)), static_argnums=0)


def _along_axes(problem: Problem, vector: Float[Array, " basis"]) -> Float[Array, "subject axis"]:
    return (vector @ problem.to_axes).reshape(-1, len(vector))


def _residuals(problem: Problem, parameters: Parameters) -> Float[Array, " subject"]:
    plain, bends = jnp.split(parameters.coordinates, [problem.plain.shape[1]])
    return problem.outcome - problem.plain @ plain - problem.bends @ bends
