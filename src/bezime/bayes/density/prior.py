"""Draws from the density model's prior, whose preference for order rules out drawing each site in turn."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bezime.bayes.density.likelihood import Parameters
from bezime.bayes.density.problem import Layout, Problem
from bezime.runtime import run, take

_WARMUP, _STEPS_A_DRAW = 20, 20


def draw_ordered_prior(problem: Problem, number: int, generator: np.random.Generator) -> Parameters:
    """The scales come from a Metropolis chain. The rest have no part in the order, so their draws are independent."""
    shape, size = (_WARMUP + number, _STEPS_A_DRAW), 2 + len(problem.guess)
    # Favour small angles in the proposals: with many covariates few large ones are accepted.
    angles = np.pi / 2 * generator.random(shape) ** 2
    noises, thresholds = generator.standard_normal((*shape, size)), -generator.exponential(size=shape)
    return take(run(_chain, problem, noises, angles, thresholds), slice(_WARMUP, None))


def _parameters(layout: Layout, standard: Float[Array, " size"]) -> Parameters:
    """Standard normal values give the prior without its preference for order."""
    roughness = jnp.abs(standard[:2]) * layout.roughness_priors
    return layout.parameters(layout.prior_means + layout.scales(roughness) * standard[2:], roughness)


@jax.jit
def _chain(
    problem: Problem,
    noises: Float[Array, "draw step size"],
    angles: Float[Array, "draw step"],
    thresholds: Float[Array, "draw step"],
) -> Parameters:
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

    def draw(state: tuple[Array, Array], randoms: tuple[Array, Array, Array]) -> tuple[tuple[Array, Array], Parameters]:
        state, _ = jax.lax.scan(step, state, randoms)
        return state, _parameters(problem.layout, jnp.where(of_scales, state[0], randoms[0][0]))

    return jax.lax.scan(draw, (jnp.zeros(noises.shape[2]), jnp.array(-jnp.inf)), (noises, angles, thresholds))[1]
