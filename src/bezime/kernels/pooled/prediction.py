"""Each subject's curve, and how sure it is, once the cohort's parameters are known."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.blocks import map_blocks
from bezime.kernels.pooled.em import update_subjects
from bezime.kernels.pooled.start import initial_state
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import covariance_of_coefficients


class Prediction(NamedTuple):
    state: State
    covariance: Float[Array, "subject basis basis"]
    """Of each subject's coefficients."""
    settled: Bool[Array, " subject"]


def predict(
    bins: Bins, basis: Float[Array, "bin basis"], population: Population, tol: Float[Array, ""], max_iter: int
) -> Prediction:
    """The EM algorithm's rounds without their M step.

    A subject stops when their own zero-inflation does, so that nobody else's data can matter.
    """

    def in_block(bins: Bins, basis: Array, population: Population) -> Prediction:
        def one_round(progress: tuple[Prediction, Array]) -> tuple[Prediction, Array]:
            last, rounds = progress
            state, belief, _ = update_subjects(bins, basis, population, last.state)
            covariance = covariance_of_coefficients(belief, population.variation)
            new = Prediction(state, covariance, _has_settled(population, last.state, state, rounds, tol))
            return jax.tree.map(lambda old, now: jnp.where(last.settled, old.T, now.T).T, last, new), rounds + 1

        def unfinished(progress: tuple[Prediction, Array]) -> Array:
            last, rounds = progress
            return ~last.settled.all() & (rounds < max_iter)

        subjects, size = len(bins.totals), basis.shape[1]
        start = Prediction(
            initial_state(bins, population), jnp.zeros((subjects, size, size)), jnp.zeros(subjects, bool)
        )
        return jax.lax.while_loop(unfinished, one_round, (start, jnp.array(0)))[0]

    return map_blocks(in_block, bins, shared=(basis, population))


def _has_settled(
    population: Population, last: State, new: State, rounds: Int[Array, ""], tol: Float[Array, ""]
) -> Bool[Array, " subject"]:
    """One round is enough where the zeros' weights cannot change: when all are valid, or all are structural."""
    if new.zero_inflation is None:
        return jnp.ones(len(new.coefficients), bool)
    change = jnp.abs(new.zero_inflation - last.zero_inflation).max(axis=1)
    return population.bouts | ((change < tol) & (rounds > 0))
