"""`zeros="runs"`: learn from the cohort how long its zeros last, and leave out those that are probably non-wear."""

from collections.abc import Iterator

import jax
import numpy as np

from bezime.data.activity import Activity
from bezime.data.selection import Selection
from bezime.data.values import is_observed, missing_value
from bezime.kernels.zero_runs import Mixture, RunLengths, count_runs, fit_mixture, nonwear_probability
from bezime.runtime import gathered, own_share, pad, run, stream

_LIKELY = 0.5
_count, _fit, _probability = jax.jit(count_runs), jax.jit(fit_mixture), jax.jit(nonwear_probability)


def learn_runs(activity: Activity, rows: np.ndarray, chunk: int) -> Mixture:
    selection, own = activity._selection, own_share(rows)
    chunks = (_whole_recording(selection, some, chunk) for some in selection.chunks(own, chunk))
    lengths = gathered(stream(lambda arrays: _count(*arrays), chunks, len(own)), len(rows))
    return run(_fit, RunLengths(*(part.sum(axis=0) for part in lengths)), np.float64(activity.epoch_seconds / 60))


def probabilities(activity: Activity, rows: np.ndarray, mixture: Mixture, chunk: int) -> Iterator[np.ndarray]:
    """For `chunk` subjects at a time, each epoch's probability of non-wear. NaN where it is missing."""
    selection = activity._selection
    for some in selection.chunks(rows, chunk):
        whole = run(_probability, *_whole_recording(selection, some, chunk), mixture)[: len(some)]
        yield selection.in_window(np.where(is_observed(selection.screened(some)), whole, np.float32(np.nan)), some)


def while_worn(block: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return np.where(probability > _LIKELY, block.dtype.type(missing_value(block)), block)


def nonwear_by_segment(probability: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Subjects × days × segments × 3: the epochs recorded, those expected not to be worn, and those kept."""
    parts = ~np.isnan(probability), np.fmax(probability, 0), probability <= _LIKELY
    return np.stack([np.add.reduceat(part, edges[:-1], axis=2, dtype=np.float64) for part in parts], axis=3)


def _whole_recording(selection: Selection, rows: np.ndarray, chunk: int) -> tuple[np.ndarray, np.ndarray]:
    """As it was read, so that neither a window nor a screen can cut a run short."""
    values = selection.recording.values[rows]
    return pad(values, chunk, missing_value(values)), pad(selection.recording.unbroken(rows), chunk)
