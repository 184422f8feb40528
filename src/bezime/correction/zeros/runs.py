"""`zeros="runs"`: learn from the cohort how long its zeros last, and leave out those that are probably non-wear."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import numpy as np

from bezime.correction.method import Arrays, Method, StageOne
from bezime.correction.zeros.treatment import Counts
from bezime.correction.zeros.valid import Valid
from bezime.data.selection import Selection
from bezime.data.values import is_observed, missing_value
from bezime.kernels.zero_runs import Mixture, RunLengths, count_runs, fit_mixture, nonwear_probability
from bezime.progress import with_progress
from bezime.runtime import in_parallel, own_share, pad, run, summed

_LIKELY = 0.5
_count, _fit, _probability = jax.jit(count_runs), jax.jit(fit_mixture), jax.jit(nonwear_probability)


@dataclass(frozen=True, eq=False)
class Runs(Valid):
    """Once non-wear has been left out, the zeros that remain are valid."""

    mixture: Mixture | None = None
    """Of the lengths of runs of zeros. None until a cohort has been read."""

    def learn(self, selection: Selection, subjects: np.ndarray, chunk: int) -> Self:
        def count(rows: np.ndarray) -> RunLengths:
            by_subject = run(_count, *_whole_recording(selection, rows, chunk))
            return RunLengths(*(part.sum(axis=0) for part in by_subject))

        chunks = list(selection.chunks(own_share(subjects), chunk))
        lengths = summed(with_progress(in_parallel(count, chunks), len(chunks), "Runs of zeros"), len(subjects))
        return replace(self, mixture=run(_fit, lengths, np.float64(selection.clock.epoch_seconds / 60)))

    def probabilities(self, selection: Selection, subjects: np.ndarray, chunk: int) -> Iterator[np.ndarray]:
        """For `chunk` subjects at a time, each epoch's probability of non-wear. NaN where it is missing."""
        for rows in selection.chunks(subjects, chunk):
            whole = run(_probability, *_whole_recording(selection, rows, chunk), self.mixture)[: len(rows)]
            yield selection.in_window(np.where(is_observed(selection.screened(rows)), whole, np.float32(np.nan)), rows)

    def counts(self, selection: Selection, subjects: np.ndarray, chunk: int, edges: np.ndarray) -> Counts:
        values = super().counts(selection, subjects, chunk, edges).recorded
        (probability,) = self.probabilities(selection, subjects, chunk)
        worn = np.where(probability > _LIKELY, values.dtype.type(missing_value(values)), values)
        return Counts(values, worn, {"nonwear": _count_by_segment(probability, edges)})

    def days_kept(self, summaries: Arrays, observed: np.ndarray) -> np.ndarray:
        return np.asarray(wear_of(summaries).kept.any(axis=2))

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray:
        """The share of the recorded time that was not worn."""
        wear = wear_of(summaries)
        recorded = wear.recorded.sum(axis=1)
        return wear.not_worn.sum(axis=1) / np.where(recorded > 0, recorded, np.nan)

    def meaning(self, method: Method, result: StageOne, dispersion: float) -> str:
        return "worn"


class Wear(NamedTuple):
    """Numbers of epochs, each subjects × days × segments."""

    recorded: np.ndarray
    not_worn: np.ndarray
    """The expected number."""
    kept: np.ndarray


def wear_of(summaries: Arrays) -> Wear:
    return Wear(*np.moveaxis(summaries["nonwear"], 3, 0))


def _count_by_segment(probability: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The three parts of `Wear`, along a last axis."""
    parts = ~np.isnan(probability), np.fmax(probability, 0), probability <= _LIKELY
    return np.stack([np.add.reduceat(part, edges[:-1], axis=2, dtype=np.float64) for part in parts], axis=3)


def _whole_recording(selection: Selection, rows: np.ndarray, chunk: int) -> tuple[np.ndarray, np.ndarray]:
    """These rows as they were read, padded to `chunk`. Neither a window nor a screen may cut a run short."""
    values = selection.recording.values[rows]
    return pad(values, chunk, missing_value(values)), pad(selection.recording.unbroken(rows), chunk)
