"""Algorithm 1's input, and the record of its rounds that new subjects are taken through."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt

from bezime.kernels.random_intercept import VarianceComponents


class DayScores(NamedTuple):
    """The inner products of each day's counts W_ij(t) with the basis functions φ_k(t)."""

    partial: Float[Array, "subject day segment basis"]
    """∫ W_ij(t) φ_k(t) dt over each segment alone, and over the times that were observed."""
    share: Float[Array, "subject day basis"]
    """How much of each score the day observed, measured by the variance that it carries: 1 for a whole day."""
    coverage: Float[Array, "subject day basis basis"] | None
    """From a curve's scores to those of its observed part. None when each day is whole or absent."""


class DayData(NamedTuple):
    days: DayScores
    zeros: UInt[Array, "subject segment slot"]
    """At each time, on how many days the count was zero."""
    observations: Int[Array, "subject segment"]
    """How many counts there are, over all days and times. Zero for a segment without information."""
    share_of_zeros: Float[Array, "subject segment"]
    synthesis: Float[Array, "segment slot basis"]
    """Φ(t)ᵀ (∫ Φ Φᵀ)⁻¹: the functions that a curve's scores weight."""
    gram: Float[Array, "basis basis"]
    """The inner products of those functions."""
    roughness: Float[Array, "basis basis"]
    """The inner products of their derivatives."""


class AlgorithmOptions(NamedTuple):
    zero_inflated: bool
    """False for BE-ME, which keeps π at zero."""
    poisson: bool
    """False for a continuous measure."""
    shrink: bool
    """False to take each subject's mean over days in place of the mixed model's prediction."""
    max_iter: int


class History(NamedTuple):
    """The cohort's parameters in each round, kept so that new subjects can be taken through the same rounds."""

    mean: Float[Array, "round basis"]
    ratio: Float[Array, "round basis"]
    """The mixed models' intercepts and variance ratios."""
    fill_ratio: Float[Array, " round"]
    """Kept even if the cohort has no gaps, since new subjects may."""

    @classmethod
    def empty(cls, rounds: int, n_basis: int) -> "History":
        return cls(jnp.zeros((rounds, n_basis)), jnp.zeros((rounds, n_basis)), jnp.zeros(rounds))

    def record(self, index: Int[Array, ""], models: VarianceComponents, fill_ratio: Float[Array, ""]) -> "History":
        return History(
            self.mean.at[index].set(models.mean),
            self.ratio.at[index].set(models.ratio),
            self.fill_ratio.at[index].set(fill_ratio),
        )
