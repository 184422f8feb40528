"""Repeat both stages with each subject counted some number of times: the engine of the bootstrap and of folds."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bezime import devices
from bezime.correction.curves import prepare
from bezime.correction.method import Layout, Method, StageOne, scores_of
from bezime.kernels.blocks import REPLICATES, on_each_device
from bezime.kernels.solvers.interior_point import Rows
from bezime.kernels.solvers.quantiles import Roughness, fit_quantiles
from bezime.regression.estimate import Estimate, varied_columns
from bezime.regression.penalty import effective_number
from bezime.runtime import on_device, pad, padded_size, run_sharded, take


class Refit(NamedTuple):
    coefficients: Float[Array, "quantile column"]
    kept: Bool[Array, " column"]
    converged: Bool[Array, ""]
    fitted: Float[Array, "subject quantile"]
    """For every subject of the study, including those counted zero times."""


class _Shared(NamedTuple):
    prepared: Any
    """Stage one's inputs, or None to keep the fitted curves."""
    fitted: StageOne | None
    layout: Layout
    expansion: Float[Array, "time coordinate"] | None
    rows: Int[Array, " subject"]
    data: Rows
    wanted: Bool[Array, " column"]
    quantiles: Float[Array, " quantile"]
    varied: Bool[Array, " column"] | None
    roughness: Roughness | None


def refit(
    estimate: Estimate,
    multiplicities: Iterable[np.ndarray],
    refit_curves: bool = True,
    batch_size: int | None = None,
    freedom: np.ndarray | None = None,
) -> Iterator[Refit]:
    """One refit for each array of multiplicities, which has an entry for each subject of the curves.

    A penalised β has the effective number of coefficients `freedom`, or else chooses its smoothness anew.
    """
    correction, study = estimate.correction, estimate.study
    size = padded_size(len(correction.cohort.ids))
    batch_size = (batch_size or max(correction.method.batch_subjects // size, 1)) * max(len(devices.chosen()), 1)
    rows, data = pad((estimate.rows, Rows(estimate.design, study.outcome, study.survey.weights)), size)
    fitted, roughness = correction.result._replace(subjects=pad(correction.result.subjects, size)), estimate.roughness
    shared = on_device(
        _Shared(
            prepare(correction.cohort, correction.layout)[0] if refit_curves else None,
            fitted if refit_curves else None,
            correction.layout,
            correction.expansion,
            rows,
            data,
            estimate.fits.kept,
            estimate.quantiles,
            varied_columns(estimate.joint, estimate.n_covariates, correction.n_basis, len(estimate.quantiles)),
            roughness and roughness._replace(freedom=freedom),
        )
    )
    remaining = iter(multiplicities)
    while batch := [pad(np.asarray(counts, np.float64), size) for counts in islice(remaining, batch_size)]:
        whole = np.stack(batch + batch[-1:] * (batch_size - len(batch)))
        results = run_sharded(REPLICATES, batch_size, _refit, correction.method, shared, whole)
        results = results._replace(fitted=results.fitted[:, : len(study.ids)])
        yield from (take(results, index) for index in range(len(batch)))


@partial(jax.jit, static_argnums=0)
def _refit(method: Method, shared: _Shared, multiplicities: Float[Array, "replicate subject"]) -> Refit:
    def once(multiplicity: Array, shared: _Shared) -> Refit:
        design, wanted, roughness, converged = shared.data.design, shared.wanted, shared.roughness, jnp.array(True)
        if shared.fitted is not None:
            result = method.re_estimate(shared.prepared, shared.layout, multiplicity, shared.fitted)
            scores = scores_of(result.subjects.coordinates, shared.expansion, shared.layout.basis)
            design = design.at[:, -scores.shape[1] :].set(scores[shared.rows])
            if roughness is None:
                wanted = wanted.at[-scores.shape[1] :].set(method.usable(result, shared.layout))
            converged = result.converged
        data = Rows(design, shared.data.target, shared.data.weights * multiplicity[shared.rows])
        if roughness is not None and roughness.freedom is None:
            roughness = roughness._replace(subjects=effective_number(data.weights))
        fits = fit_quantiles(data, shared.quantiles, wanted, shared.varied, roughness)
        return Refit(fits.coefficients, fits.kept, converged & fits.converged.all(), design @ fits.coefficients.T)

    return on_each_device(REPLICATES, jax.vmap(once, (0, None)), multiplicities, shared)
