"""The three NumPyro models, and the table of them by name."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike
from jaxtyping import Array
from numpy.random import Generator

from bezime.bayes.density.draws import DensityDraws
from bezime.bayes.density.expansion import QuadraticApproximation
from bezime.bayes.density.likelihood import DensityParameters
from bezime.bayes.density.problem import DensityData, draw_ordered_prior
from bezime.bayes.draws import Draws
from bezime.bayes.laplace import likelihood
from bezime.bayes.laplace.draws import JointDraws, ModularDraws
from bezime.bayes.laplace.likelihood import LaplaceData, LaplaceParameters
from bezime.runtime import run


def modular_model(problem: LaplaceData) -> LaplaceParameters:
    """Of one quantile. Each has a model of its own: a shared one would count the outcome several times."""
    parameters = _regression(problem)
    numpyro.factor("subjects", likelihood.modular_log_likelihoods(problem, parameters)[1].sum())
    return parameters


def joint_model(problem: LaplaceData) -> LaplaceParameters:
    """The same, with the cohort's distribution of curves and of zero-inflation sampled too."""
    parameters, error = _regression(problem), 1 / jnp.sqrt(problem.weights.sum())
    parameters = parameters._replace(
        curve_shift=_normal("curve_shift", 0.0, 5.0, parameters.curve_shift, error),
        curve_spread=jnp.exp(_normal("log_curve_spread", 0.0, 1.0, 0.0, error / 3)),
        angle_mean=_normal("angle_mean", jnp.pi / 4, 1.0, problem.angle_mean, 2 * problem.angle_spread * error),
        angle_spread=problem.angle_spread
        * jnp.exp(_normal("log_angle_spread", 0.0, 1.0, 0 * problem.angle_spread, error)),
    )
    numpyro.factor("subjects", likelihood.joint_log_likelihoods(problem, parameters)[1].sum())
    return parameters


def _regression(problem: LaplaceData) -> LaplaceParameters:
    """Sample the regression's parameters. The cohort's distribution is left as stage one found it."""
    (coefficient_prior, roughness_prior, scale_prior), error = problem.priors, 1 / jnp.sqrt(problem.weights.sum())
    roughness = numpyro.sample("roughness", dist.HalfNormal(roughness_prior))
    plain = _coefficients("plain", coefficient_prior, problem.plain_guess, problem.information)
    bends = _coefficients("bends", roughness, problem.bends_guess, problem.information * problem.bends_size)
    scale = problem.scale_guess * jnp.exp(_normal("log_scale", 0.0, scale_prior, 0.0, error))
    cohort = jnp.zeros(len(problem.latent.root)), jnp.array(1.0), problem.angle_mean, problem.angle_spread
    return LaplaceParameters(jnp.concatenate([plain, bends]), scale, roughness, *cohort)


def _coefficients(name: str, prior_scale: Array, guess: Array, information: Array) -> Array:
    """Normal(0, prior_scale), sampled around where a normal likelihood would put it at this very prior scale.

    That is non-centred where the data are weak and centred where they are strong, so there is no funnel either way.
    """
    variance = 1 / (information + 1 / prior_scale**2)
    return _normal(name, 0.0, prior_scale, variance * information * guess, jnp.sqrt(variance))


def _normal(name: str, mean: ArrayLike, scale: ArrayLike, centre: ArrayLike, width: ArrayLike) -> Array:
    """Exactly Normal(mean, scale), but the sampler moves in steps of `width` from `centre`."""
    return centre + width * numpyro.sample(name, dist.Normal((mean - centre) / width, scale / width))


def density_model(problem: DensityData, expansion: QuadraticApproximation) -> DensityParameters:
    """The sampler moves in the coordinates that would be standard normal, at this very roughness, were the `expansion`
    exact. That is non-centred where the data are weak and centred where they are strong, so there is no funnel."""
    layout = problem.layout
    roughness = numpyro.sample("roughness", dist.HalfNormal(layout.roughness_priors))
    scales = layout.scales(roughness)
    whitened = numpyro.sample("whitened", dist.Normal(jnp.zeros(len(scales))).mask(False))

    # Each coefficient over its prior's scale, which keeps the matrix well conditioned at any roughness.
    root = jnp.linalg.cholesky(scales[:, None] * expansion.information * scales + jnp.eye(len(scales)))
    pull = solve_triangular(root, scales * expansion.linear + layout.prior_means / scales, lower=True)
    standard = solve_triangular(root, pull + whitened, lower=True, trans=1)
    log_jacobian = -jnp.log(jnp.diag(root)).sum()
    numpyro.factor("prior", dist.Normal(layout.prior_means / scales).log_prob(standard).sum() + log_jacobian)

    parameters = layout.parameters(scales * standard, roughness)
    numpyro.factor("subjects", problem.log_factors(parameters))
    return parameters


def _draw_each_site(problem: LaplaceData, number: int, generator: Generator, model: Callable[..., Any]) -> Any:
    """Draws of the parameters, for a model whose sites are its whole prior."""
    return run(_prior_draws, model, problem, generator.integers(2**32, size=(number, 2), dtype=np.uint32))


@partial(jax.jit, static_argnums=0)
def _prior_draws(model: Callable[..., Any], problem: LaplaceData, keys: jax.Array) -> Any:
    # `lax.map` rather than `vmap`, because a batch of Cholesky factorisations can deadlock.
    return jax.lax.map(lambda key: numpyro.handlers.seed(model, key_of(key))(problem), keys)


def key_of(bits: jax.Array) -> jax.Array:
    return jax.random.wrap_key_data(bits, impl="threefry2x32")


class BayesianModel(NamedTuple):
    draws: type[Draws]
    numpyro_model: Callable[..., Any]
    draw_prior: Callable[[Any, int, Generator], Any]
    """So many draws of the parameters, from a run's `Draws.problem`."""
    quarter_turns: bool = False
    """See `chains.Tuning`."""


MODELS = {
    "modular": BayesianModel(ModularDraws, modular_model, partial(_draw_each_site, model=modular_model)),
    "joint": BayesianModel(JointDraws, joint_model, partial(_draw_each_site, model=joint_model)),
    "density": BayesianModel(DensityDraws, density_model, draw_ordered_prior, quarter_turns=True),
}
