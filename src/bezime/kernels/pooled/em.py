"""The pooled method's EM algorithm, for the model of `two_level`. A round has these steps:

1. Weigh each zero by its probability of being valid.
2. E step: find the posterior of each subject's curve, and of their days' departures from it.
3. Update each subject's zero-inflation, given that curve.
4. M step: improve the mean given the covariates, the covariances and the noise, from sums of the posterior moments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.blocks import map_blocks
from bezime.kernels.pooled.maximisation import maximise
from bezime.kernels.pooled.moments import Moments, sum_moments
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import Posterior, coefficients, posterior, prior_mean
from bezime.kernels.pooled.zeros import update_zero_inflation, valid_epochs


class Solution(NamedTuple):
    state: State
    population: Population
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]


class _Progress(NamedTuple):
    solution: Solution
    pace: Float[Array, ""]
    """The share of the M step that is taken."""
    step_length: Float[Array, ""]


def update_subjects(
    bins: Bins, basis: Float[Array, "bin basis"], population: Population, last: State
) -> tuple[State, Posterior, Float[Array, "subject day bin"]]:
    """Steps 1 to 3, which treat each subject alone. Returns their new state, their posterior and their valid epochs."""
    # Step 1: weigh the zeros.
    epochs = valid_epochs(bins, basis, population, last)

    # Step 2: the E step.
    expected = prior_mean(bins.covariates, population.variation)
    belief = posterior(bins.totals, epochs, expected, basis, population.variation)
    curves = coefficients(belief, expected, population.variation)

    # Step 3: update the zero-inflation.
    zero_inflation = update_zero_inflation(bins, basis, population, curves, last.zero_inflation)

    return State(curves, zero_inflation), belief, epochs


def one_round(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    multiplicity: Float[Array, " subject"],
    last: Solution,
    pace: Float[Array, ""],
) -> tuple[State, Population, Float[Array, ""]]:
    """Steps 1 to 4. Returns the new estimates, and the squared length of the whole M step."""
    # Steps 1 to 3, for a block of subjects at a time, so that the posterior of every day is never in memory at once.
    state, block_sums = map_blocks(_update_block, bins, last.state, multiplicity, shared=(basis, last.population))
    sums = jax.tree.map(lambda by_block: by_block.sum(axis=0), block_sums)

    # Step 4: the M step.
    variation, step_length = maximise(last.population.variation, sums, pace)

    return state, last.population._replace(variation=variation), step_length


def solve(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    multiplicity: Float[Array, " subject"],
    state: State,
    population: Population,
    tol: Float[Array, ""],
    max_iter: int,
) -> Solution:
    """Repeat the round until convergence, starting from `state` and `population`.

    Each subject counts `multiplicity` times, as in a bootstrap replicate. Those counted 0 times are only predicted.
    """

    def repeat(last: _Progress) -> _Progress:
        state, population, step_length = one_round(bins, basis, multiplicity, last.solution, last.pace)
        solution = Solution(state, population, step_length < tol, last.solution.rounds + 1)
        return _Progress(solution, _next_pace(last, step_length), step_length)

    def unfinished(last: _Progress) -> Array:
        return ~last.solution.converged & (last.solution.rounds < max_iter)

    start = Solution(state, population, converged=jnp.array(False), rounds=jnp.array(0))
    return jax.lax.while_loop(unfinished, repeat, _Progress(start, jnp.array(1.0), jnp.array(jnp.inf))).solution


def _update_block(
    bins: Bins, last: State, multiplicity: Array, basis: Array, population: Population
) -> tuple[State, Moments]:
    state, belief, epochs = update_subjects(bins, basis, population, last)
    sums = sum_moments(bins, epochs, basis, population.variation, belief, multiplicity)
    return state, jax.tree.map(lambda total: total[None], sums)


def _next_pace(last: _Progress, step_length: Array) -> Array:
    """Faulty monitors can make whole steps circle the optimum, so slow down when a step is longer than the last."""
    slower, faster = jnp.maximum(0.6 * last.pace, 0.1), jnp.minimum(1.05 * last.pace, 1)
    return jnp.where(step_length > last.step_length, slower, faster)
