"""Algorithm 1 of the paper: alternate between the subjects' curves and their zero-inflation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt

from bezime.kernels.arithmetic import divide
from bezime.kernels.blocks import map_blocks
from bezime.kernels.gaps import Filler, fill, learn_fill
from bezime.kernels.random_intercept import reliability, reml, replicates
from bezime.kernels.zero_inflation import maximise_poisson

# A day that barely touches a score would add a degree of freedom and almost no spread, as real minutes are
# correlated, and so flatter the reliability. Under this fraction of the usual share it is left out of the variances.
SLIVER = 0.25
_FIRST_FILL_RATIO = 0.5
_LARGEST_FILL_RATIO = 1e4


class DayScores(NamedTuple):
    partial: Float[Array, "subject day segment basis"]
    """Each segment's part of the day's scores, before any adjustment for zeros."""
    share: Float[Array, "subject day basis"]
    """How much of each score the day observed, measured by the variance that it carries."""
    coverage: Float[Array, "subject day basis basis"] | None
    """From a curve's scores to those of its observed part. None when each day is whole or absent."""


class Problem(NamedTuple):
    days: DayScores
    zeros: UInt[Array, "subject segment slot"]
    observations: Int[Array, "subject segment"]
    """Zero for a segment without information."""
    share_of_zeros: Float[Array, "subject segment"]
    synthesis: Float[Array, "segment slot basis"]
    """The functions that a curve's scores weight."""
    gram: Float[Array, "basis basis"]
    roughness: Float[Array, "basis basis"]
    """The Gram matrix of their derivatives."""


class Options(NamedTuple):
    zero_inflated: bool
    poisson: bool
    shrink: bool
    max_iter: int


class History(NamedTuple):
    """The cohort's parameters round by round. Replaying them treats a new subject exactly as a fitted one."""

    mean: Float[Array, "round basis"]
    ratio: Float[Array, "round basis"]
    fill_ratio: Float[Array, " round"]


class State(NamedTuple):
    coordinates: Float[Array, "subject basis"]
    zero_inflation: Float[Array, "subject segment"]


class Solution(NamedTuple):
    state: State
    history: History
    reliability: Float[Array, " basis"]
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]


def solve(
    problem: Problem, multiplicity: Float[Array, " subject"], tol: Float[Array, ""], options: Options
) -> Solution:
    """Iterate to convergence, counting each subject `multiplicity` times. Those counted 0 times are only predicted."""
    days = problem.days
    informative = multiplicity[:, None] * (problem.observations > 0)
    weight = days.share.sum(axis=1)
    seen = multiplicity @ (weight > 0)
    usual_share = divide(multiplicity @ (days.share**2).sum(axis=1), multiplicity @ weight)
    day_weights = jnp.where(days.share >= SLIVER * usual_share, days.share, 0.0)
    missing = 1 - multiplicity @ weight / (multiplicity @ (days.share > 0).any(axis=2).sum(axis=1))
    coverage = None if days.coverage is None else days.coverage.sum(axis=1)

    def even(ratio: Array) -> Array:
        return jnp.minimum(ratio.sum() / (seen > 0).sum(), _LARGEST_FILL_RATIO)

    def one_round(last: Solution) -> Solution:
        scores = adjust_for_zeros(days, last.state.zero_inflation)
        filled = jnp.zeros_like(weight)
        previous = jnp.where(last.rounds > 0, even(last.history.ratio[last.rounds - 1]), _FIRST_FILL_RATIO)
        if coverage is not None:
            filled, filler = learn_fill(
                scores.sum(axis=1), coverage, problem.gram, problem.roughness, previous, multiplicity
            )
        departures = _departures(days, scores, filled)
        # A partial day's departure from the fill, scaled up, stands for the whole day's, and is that much noisier.
        estimates = filled[:, None] + divide(departures, days.share)
        mean, ratio, settled, _ = reml(replicates(estimates, day_weights), multiplicity)
        if coverage is not None:
            # Gaps couple the scores: means taken one score at a time need not make a sensible curve together.
            mean = filler.mean
        state = _update(problem, last.state, filled, departures.sum(axis=1), mean, ratio, options)

        kept = divide(multiplicity @ reliability(ratio, weight), seen)
        moved = jnp.abs(state.zero_inflation - last.state.zero_inflation)
        change = divide((informative * moved).sum(), informative.sum())
        if coverage is not None:
            # The fill depends on last round's variances, so they must settle too, as far as there are gaps.
            unsettled = jnp.where(last.rounds > 0, missing * jnp.abs(kept - last.reliability), jnp.inf)
            change = jnp.maximum(change, unsettled.max())
        history = jax.tree.map(
            lambda log, now: log.at[last.rounds].set(now), last.history, History(mean, ratio, previous)
        )
        return Solution(state, history, kept, (change < tol) & settled.all(), last.rounds + 1)

    blank = jnp.zeros((options.max_iter, weight.shape[1]))
    history = History(blank, blank, blank[:, 0])
    return jax.lax.while_loop(
        lambda last: ~last.converged & (last.rounds < options.max_iter),
        one_round,
        Solution(_start(problem, options), history, blank[0], jnp.array(False), jnp.array(0)),
    )


