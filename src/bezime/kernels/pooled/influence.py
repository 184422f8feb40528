"""How each subject moves a regression on the curves, through the cohort's parameters.

Calibration is right when the design's rows d are uncorrelated with what the curves miss, Σ d·(x − x̂)'b = 0, where b
is the regression's slope on a curve x. Fitting the cohort's parameters solves that equation, with each subject's term
estimated from their own days. The terms' spread is therefore stage one's share of the regression's variance.

In units of the subjects' departures u, write û and C for a subject's posterior mean and covariance, Λ = I − C for
their reliability, and a = mean(Λ)⁻¹ b. The subject's term is

    d·û'(a − b)  −  Λ(a − b)  −  (their days' noise in û, less what was expected of it)·a,

of which the last two parts belong to the curve's columns only. It is exact to first order when everyone is observed
alike, and otherwise takes the effect on others to be that on a typical subject.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.blocks import map_blocks
from bezime.kernels.linear import eigh, solve
from bezime.kernels.pooled.em import update_subjects
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import day_departures

# Below this a direction is one that nobody observed. Its curves come from the prior, and not from any subject.
LEAST_RELIABILITY = 0.05


class Influence(NamedTuple):
    """A subject's term is their row of the design times `along_row`, less `offset` in the curve's columns."""

    along_row: Float[Array, "subject target"]
    offset: Float[Array, "subject target basis"]


def influence(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    population: Population,
    state: State,
    reliability: Float[Array, "basis basis"],
    slopes: Float[Array, "target basis"],
) -> Influence:
    """`reliability` is the cohort's mean Λ, and `slopes` are the regression's on a curve's coefficients."""
    slopes = slopes @ population.variation.between
    values, vectors = eigh(reliability)
    unshrunk = slopes @ (vectors / jnp.maximum(values, LEAST_RELIABILITY)) @ vectors.T
    return map_blocks(_in_block, bins, state, shared=(basis, population, slopes, unshrunk))


def _in_block(
    bins: Bins, state: State, basis: Array, population: Population, slopes: Array, unshrunk: Array
) -> Influence:
    variation = population.variation
    _, belief, epochs = update_subjects(bins, basis, population, state)
    departure, covariance = belief.subject_mean, belief.subject_covariance
    reliability = jnp.eye(len(departure))[..., None] - covariance

    # What each day says of the subject's departure, beyond the estimate, and how much it can say.
    to_day_units = solve(variation.within, variation.between)
    day_mean, day_precision = day_departures(belief, variation)
    pulls = jnp.einsum("ka,kds->ads", to_day_units, day_mean)
    precisions = jnp.einsum("ka,klds,lb->abds", to_day_units, day_precision, to_day_units)

    # The scatter of those pulls about their mean, less its expectation.
    days = jnp.maximum((epochs.sum(axis=2) > 0).sum(axis=1), 1)
    expected = precisions.sum(axis=2) - jnp.einsum("akds,kls,lbds->abs", precisions, covariance, precisions)
    scatter = jnp.einsum("ads,bds->abs", pulls, pulls) - expected
    scatter -= (departure[:, None] * departure - reliability) / days
    noise = jnp.einsum(
        "aks,kls,lbs,tb->sta", covariance, scatter * days / jnp.maximum(days - 1, 1), covariance, unshrunk
    )

    missed = unshrunk - slopes
    offset = jnp.einsum("abs,tb->sta", reliability, missed) + noise
    return Influence((missed @ departure).T, offset @ variation.between.T)
