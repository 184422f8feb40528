"""Choose the number of basis functions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bezime.correction.cohort import Cohort
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import LOW_RELIABILITY
from bezime.inference.estimate import regress
from bezime.inference.regression import make_regression
from bezime.inference.study import Study

SIZES = range(4, 11)


class Candidate(NamedTuple):
    n_basis: int
    bic: float
    lowest_reliability: float
    """NaN for a method that does not shrink scores."""
    converged: bool


def search(study: Study, cohort: Cohort, sizes: Sequence[int]) -> tuple[Correction, tuple[Candidate, ...]]:
    """The curves at the size of lowest BIC, passing over sizes with an unreliable score if any other remains."""
    sizes = [size for size in sizes if study.covariates.width + size < study.counted]
    # Every size is padded to one width, so that the search compiles once.
    width, candidates = max(sizes), []
    correction = estimate(cohort, sizes[0], width)
    for size in sizes:
        if size != correction.n_basis:
            correction = correction.resized(size, width)
        trial, reliability = regress(make_regression(study, correction)), correction.result.reliability
        lowest = np.nan if reliability is None else float(reliability[:size].min())
        candidates.append(Candidate(size, trial.bic, lowest, trial.converged))
    best = min(candidates, key=lambda it: (not it.converged, it.lowest_reliability < LOW_RELIABILITY, it.bic))
    return correction.resized(best.n_basis), tuple(candidates)
