"""The zeros in the pooled model: each counts as an observation by its probability of being valid."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy import ndarray

from bezime.kernels.pooled.state import Bins, Model, State
from bezime.kernels.zero_inflation import CEILING, maximise_poisson


def valid_epochs(bins: Bins, model: Model, state: State) -> Float[Array, "subject day bin"]:
    """The epochs that are surely valid, and each zero's probability of being so."""
    if bins.zeros is None or state.zero_inflation is None:
        return bins.epochs.astype(float)
    rates = model.zero_rates(state.coefficients).reshape(len(bins.zeros), *bins.zeros.shape[2:])
    valid = (1 - state.zero_inflation[..., None]) * jnp.exp(-rates)
    probability = jnp.where(model.bouts, 0.0, valid / (state.zero_inflation[..., None] + valid))
    return bins.epochs + (bins.zeros * probability[:, None]).reshape(bins.epochs.shape)


def share_of_zeros(bins: Bins) -> Float[ndarray, "subject segment"] | None:
    """In NumPy: where the zero-inflation starts."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    return np.minimum(zeros.sum(axis=2) / np.maximum(observations, 1), CEILING)


def update_zero_inflation(
    bins: Bins, model: Model, coefficients: Float[Array, "subject basis"], last: Float[Array, "subject segment"] | None
) -> Float[Array, "subject segment"] | None:
    """The maximum of the likelihood, given the subjects' curves, as in step 3 of the paper's algorithm."""
    if bins.zeros is None:
        return None
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    return maximise_poisson(zeros, observations, model.zero_rates(coefficients).reshape(zeros.shape), last)


def _zero_counts(zeros: Array | ndarray, others: Array | ndarray) -> tuple[Array | ndarray, Array | ndarray]:
    """The zeros in each subject's segments × parts, and all the observations in each segment."""
    zeros = zeros.sum(axis=1, dtype=float)
    return zeros, (zeros + others.sum(axis=1, dtype=float).reshape(zeros.shape)).sum(axis=2)
