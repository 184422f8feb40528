"""Algorithm 1 of Qin and others (2026): alternate between the subjects' curves and their zero-inflation.

`one_round` is the paper's steps 1 to 3, and `solve` is its step 4. For subject i, day j and basis function k:

    the paper   here
    π_im        zero_inflation   the probability of a structural zero in segment m
    w*_ijk      day_scores       a day's scores, adjusted for structural zeros
    α_0k        cohort_mean      the mixed model's fixed intercept
    x_ik        scores           the subject's corrected scores
    X_i(t)      curves           the curve that those scores stand for

The paper's days are whole. Days with missing minutes pass through `gaps`, which leaves whole days as they are.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.arithmetic import divide
from bezime.kernels.be_zime import gaps
from bezime.kernels.be_zime.problem import AlgorithmOptions, DayData, DayScores, History
from bezime.kernels.blocks import map_blocks
from bezime.kernels.random_intercept import VarianceComponents, reliability, reml, replicates
from bezime.kernels.zero_inflation import maximise_poisson


class Estimates(NamedTuple):
    """The algorithm's output for each subject."""

    scores: Float[Array, "subject basis"]
    zero_inflation: Float[Array, "subject segment"]


class Solution(NamedTuple):
    estimates: Estimates
    history: History
    reliability: Float[Array, " basis"]
    """The share of each score's spread between subjects that is real."""
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]


def one_round(
    problem: DayData, cohort: gaps.DayWeights, last: Estimates, fill_ratio: Float[Array, ""], options: AlgorithmOptions
) -> tuple[Estimates, VarianceComponents]:
    """Steps 1 to 3. Returns the new estimates, and the mixed models behind them."""
    # Step 1: adjust for zero inflation, and expand on the basis.
    day_scores = adjust_for_zeros(problem.days, last.zero_inflation)
    days = gaps.complete_days(problem, day_scores, cohort, fill_ratio)

    # Step 2: correct for measurement error, with a linear mixed model for each score.
    models = fit_mixed_models(days, cohort)
    scores = predict_scores(days, models.mean, models.ratio, options)

    # Step 3: reconstruct each curve from its scores, and given it, update the zero-inflation by maximum likelihood.
    zero_inflation = update_zero_inflation(problem, scores, last.zero_inflation, options)

    return Estimates(scores, zero_inflation), models


def initial_estimates(problem: DayData, options: AlgorithmOptions) -> Estimates:
    """π starts at each segment's share of zeros. No round reads the scores that it is given."""
    share = problem.share_of_zeros
    zero_inflation = share if options.zero_inflated else jnp.zeros_like(share)
    return Estimates(jnp.zeros_like(problem.days.share[:, 0]), zero_inflation)


def adjust_for_zeros(
    days: DayScores, zero_inflation: Float[Array, "subject segment"]
) -> Float[Array, "subject day basis"]:
    """Step 1: w*_ijk = ∫ W_ij(t) φ_k(t) / (1 - π_i(t)) dt.

    π is constant on each segment, so this is a sum of the segments' integrals, which are taken once for all rounds.
    """
    return (days.partial / (1 - zero_inflation)[:, None, :, None]).sum(axis=2)


def fit_mixed_models(days: gaps.CompletedDays, cohort: gaps.DayWeights) -> VarianceComponents:
    """Step 2: for each k, fit w*_ijk = α_0k + α_ik + ε_ijk by REML. `ratio` is var(α_ik) / var(ε_ijk)."""
    models = reml(replicates(days.scores, cohort.day_weights), cohort.multiplicity)
    return gaps.with_joint_mean(models, days)


def predict_scores(
    days: gaps.CompletedDays,
    cohort_mean: Float[Array, " basis"],
    variance_ratio: Float[Array, " basis"],
    options: AlgorithmOptions,
) -> Float[Array, "subject basis"]:
    """Step 2: x_ik = α_0k + α_ik, the best linear unbiased predictor (BLUP)."""
    if not options.shrink:
        return days.plain_mean
    subject_reliability = reliability(variance_ratio, days.number)
    return cohort_mean + subject_reliability * (days.weighted_mean - cohort_mean)


