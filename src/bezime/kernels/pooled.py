"""The pooled method's loop: EM for the model of `kernels.two_level`, with weights for the zeros."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Real

from bezime.kernels.arithmetic import divide
from bezime.kernels.blocks import map_blocks
from bezime.kernels.two_level import Variation, coefficients, improve, moments, posterior
from bezime.kernels.zero_inflation import CEILING, CURVE_FLOOR, maximise_poisson

# Simulated counts have a dispersion near 1, and real steps near 100. Past this one, movement comes in bouts, and the
# shape of the positive counts says nothing of how many zeros are valid.
BOUTS = 10.0
_PRIOR_PAIRS = 100


class Bins(NamedTuple):
    """Bins lie inside segments, each of which has as many: some may only pad it."""

    totals: Float[Array, "subject day bin"]
    epochs: Real[Array, "subject day bin"]
    """Those that are surely valid."""
    zeros: Real[Array, "subject day segment part"] | None
    """Those that may be structural. None if every zero is taken at its word."""


class Population(NamedTuple):
    variation: Variation
    shares: Float[Array, " bin"]
    """Of the cohort's epochs."""
    bouts: Bool[Array, ""]
    """Whether every zero is taken for structural."""


class State(NamedTuple):
    coefficients: Float[Array, "subject basis"]
    zero_inflation: Float[Array, "subject segment"] | None


class Solution(NamedTuple):
    state: State
    population: Population
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]


def start(
    bins: Bins, constant: Float[Array, " basis"], multiplicity: Float[Array, " subject"], counts: bool
) -> tuple[State, Population]:
    """Wide covariances, and the noise that the differences between neighbouring bins suggest.

    `constant` has the coefficients of the curve that is 1 throughout.
    """

    def by_bin(values: Array) -> Array:
        return multiplicity @ values.sum(axis=1)

    totals, epochs = bins.totals, bins.epochs.astype(float)
    shares, means = by_bin(epochs) / by_bin(epochs).sum(), divide(totals, epochs)
    level = by_bin(totals).sum() / by_bin(epochs).sum()
    scale = by_bin(epochs * (means - level) ** 2).sum() / by_bin(epochs).sum() + 1e-6 * level**2
    pairs = divide(epochs[..., 1:] * epochs[..., :-1], epochs[..., 1:] + epochs[..., :-1])
    squares, number = (jnp.convolve(by_bin(it), jnp.ones(2)) for it in (pairs * jnp.diff(means) ** 2, pairs > 0))
    overall = divide(squares.sum(), number.sum(), scale) + 1e-3 * scale
    # Only its size is estimated later. Hours in which the cohort hardly moves must not be taken for free of noise.
    noise = jnp.maximum((squares + _PRIOR_PAIRS * overall) / (number + _PRIOR_PAIRS), 0.02 * overall)
    root = jnp.sqrt(scale) * jnp.eye(len(constant))
    variation = Variation(level * constant, root, root / 3, noise, level * constant, scale)
    population = Population(variation, shares, (overall > BOUTS * level) | (not counts))
    return _first_state(bins, population), population


def solve(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    multiplicity: Float[Array, " subject"],
    first: tuple[State, Population],
    tol: Float[Array, ""],
    max_iter: int,
) -> Solution:
    """Iterate to convergence, counting each subject `multiplicity` times. Those counted 0 times are only predicted."""

    def expect(bins: Bins, state: State, multiplicity: Array, basis: Array, population: Population) -> tuple:
        epochs, variation = valid_epochs(bins, basis, population, state), population.variation
        belief = posterior(bins.totals, epochs, basis, variation)
        sums = moments(bins.totals, epochs, basis, variation, belief, multiplicity)
        updated = _with_inflation(bins, basis, population, coefficients(belief, variation), state)
        return updated, jax.tree.map(lambda total: total[None], sums)

    def one_round(progress: tuple[Solution, Array, Array]) -> tuple[Solution, Array, Array]:
        last, pace, last_moved = progress
        state, parts = map_blocks(expect, bins, last.state, multiplicity, shared=(basis, last.population))
        variation, moved = improve(last.population.variation, jax.tree.map(lambda part: part.sum(axis=0), parts), pace)
        # Faulty monitors can make whole steps circle the optimum.
        pace = jnp.where(moved > last_moved, jnp.maximum(0.6 * pace, 0.1), jnp.minimum(1.05 * pace, 1))
        return Solution(state, last.population._replace(variation=variation), moved < tol, last.rounds + 1), pace, moved

    return jax.lax.while_loop(
        lambda progress: ~progress[0].converged & (progress[0].rounds < max_iter),
        one_round,
        (Solution(*first, jnp.array(False), jnp.array(0)), jnp.array(1.0), jnp.array(jnp.inf)),
    )[0]


