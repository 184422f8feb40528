"""Repeat both stages with each subject counted some number of times: the engine of the bootstrap and of folds."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice, tee
from typing import NamedTuple

import numpy as np

from bezime.data.subjects.survey import effective_size
from bezime.inference.regression import Estimate
from bezime.kernels.solvers.problem import Observations, RegressionProblem
from bezime.terms.curve_set import ReplicateScores
from bezime.terms.design import RefitColumns

# Stage two takes small refits together, up to so many subjects in all, which stay in the processor's cache.
_ROWS_AT_ONCE = 4096

StageOneRefitter = Callable[[Iterable[np.ndarray]], Iterator[ReplicateScores]]
"""It gives the scores for each array of multiplicities, as `CurveSet.resampled` does."""


class Refit(NamedTuple):
    coefficients: np.ndarray
    """Targets × columns."""
    kept: np.ndarray
    converged: bool
    matrix: np.ndarray
    """The design's, for every subject of the study, including those counted zero times."""


def refit(
    estimate: Estimate,
    multiplicities: Iterable[np.ndarray],
    stage_one: StageOneRefitter | None,
    strength: np.ndarray | None = None,
) -> Iterator[Refit]:
    """One refit for each array of multiplicities, which has an entry for each subject of the curves.

    Without a `stage_one` the curves are held fixed. A penalty has this `strength` for each target, or else each refit
    chooses its own.
    """
    regression, fits = estimate.regression, estimate.fits
    study, design = regression.study, regression.design
    solver, penalty = regression.outcome.solver(design), regression.penalty(strength)

    def problem(multiplicity: np.ndarray, block: RefitColumns) -> RegressionProblem | None:
        """None if stage one has failed, or nobody who carries weight was drawn."""
        weights, roughness = study.survey.weights * multiplicity[regression.curve_set.rows], penalty
        if not (weights.any() and np.isfinite(block.columns).all()):
            return None
        if roughness is not None and strength is None:
            roughness = roughness._replace(subjects=effective_size(weights))
        response = study.response
        if (deconvolved := regression.deconvolved) is not None:
            response = deconvolved.reweighted(weights / weights.sum() - study.survey.shares)
        data = Observations(block.columns, response, weights)
        return RegressionProblem(data, block.wanted, roughness, fits.coefficients)

    multiplicities, for_curves = tee(np.asarray(counts, np.float64) for counts in multiplicities)
    fixed = RefitColumns(design.matrix, fits.kept)
    if stage_one is None:
        blocks = ((fixed, True) for _ in for_curves)
    else:
        blocks = ((design.rebuilt(replicate, fits.kept), replicate.converged) for replicate in stage_one(for_curves))
    remaining = ((problem(counts, it[0]), *it) for counts, it in zip(multiplicities, blocks, strict=True))
    while batch := list(islice(remaining, max(_ROWS_AT_ONCE // len(study.ids), 1))):
        sound = [each for each, _, _ in batch if each is not None]
        solved = iter(solver(sound) if sound else ())
        for each, (matrix, wanted), converged in batch:
            if each is None:
                yield Refit(np.full_like(fits.coefficients, np.nan), wanted, False, matrix)
            else:
                new = next(solved)
                # Separation in a covariate loses that coefficient. In the curve's columns it loses the whole refit.
                lost = np.zeros(len(wanted), bool) if new.unbounded is None else new.unbounded & ~estimate.unbounded
                is_sound = converged and bool(new.converged.all()) and not lost[design.from_activity].any()
                yield Refit(new.coefficients, new.kept & ~lost, is_sound, matrix)
