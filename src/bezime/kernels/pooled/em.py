"""The pooled method's EM algorithm, for the model of `two_level`. A round has these steps:

1. Weigh each zero by its probability of being valid.
2. E step: find the posterior of each subject's curve, and of their days' departures from it.
3. Update each subject's zero-inflation, given that curve.
4. M step: improve the mean given the covariates, the covariances and the noise, from sums of the posterior moments.

Steps 1 to 3 are in `expectation`, and step 4 in `maximisation`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bezime.kernels.pooled.maximisation import Sums, maximise
from bezime.kernels.pooled.state import Population


class Solution(NamedTuple):
    population: Population
    converged: bool
    rounds: int


def solve(expect: Callable[[Population], Sums], population: Population, tol: float, max_iter: int) -> Solution:
    """Repeat the round until convergence, starting from `population`. `expect` is steps 1 to 3 for the whole cohort."""
    pace, last_length = 1.0, np.inf
    for rounds in range(1, max_iter + 1):
        sums = expect(population)
        try:
            with np.errstate(all="ignore"):
                variation, step_length = maximise(population.variation, sums, pace)
        except np.linalg.LinAlgError:
            step_length = np.nan
        if not np.isfinite(step_length):
            return Solution(population, False, rounds)

        population = population._replace(variation=variation)
        if step_length < tol:
            return Solution(population, True, rounds)
        # Faulty monitors can make whole steps circle the optimum, so slow down when a step is longer than the last.
        pace = max(0.6 * pace, 0.1) if step_length > last_length else min(1.05 * pace, 1.0)
        last_length = step_length
    return Solution(population, False, max_iter)
