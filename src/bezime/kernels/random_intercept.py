"""Random-intercept models by REML, one for each column, all at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.arithmetic import divide

# Reached only when a subject's days are identical, where the true ratio is infinite.
LARGEST_RATIO = 1e10
_MOST_STEPS = 100


class Replicates(NamedTuple):
    """All that a random-intercept model needs to know of each subject's days."""

    days: Float[Array, "subject column"]
    weight: Float[Array, "subject column"]
    """The days' total weight, which is their number when every day is whole."""
    mean: Float[Array, "subject column"]
    within: Float[Array, "subject column"]
    """The weighted sum of squares about the subject's mean."""


class VarianceComponents(NamedTuple):
    mean: Float[Array, " column"]
    ratio: Float[Array, " column"]
    """The variance between subjects over the variance between one subject's days."""
    converged: Bool[Array, " column"]
    steps: Int[Array, ""]


def replicates(values: Float[Array, "subject day column"], weights: Float[Array, "subject day column"]) -> Replicates:
    weight = weights.sum(axis=1)
    mean = divide((weights * values).sum(axis=1), weight)
    within = (weights * (values - mean[:, None]) ** 2).sum(axis=1)
    return Replicates((weights > 0).sum(axis=1).astype(float), weight, mean, within)


def reliability(
    ratio: Float[Array, " column"], weight: Float[Array, "subject column"]
) -> Float[Array, "subject column"]:
    """The share of a subject's distance from the grand mean that the BLUP keeps."""
    return ratio * weight / (1 + ratio * weight)


def reml(data: Replicates, multiplicity: Float[Array, " subject"]) -> VarianceComponents:
    """Estimate the grand mean and the variance ratio, counting each subject `multiplicity` times."""

    def total(terms: Array) -> Array:
        return multiplicity @ terms

    dof, within = total(data.days) - 1, total(data.within)

    def fit_mean(ratio: Array) -> tuple[Array, Array]:
        precision = data.weight / (1 + ratio * data.weight)
        return divide(total(precision * data.mean), total(precision)), precision

    def excess(ratio: Array) -> Array:
        # Zero where the REML score is, and linear in the ratio when days are equal: then the first Newton step
        # is the closed-form ANOVA estimate, and otherwise it is close.
        mean, precision = fit_mean(ratio)
        squares = precision * (data.mean - mean) ** 2
        trace = total(precision) - divide(total(precision**2), total(precision))
        return divide((within + total(squares)) * trace, dof * total(precision * squares), 2.0) - 1

    # Without a repeated day or a second subject the two variances cannot be told apart.
    subjects = total((data.days > 0).astype(float))
    identified = (dof + 1 - subjects > 1e-9) & (subjects > 1 + 1e-9)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        ratio, low, high, settled, steps = state
        value, slope = jax.jvp(excess, (ratio,), (jnp.ones_like(ratio),))
        low, high = jnp.where(value < 0, ratio, low), jnp.where(value < 0, high, ratio)
        newton = jnp.minimum(ratio - divide(value, slope, jnp.inf), LARGEST_RATIO)
        halved = jnp.expm1((jnp.log1p(low) + jnp.log1p(high)) / 2)
        proposal = jnp.where((newton >= low) & (newton <= high), newton, halved)
        arrived = jnp.abs(proposal - ratio) <= 1e-9 * (proposal + 1e-6)
        return jnp.where(settled, ratio, proposal), low, high, settled | arrived, steps + 1

    zero = jnp.zeros_like(within)
    ratio, _, _, settled, steps = jax.lax.while_loop(
        lambda state: ~state[3].all() & (state[4] < _MOST_STEPS),
        step,
        (zero, zero, zero + LARGEST_RATIO, ~identified, jnp.array(0)),
    )
    return VarianceComponents(fit_mean(ratio)[0], ratio, settled, steps)
