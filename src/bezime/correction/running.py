"""Call a method's steps on a cohort's summaries: padded and jitted, or as they are if the method goes by blocks."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from bezime import devices
from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.kernels.blocks import REPLICATES, SUBJECTS, on_each_device
from bezime.runtime import in_parallel, on_device, pad, padded_size, run, run_sharded, take


def run_estimate(method: Method, summaries: Arrays, layout: Layout, subjects: int) -> StageOne:
    if method.goes_by_blocks:
        return method.estimate(method.prepare(summaries, layout), layout, np.ones(subjects))
    size = padded_size(subjects)
    arguments = method.prepare(pad(summaries, size), layout), layout, pad(np.ones(subjects), size)
    return _without_padding(run_sharded(SUBJECTS, size, partial(_estimate, method), *arguments), subjects)


def run_predict(method: Method, summaries: Arrays, layout: Layout, population: Arrays, subjects: int) -> Subjects:
    if method.goes_by_blocks:
        with devices.alone():
            return method.predict(method.prepare(summaries, layout), layout, population)
    prepared = method.prepare(pad(summaries, padded_size(subjects)), layout)
    return take(run(_predict, method, prepared, layout, population), slice(subjects))


def run_re_estimates(
    method: Method,
    summaries: Arrays,
    layout: Layout,
    fitted: StageOne,
    multiplicities: Iterable[np.ndarray],
    batch_size: int | None,
) -> Iterator[StageOne]:
    """One for each array of multiplicities. A device takes `batch_size` at once, and by default one."""
    if method.goes_by_blocks:
        prepared = method.prepare(summaries, layout)
        yield from (method.re_estimate(prepared, layout, counts, fitted) for counts in multiplicities)
        return

    subjects = len(fitted.subjects.coordinates)
    size = padded_size(subjects)
    prepared, padded = method.prepare(pad(summaries, size), layout), (pad(counts, size) for counts in multiplicities)
    shared, batch_size = on_device((prepared, layout)), (batch_size or 1) * max(len(devices.chosen()), 1)
    if batch_size == 1:
        # The fit's own kernel serves, so nothing is compiled.
        results = in_parallel(partial(run, _estimate, method, *shared), padded)
    else:
        results = _in_batches(method, shared, padded, batch_size)
    yield from (_without_padding(result, subjects) for result in results)


def _in_batches(method: Method, shared: Any, multiplicities: Iterator[np.ndarray], size: int) -> Iterator[StageOne]:
    while batch := list(islice(multiplicities, size)):
        whole = np.stack(batch + batch[-1:] * (size - len(batch)))
        results = run_sharded(REPLICATES, size, partial(_estimate_batch, method), shared, whole)
        yield from (take(results, index) for index in range(len(batch)))


def _without_padding(result: StageOne, subjects: int) -> StageOne:
    return result._replace(subjects=take(result.subjects, slice(subjects)))


@partial(jax.jit, static_argnums=0)
def _estimate(method: Method, prepared: Any, layout: Layout, multiplicity: Array) -> StageOne:
    return method.estimate(prepared, layout, multiplicity)


@partial(jax.jit, static_argnums=0)
def _predict(method: Method, prepared: Any, layout: Layout, population: Arrays) -> Subjects:
    return method.predict(prepared, layout, population)


@partial(jax.jit, static_argnums=0)
def _estimate_batch(method: Method, shared: Any, multiplicities: Array) -> StageOne:
    def once(multiplicity: Array, shared: Any) -> StageOne:
        prepared, layout = shared
        return method.estimate(prepared, layout, multiplicity)

    return on_each_device(REPLICATES, jax.vmap(once, (0, None)), multiplicities, shared)
