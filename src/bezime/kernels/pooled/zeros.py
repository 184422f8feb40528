"""The zeros in the pooled model: each counts as an observation by its probability of being valid."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.arithmetic import divide
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.zero_inflation import CEILING, CURVE_FLOOR, maximise_poisson


def valid_epochs(
    bins: Bins, basis: Float[Array, "bin basis"], population: Population, state: State
) -> Float[Array, "subject day bin"]:
    """The epochs that are surely valid, and each zero's probability of being so."""
    if bins.zeros is None or state.zero_inflation is None:
        return bins.epochs.astype(float)
    rates = zero_rates(basis, population, state.coefficients).reshape(len(bins.zeros), *bins.zeros.shape[2:])
    valid = (1 - state.zero_inflation[..., None]) * jnp.exp(-rates)
    probability = jnp.where(population.bouts, 0.0, valid / (state.zero_inflation[..., None] + valid))
    return bins.epochs + (bins.zeros * probability[:, None]).reshape(bins.epochs.shape)


def zero_rates(
    basis: Float[Array, "bin basis"], population: Population, coefficients: Float[Array, "subject basis"]
) -> Float[Array, "subject bin"]:
    """Minus the logarithm of a valid epoch's chance of zero: the negative binomial's, or at least the Poisson's."""
    variation, shares = population.variation, population.shares
    excess = jnp.maximum(divide(shares @ variation.noise, shares @ basis @ variation.mean) - 1, 1e-9)
    rates = jnp.clip(coefficients @ basis.T * jnp.log1p(excess) / excess, CURVE_FLOOR, 200.0)
    return jnp.where(population.bouts, 200.0, rates)


def share_of_zeros(bins: Bins) -> Float[Array, "subject segment"] | None:
    """Where the zero-inflation starts."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    return jnp.minimum(divide(zeros.sum(axis=2), observations), CEILING)


def update_zero_inflation(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    population: Population,
    coefficients: Float[Array, "subject basis"],
    last: Float[Array, "subject segment"] | None,
) -> Float[Array, "subject segment"] | None:
    """The maximum of the likelihood, given the subjects' curves, as in step 3 of the paper's algorithm."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    rates = zero_rates(basis, population, coefficients).reshape(zeros.shape)
    return maximise_poisson(zeros, observations, rates, last)


def _zero_counts(
    zeros: Array, others: Array
) -> tuple[Float[Array, "subject segment part"], Float[Array, "subject segment"]]:
    zeros = zeros.sum(axis=1, dtype=float)
    return zeros, (zeros + others.sum(axis=1, dtype=float).reshape(zeros.shape)).sum(axis=2)