def predict(
    bins: Bins, basis: Float[Array, "bin basis"], population: Population, tol: Float[Array, ""], max_iter: int
) -> tuple[State, Float[Array, "subject basis basis"], Bool[Array, " subject"]]:
    """Each subject's estimates, the covariance of their coefficients, and whether they settled.

    A subject stops when their own zero-inflation does, so that nobody else's data can matter.
    """

    def in_block(bins: Bins, basis: Array, population: Population) -> tuple:
        variation = population.variation

        def one_round(last: tuple) -> tuple:
            state, covariance, settled, rounds = last
            belief = posterior(bins.totals, valid_epochs(bins, basis, population, state), basis, variation)
            updated = _with_inflation(bins, basis, population, coefficients(belief, variation), state)
            doubt = jnp.einsum("ka,abs,lb->skl", variation.between, belief.subject_covariance, variation.between)
            now_settled = jnp.ones_like(settled)
            if bins.zeros is not None:
                moved = jnp.abs(updated.zero_inflation - state.zero_inflation).max(axis=1)
                now_settled = population.bouts | ((moved < tol) & (rounds > 0))
            state, covariance = jax.tree.map(
                lambda old, new: jnp.where(settled, old.T, new.T).T, (state, covariance), (updated, doubt)
            )
            return state, covariance, settled | now_settled, rounds + 1

        subjects, size = len(bins.totals), basis.shape[1]
        first = _first_state(bins, population), jnp.zeros((subjects, size, size)), jnp.zeros(subjects, bool), 0
        return jax.lax.while_loop(lambda last: ~last[2].all() & (last[3] < max_iter), one_round, first)[:3]

    return map_blocks(in_block, bins, shared=(basis, population))


def fine_variance(
    bins: Bins,
    basis: Float[Array, "bin basis"],
    population: Population,
    state: State,
    covariance: Float[Array, "subject basis basis"],
) -> Float[Array, ""]:
    """The variance of subjects' true curves that is too fine for the basis.

    It shows as residuals that agree from day to day. Without it they would disagree, by the estimates' own variance.
    """
    epochs = valid_epochs(bins, basis, population, state)
    residuals = bins.totals - epochs * (state.coefficients @ basis.T)[:, None]
    products, pairs = (part.sum(axis=1) ** 2 - (part**2).sum(axis=1) for part in (residuals, epochs))
    doubt = covariance.reshape(len(pairs), -1) @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).T
    return jnp.maximum(divide((products + pairs * doubt).sum(), pairs.sum()), 0.0)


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


def _first_state(bins: Bins, population: Population) -> State:
    mean = jnp.broadcast_to(population.variation.mean, (len(bins.totals), len(population.variation.mean)))
    if bins.zeros is None:
        return State(mean, None)
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    return State(mean, jnp.minimum(divide(zeros.sum(axis=2), observations), CEILING))


def _with_inflation(bins: Bins, basis: Array, population: Population, coefficients: Array, last: State) -> State:
    if bins.zeros is None:
        return State(coefficients, None)
    zeros, observations = _zero_counts(bins.zeros, bins.epochs)
    rates = zero_rates(basis, population, coefficients).reshape(zeros.shape)
    return State(coefficients, maximise_poisson(zeros, observations, rates, last.zero_inflation))


def _zero_counts(
    zeros: Array, others: Array
) -> tuple[Float[Array, "subject segment part"], Float[Array, "subject segment"]]:
    zeros = zeros.sum(axis=1, dtype=float)
    return zeros, (zeros + others.sum(axis=1, dtype=float).reshape(zeros.shape)).sum(axis=2)
