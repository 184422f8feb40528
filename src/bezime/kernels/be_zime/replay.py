"""Algorithm 1 for new subjects, under the parameters of a cohort that has been fitted."""

import jax
from jaxtyping import Array, Int

from bezime.kernels.be_zime import gaps
from bezime.kernels.be_zime.algorithm1 import (
    Estimates,
    adjust_for_zeros,
    initial_estimates,
    predict_scores,
    update_zero_inflation,
)
from bezime.kernels.be_zime.history import History
from bezime.kernels.be_zime.problem import Options, Problem


def replay(problem: Problem, history: History, rounds: Int[Array, ""], options: Options) -> Estimates:
    """The cohort's rounds again, with nothing fitted, so that a new subject is treated exactly as a fitted one was."""

    def one_round(index: Array, last: Estimates) -> Estimates:
        cohort_mean, variance_ratio = history.mean[index], history.ratio[index]
        day_scores = adjust_for_zeros(problem.days, last.zero_inflation)
        days = gaps.complete_new_days(problem, day_scores, cohort_mean, history.fill_ratio[index])
        scores = predict_scores(days, cohort_mean, variance_ratio, options)
        return Estimates(scores, update_zero_inflation(problem, scores, last.zero_inflation, options))

    return jax.lax.fori_loop(0, rounds, one_round, initial_estimates(problem, options))
