"""The zero-inflated Poisson likelihood, maximised over the probability of a structural zero."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Real

from bezime.kernels.arithmetic import divide, sums

CEILING = 1 - 1e-6
CURVE_FLOOR = 1e-8
# exp(-200) is zero to the likelihood, yet its inverse cube is still finite.
CURVE_CAP = 200.0
_MOST_STEPS = 100


def maximise_poisson(
    zeros: Real[Array, "subject segment slot"],
    observations: Real[Array, "subject segment"],
    curves: Float[Array, "subject segment slot"],
    start: Float[Array, "subject segment"],
) -> Float[Array, "subject segment"]:
    """Algorithm 1, step 3: the exact maximiser on [0, CEILING], given how many days were zero at each time.

    The likelihood equation says that the zeros, each divided by its probability, add up to the number of
    observations. The reciprocal of that sum is increasing and concave in the zero-inflation, and linear for a flat
    curve, so Newton's method on it converges from any start. Near the root Halley's correction is added, and two steps
    are then usual. A segment given no `observations` gets zero.
    """
    by_chance = jnp.exp(-jnp.clip(curves, CURVE_FLOOR, CURVE_CAP))

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        current, _, steps = state
        inverse = 1 / (current[..., None] + (1 - current[..., None]) * by_chance)
        # The derivatives have powers of (1 − by_chance) × inverse, written so that only `by_chance` is kept.
        terms, excess = zeros * inverse, inverse - 1
        expected, slope, bend = sums((terms, terms * excess, terms * excess**2), axis=2)
        newton = divide(expected * (divide(expected, observations) - 1), slope, -jnp.inf)
        correction = newton * (divide(bend, slope) - divide(slope, expected))
        halley = newton / jnp.where(jnp.abs(correction) < 0.5, 1 - correction, 1)
        updated = jnp.clip(current + (1 - current) * halley, 0, CEILING) * (observations > 0)
        # Convergence is cubic, so a relative step of 5e-4 leaves a relative error of 1e-10.
        return updated, (jnp.abs(updated - current) <= 5e-4 * updated).all(), steps + 1

    first = (start, jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda state: ~state[1] & (state[2] < _MOST_STEPS), step, first)[0]
