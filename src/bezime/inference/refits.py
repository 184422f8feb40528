"""Repeat both stages with each subject counted some number of times: the engine of the bootstrap and of folds."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bezime import devices
from bezime.data.survey import effective_number
from bezime.inference.estimate import Estimate
from bezime.kernels.blocks import REPLICATES, on_each_device
from bezime.kernels.solvers.problem import Roughness, Rows
from bezime.outcomes.outcome import Solver
from bezime.runtime import on_device, pad, padded_size, run_sharded, take
from bezime.terms.design import resample
from bezime.terms.term import Resampler


class Refit(NamedTuple):
    coefficients: Float[Array, "target column"]
    kept: Bool[Array, " column"]
    converged: Bool[Array, ""]
    predictor: Float[Array, "subject target"]
    """For every subject of the study, including those counted zero times."""


class _Shared(NamedTuple):
    """What every refit has in common."""

    terms: list[Resampler]
    solver: Solver
    response: Float[Array, " subject"]
    weights: Float[Array, " subject"]
    rows: Int[Array, " subject"]
    """Where each subject of the study is among the multiplicities."""
    roughness: Roughness | None


def refit(
    estimate: Estimate,
    multiplicities: Iterable[np.ndarray],
    refit_curves: bool = True,
    batch_size: int | None = None,
    strength: np.ndarray | None = None,
) -> Iterator[Refit]:
    """One refit for each array of multiplicities, which has an entry for each subject of the curves.

    A penalty has this `strength` for each target, or else each refit chooses its own.
    """
    regression = estimate.regression
    study, design, correction = regression.study, regression.design, regression.correction
    size = padded_size(len(correction.cohort.ids))
    batch_size = (batch_size or max(correction.method.batch_subjects // size, 1)) * max(len(devices.chosen()), 1)
    shared = on_device(
        _Shared(
            design.resamplers(size, estimate.fits.kept, held_fixed=not refit_curves),
            regression.outcome.solver(design),
            pad(study.response, size),
            pad(study.survey.weights, size),
            pad(regression.curve.rows, size),
            regression.roughness(strength),
        )
    )
    remaining = iter(multiplicities)
    while batch := [pad(np.asarray(counts, np.float64), size) for counts in islice(remaining, batch_size)]:
        whole = np.stack(batch + batch[-1:] * (batch_size - len(batch)))
        results = run_sharded(REPLICATES, batch_size, _refit_batch, shared, whole)
        results = results._replace(predictor=results.predictor[:, : len(study.ids)])
        yield from (take(results, index) for index in range(len(batch)))


@jax.jit
def _refit_batch(shared: _Shared, multiplicities: Float[Array, "replicate subject"]) -> Refit:
    return on_each_device(REPLICATES, jax.vmap(_refit_once, (0, None)), multiplicities, shared)


def _refit_once(multiplicity: Float[Array, " subject"], shared: _Shared) -> Refit:
    design = resample(shared.terms, multiplicity)
    data = Rows(design.columns, shared.response, shared.weights * multiplicity[shared.rows])
    roughness = shared.roughness
    if roughness is not None and roughness.strength is None:
        roughness = roughness._replace(subjects=effective_number(data.weights))
    fits = shared.solver(data, design.wanted, roughness)
    converged = design.converged & fits.converged.all()
    return Refit(fits.coefficients, fits.kept, converged, design.columns @ fits.coefficients.T)
