"""The NumPyro model of one quantile. Each quantile has its own: a shared one would count the outcome several times."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array

from bezime.bayes.laplace.likelihood import Parameters, log_likelihoods
from bezime.bayes.laplace.problem import Problem


def quantile_model(model: str, problem: Problem) -> Parameters:
    subjects, (coefficient_prior, roughness_prior, scale_prior) = problem.weights.sum(), problem.priors
    error = 1 / jnp.sqrt(subjects)

    roughness = numpyro.sample("roughness", dist.HalfNormal(roughness_prior))
    plain = _coefficients("plain", coefficient_prior, problem.plain_guess, problem.information)
    bends = _coefficients("bends", roughness, problem.bends_guess, problem.information * problem.bends_size)
    scale = problem.scale_guess * jnp.exp(_normal("log_scale", 0.0, scale_prior, 0.0, error))

    no_shift = jnp.zeros(len(problem.latent.root))
    if model == "joint":
        cohort = (
            _normal("curve_shift", 0.0, 5.0, no_shift, error),
            jnp.exp(_normal("log_curve_spread", 0.0, 1.0, 0.0, error / 3)),
            _normal("angle_mean", jnp.pi / 4, 1.0, problem.angle_mean, 2 * problem.angle_spread * error),
            problem.angle_spread * jnp.exp(_normal("log_angle_spread", 0.0, 1.0, 0 * problem.angle_spread, error)),
        )
    else:
        cohort = (no_shift, jnp.array(1.0), problem.angle_mean, problem.angle_spread)
    parameters = Parameters(jnp.concatenate([plain, bends]), scale, roughness, *cohort)
    numpyro.factor("subjects", log_likelihoods(model, problem, parameters)[1].sum())
    return parameters


def _coefficients(name: str, prior_scale: Array, guess: Array, information: Array) -> Array:
    """Normal(0, prior_scale), sampled around where a normal likelihood would put it at this very prior scale.

    That is non-centred where the data are weak and centred where they are strong, so there is no funnel either way.
    """
    variance = 1 / (information + 1 / prior_scale**2)
    return _normal(name, 0.0, prior_scale, variance * information * guess, jnp.sqrt(variance))


def _normal(name: str, mean: ArrayLike, scale: ArrayLike, centre: ArrayLike, width: ArrayLike) -> Array:
    """Exactly Normal(mean, scale), but the sampler moves in steps of `width` from `centre`."""
    return centre + width * numpyro.sample(name, dist.Normal((mean - centre) / width, scale / width))
