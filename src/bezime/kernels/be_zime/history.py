"""The cohort's parameters in each round of Algorithm 1, kept so that new subjects can be taken through the same."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bezime.kernels.random_intercept import Components


class History(NamedTuple):
    mean: Float[Array, "round basis"]
    ratio: Float[Array, "round basis"]
    """The mixed models' intercepts and variance ratios."""
    fill_ratio: Float[Array, " round"]
    """Kept even if the cohort has no gaps, since new subjects may."""


def empty(rounds: int, n_basis: int) -> History:
    return History(jnp.zeros((rounds, n_basis)), jnp.zeros((rounds, n_basis)), jnp.zeros(rounds))


def record(history: History, index: Int[Array, ""], models: Components, fill_ratio: Float[Array, ""]) -> History:
    return History(
        history.mean.at[index].set(models.mean),
        history.ratio.at[index].set(models.ratio),
        history.fill_ratio.at[index].set(fill_ratio),
    )
