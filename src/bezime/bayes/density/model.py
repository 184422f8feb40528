"""The NumPyro model of all quantiles at once."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular

from bezime.bayes.density.expansion import Expansion
from bezime.bayes.density.likelihood import Parameters
from bezime.bayes.density.problem import Problem


def density_model(problem: Problem, expansion: Expansion) -> Parameters:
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