def reconstruct_curves(
    scores: Float[Array, "subject basis"], synthesis: Float[Array, "segment slot basis"]
) -> Float[Array, "subject segment slot"]:
    """The end of step 2: X_i(t) = Φ(t)ᵀ (∫ Φ Φᵀ)⁻¹ x_i. Only step 3 needs the curves, so it calls this."""
    return jnp.einsum("sk,gtk->sgt", scores, synthesis)


def update_zero_inflation(
    problem: DayData,
    scores: Float[Array, "subject basis"],
    last: Float[Array, "subject segment"],
    options: AlgorithmOptions,
) -> Float[Array, "subject segment"]:
    """Step 3: π_im maximises the zero-inflated likelihood of segment m, given the curve X_i."""
    if not (options.zero_inflated and options.poisson):
        # A continuous measure is never zero by chance, so its maximum is the share of zeros, at which π began.
        return last

    def maximise(zeros: Array, observations: Array, scores: Array, start: Array, synthesis: Array) -> Array:
        curves = reconstruct_curves(scores, synthesis)
        return maximise_poisson(zeros, observations, curves, start)

    # A few subjects at a time, so that the whole cohort's curves are never in memory together.
    return map_blocks(maximise, problem.zeros, problem.observations, scores, last, shared=(problem.synthesis,))


def mean_absolute_change(
    problem: DayData, last: Estimates, new: Estimates, multiplicity: Float[Array, " subject"]
) -> Float[Array, ""]:
    """Step 4's criterion: how far π moved, on average over the subjects and segments that have data."""
    counted = multiplicity[:, None] * (problem.observations > 0)
    return divide((counted * jnp.abs(new.zero_inflation - last.zero_inflation)).sum(), counted.sum())


def solve(
    problem: DayData, multiplicity: Float[Array, " subject"], tol: Float[Array, ""], options: AlgorithmOptions
) -> Solution:
    """Step 4: repeat steps 1 to 3 until convergence.

    Each subject counts `multiplicity` times, as in a bootstrap replicate. Those counted 0 times are only predicted.
    """
    cohort = gaps.weigh_days(problem.days, multiplicity)

    def repeat(last: Solution) -> Solution:
        first_round = last.rounds == 0
        fill_ratio = gaps.choose_fill_ratio(last.history.ratio[last.rounds - 1], cohort, first_round)
        estimates, models = one_round(problem, cohort, last.estimates, fill_ratio, options)

        mean_reliability = _mean_reliability(models.ratio, cohort)
        change = jnp.maximum(
            mean_absolute_change(problem, last.estimates, estimates, multiplicity),
            gaps.change_in_fill(problem.days, cohort, mean_reliability - last.reliability, first_round),
        )
        converged = (change < tol) & models.converged.all()
        recorded = last.history.record(last.rounds, models, fill_ratio)
        return Solution(estimates, recorded, mean_reliability, converged, last.rounds + 1)

    n_basis = len(problem.gram)
    start = Solution(
        initial_estimates(problem, options),
        History.empty(options.max_iter, n_basis),
        reliability=jnp.zeros(n_basis),
        converged=jnp.array(False),
        rounds=jnp.array(0),
    )
    return jax.lax.while_loop(lambda last: ~last.converged & (last.rounds < options.max_iter), repeat, start)


def _mean_reliability(variance_ratio: Float[Array, " basis"], cohort: gaps.DayWeights) -> Float[Array, " basis"]:
    return divide(cohort.multiplicity @ reliability(variance_ratio, cohort.number_of_days), cohort.observers)


def replay(problem: DayData, history: History, rounds: Int[Array, ""], options: AlgorithmOptions) -> Estimates:
    """The cohort's rounds again, with nothing fitted, so that a new subject is treated exactly as a fitted one was."""

    def one_round(index: Array, last: Estimates) -> Estimates:
        cohort_mean, variance_ratio = history.mean[index], history.ratio[index]
        day_scores = adjust_for_zeros(problem.days, last.zero_inflation)
        days = gaps.complete_new_days(problem, day_scores, cohort_mean, history.fill_ratio[index])
        scores = predict_scores(days, cohort_mean, variance_ratio, options)
        return Estimates(scores, update_zero_inflation(problem, scores, last.zero_inflation, options))

    return jax.lax.fori_loop(0, rounds, one_round, initial_estimates(problem, options))