def replay(problem: Problem, history: History, rounds: Int[Array, ""], options: Options) -> State:
    """Predict subjects from a cohort's parameters, which they do not change."""
    days = problem.days

    def one_round(index: Array, state: State) -> State:
        mean, ratio, fill_ratio = (log[index] for log in history)
        scores = adjust_for_zeros(days, state.zero_inflation)
        filled = jnp.zeros_like(state.coordinates)
        if days.coverage is not None:
            filled = fill(scores.sum(axis=1), days.coverage.sum(axis=1), problem.gram, Filler(mean, fill_ratio))
        return _update(problem, state, filled, _departures(days, scores, filled).sum(axis=1), mean, ratio, options)

    return jax.lax.fori_loop(0, rounds, one_round, _start(problem, options))


def adjust_for_zeros(
    days: DayScores, zero_inflation: Float[Array, "subject segment"]
) -> Float[Array, "subject day basis"]:
    """Step 1: the scores of each day's observed part, scaled up for its structural zeros."""
    return (days.partial / (1 - zero_inflation)[:, None, :, None]).sum(axis=2)


def _start(problem: Problem, options: Options) -> State:
    share = problem.share_of_zeros
    return State(jnp.zeros_like(problem.days.share[:, 0]), share if options.zero_inflated else jnp.zeros_like(share))


def _departures(
    days: DayScores, scores: Float[Array, "subject day basis"], filled: Float[Array, "subject basis"]
) -> Float[Array, "subject day basis"]:
    """Each day's scores less those of the fill, over the part that was observed. Whole days need no fill."""
    return scores if days.coverage is None else scores - (days.coverage * filled[:, None, None, :]).sum(axis=3)


def _update(
    problem: Problem,
    state: State,
    filled: Float[Array, "subject basis"],
    departure: Float[Array, "subject basis"],
    mean: Float[Array, " basis"],
    ratio: Float[Array, " basis"],
    options: Options,
) -> State:
    """Steps 2 and 3 for each subject, given the cohort's parameters."""
    weight = problem.days.share.sum(axis=1)
    if options.shrink:
        coordinates = mean + ratio * (weight * (filled - mean) + departure) / (1 + ratio * weight)
    else:
        coordinates = filled + divide(departure, (problem.days.share > 0).any(axis=2).sum(axis=1, keepdims=True))
    if not (options.zero_inflated and options.poisson):
        return State(coordinates, state.zero_inflation)

    def maximise(zeros: Array, observations: Array, coordinates: Array, start: Array, synthesis: Array) -> Array:
        return maximise_poisson(zeros, observations, jnp.einsum("sk,gtk->sgt", coordinates, synthesis), start)

    by_subject = problem.zeros, problem.observations, coordinates, state.zero_inflation
    return State(coordinates, map_blocks(maximise, *by_subject, shared=(problem.synthesis,)))
