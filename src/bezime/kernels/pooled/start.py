"""Where the pooled method's EM algorithm starts."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import Variation, prior_mean
from bezime.kernels.pooled.zeros import share_of_zeros

# Simulated counts have a dispersion near 1, and real steps near 100. Past this one, movement comes in bouts, and the
# shape of the positive counts says nothing of how many zeros are valid.
BOUTS = 10.0
_PRIOR_PAIRS = 100


def initial_population(
    bins: Bins, constant: Float[Array, " basis"], multiplicity: Float[Array, " subject"], counts: bool
) -> Population:
    """A level curve, wide covariances, and the noise that the differences between neighbouring bins suggest.

    `constant` has the coefficients of the curve that is 1 throughout. `counts` is False for a continuous measure.
    """

    def by_bin(values: Array) -> Array:
        return multiplicity @ values.sum(axis=1)

    totals, epochs = bins.totals, bins.epochs.astype(float)
    shares, means = by_bin(epochs) / by_bin(epochs).sum(), divide(totals, epochs)
    level = by_bin(totals).sum() / by_bin(epochs).sum()
    scale = by_bin(epochs * (means - level) ** 2).sum() / by_bin(epochs).sum() + 1e-6 * level**2

    # Two neighbouring bins have nearly the same mean, so their squared difference is noise times (1/n₁ + 1/n₂).
    pairs = divide(epochs[..., 1:] * epochs[..., :-1], epochs[..., 1:] + epochs[..., :-1])
    squares, number = (jnp.convolve(by_bin(it), jnp.ones(2)) for it in (pairs * jnp.diff(means) ** 2, pairs > 0))
    overall = divide(squares.sum(), number.sum(), scale) + 1e-3 * scale
    # Only its size is estimated later. Hours in which the cohort hardly moves must not be taken for free of noise.
    noise = jnp.maximum((squares + _PRIOR_PAIRS * overall) / (number + _PRIOR_PAIRS), 0.02 * overall)

    root = jnp.sqrt(scale) * jnp.eye(len(constant))
    slopes = jnp.zeros((bins.covariates.shape[1], len(constant)))
    variation = Variation(level * constant, slopes, root, root / 3, noise, level * constant, scale)
    return Population(variation, shares, bouts=(overall > BOUTS * level) | (not counts), amounts=(totals >= 0).all())


def initial_state(bins: Bins, population: Population) -> State:
    """Everyone has the curve that is expected of them, and every zero is structural."""
    return State(prior_mean(bins.covariates, population.variation), share_of_zeros(bins))
