"""What a recorded zero means: a class for each value of the option `zeros`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from bezime.correction.measurement_model import MeasurementModel
from bezime.correction.method import Arrays, Method, StageOne
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.recordings.values import is_observed, missing_value
from bezime.kernels.zero_runs import RunLengthMixture, RunLengths, count_runs, fit_mixture, nonwear_probability
from bezime.progress import with_progress
from bezime.runtime import in_parallel, own_share, pad, run, summed

_LIKELY = 0.5


class TreatedCounts(NamedTuple):
    """A few subjects × days × times."""

    recorded: np.ndarray
    kept: np.ndarray
    """What the method sees: the recorded values, with those that it should ignore made missing."""
    summaries: Arrays
    """Arrays with a row for each subject, to be kept beside the method's own."""


@dataclass(frozen=True, eq=False)
class Zeros:
    """A treatment of zeros. This one is the paper's: any zero may be structural, and the method models that."""

    may_be_structural: ClassVar[bool] = True
    """Whether the zeros that reach the method may be. If not, it runs without zero-inflation."""

    def learn(self, screened: ScreenedDays, subjects: np.ndarray, chunk: int) -> Self:
        """This treatment, with whatever it must learn from a cohort before the method sees the counts.

        What it learns needs a field in `storage.schema.PLAN`, as the runs' mixture has, or a saved fit loses it.
        """
        return self

    def counts(self, screened: ScreenedDays, subjects: np.ndarray, chunk: int, edges: np.ndarray) -> TreatedCounts:
        """The counts of up to `chunk` subjects, given the segments' `edges`. Several threads call this at once."""
        values = screened.windowed(screened.rows[subjects])
        return TreatedCounts(values, values, {})

    def has_data(self, observed: np.ndarray, active: np.ndarray) -> np.ndarray:
        """For each subject, from subjects × days. Where zeros may be non-wear, nothing but zeros says nothing."""
        return np.asarray(active.any(axis=1))

    def days_kept(self, summaries: Arrays, observed: np.ndarray) -> np.ndarray:
        """Subjects × days: which of the `observed` days the method saw any of."""
        return observed

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray | None:
        """Subjects × segments, or None if no zero is structural."""
        return result.subjects.zero_inflation

    def zero_counts(self, summaries: Arrays, model: MeasurementModel) -> list[np.ndarray]:
        """What the `zero_inflation` rests on: see `MeasurementModel.zero_counts`."""
        return model.zero_counts()

    def meaning(self, method: Method, result: StageOne, dispersion: float) -> str:
        """What the curves measure: the "amount" recorded, the pace while "worn", or the pace while "moving"."""
        inflation = result.subjects.zero_inflation
        # A continuous measure may have no zeros to allow for.
        if inflation is None or not (method.needs_counts or np.nansum(inflation)):
            return "amount"
        return "worn" if method.expects_valid_zeros(dispersion, result) else "moving"


class Valid(Zeros):
    """Every zero is a measurement, as it is once non-wear has been masked."""

    may_be_structural = False

    def has_data(self, observed: np.ndarray, active: np.ndarray) -> np.ndarray:
        return np.asarray(observed.any(axis=1))


_count, _fit, _probability = jax.jit(count_runs), jax.jit(fit_mixture), jax.jit(nonwear_probability)


@dataclass(frozen=True, eq=False)
class Runs(Zeros):
    """Learn from the cohort how long its zeros last, and leave out those that are probably non-wear."""

    may_be_structural = False

    mixture: RunLengthMixture | None = None
    """Of the lengths of runs of zeros. None until a cohort has been read."""

    def learn(self, screened: ScreenedDays, subjects: np.ndarray, chunk: int) -> Self:
        def count(rows: np.ndarray) -> RunLengths:
            by_subject = run(_count, *_whole_recording(screened, rows, chunk))
            return RunLengths(*(part.sum(axis=0) for part in by_subject))

        chunks = list(screened.chunks(own_share(subjects), chunk))
        counted = with_progress(in_parallel(count, chunks), list(map(len, chunks)), "Runs of zeros")
        lengths = summed(counted, len(subjects))
        return replace(self, mixture=run(_fit, lengths, np.float64(screened.clock.epoch_seconds / 60)))

    def probabilities(self, screened: ScreenedDays, subjects: np.ndarray, chunk: int) -> Iterator[np.ndarray]:
        """For `chunk` subjects at a time, each epoch's probability of non-wear. NaN where it is missing."""
        for rows in screened.chunks(subjects, chunk):
            whole = run(_probability, *_whole_recording(screened, rows, chunk), self.mixture)[: len(rows)]
            yield screened.in_window(np.where(is_observed(screened.whole_days(rows)), whole, np.float32(np.nan)), rows)

    def counts(self, screened: ScreenedDays, subjects: np.ndarray, chunk: int, edges: np.ndarray) -> TreatedCounts:
        values = super().counts(screened, subjects, chunk, edges).recorded
        (probability,) = self.probabilities(screened, subjects, chunk)
        worn = np.where(probability > _LIKELY, values.dtype.type(missing_value(values)), values)
        return TreatedCounts(values, worn, {"nonwear": _count_by_segment(probability, edges)})

    def days_kept(self, summaries: Arrays, observed: np.ndarray) -> np.ndarray:
        return np.asarray(wear_of(summaries).kept.any(axis=2))

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray:
        """The share of the recorded time that was not worn."""
        wear = wear_of(summaries)
        recorded = wear.recorded.sum(axis=1)
        return wear.not_worn.sum(axis=1) / np.where(recorded > 0, recorded, np.nan)

    def zero_counts(self, summaries: Arrays, model: MeasurementModel) -> list[np.ndarray]:
        wear = wear_of(summaries)
        return [wear.recorded, wear.not_worn, np.zeros_like(wear.not_worn)]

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


def _whole_recording(screened: ScreenedDays, rows: np.ndarray, chunk: int) -> tuple[np.ndarray, np.ndarray]:
    """These rows as they were read, padded to `chunk`. Neither a window nor a screen may cut a run short."""
    values = screened.recording.values[rows]
    return pad(values, chunk, missing_value(values)), pad(screened.recording.unbroken(rows), chunk)
