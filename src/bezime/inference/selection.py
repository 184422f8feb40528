"""Choose the number of basis functions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import LOW_RELIABILITY
from bezime.inference.estimate import regress
from bezime.inference.regression import Form, make_regression
from bezime.inference.sample import Sample

SIZES = range(4, 11)


class Candidate(NamedTuple):
    n_basis: int
    bic: float
    lowest_reliability: float
    """NaN for a method that does not shrink scores."""
    converged: bool


def search(sample: Sample, sizes: Sequence[int], form: Form) -> tuple[list[Correction], tuple[Candidate, ...]]:
    """The curves at the size of lowest BIC, passing over sizes with an unreliable score if any other remains."""
    study, activities = sample.study, len(sample.cohorts)
    members = np.bincount(study.group_codes[study.survey.weights > 0])
    sizes = [size for size in sizes if study.covariates.width + size * activities * len(members) < study.counted]
    sizes = [size for size in sizes if len(members) == 1 or size * activities + 1 < members.min()]
    # Every size is padded to one width, so that the search compiles once.
    width, candidates = max(sizes), []
    corrections = [estimate(cohort, sizes[0], width) for cohort in sample.cohorts]
    for size in sizes:
        if size != sizes[0]:
            corrections = [correction.resized(size, width) for correction in corrections]
        trial, reliabilities = (
            regress(make_regression(study, corrections, form)),
            [it.result.reliability for it in corrections],
        )
        lowest = min(np.nan if it is None else float(it[:size].min()) for it in reliabilities)
        candidates.append(Candidate(size, trial.bic, lowest, trial.converged))
    best = min(candidates, key=lambda it: (not it.converged, it.lowest_reliability < LOW_RELIABILITY, it.bic))
    return [correction.resized(best.n_basis) for correction in corrections], tuple(candidates)
