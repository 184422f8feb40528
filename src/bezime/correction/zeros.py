"""What a recorded zero means: a class for each value of the option `zeros`."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from bezime.correction.measurement_model import MeasurementModel, ZeroCounts
from bezime.correction.method import Arrays, Method, StageOne
from bezime.data.recordings.ragged import Chunk, padded
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.recordings.values import is_observed, missing_value
from bezime.kernels.zero_runs import RunLengthMixture, RunLengths, count_runs, fit_mixture, nonwear_probability
from bezime.progress import with_progress
from bezime.runtime import in_parallel, run, summed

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

    def learn(self, screened: ScreenedDays, chunks: list[Chunk], subjects: int) -> Self:
        """This treatment, with whatever it must learn from a cohort before the method sees the counts.

        The `chunks` hold this process's share of so many `subjects`.

        What it learns needs a field in `storage.schema.PLAN`, as the runs' mixture has, or a saved fit loses it.
        """
        return self

    def counts(self, screened: ScreenedDays, chunk: Chunk, edges: np.ndarray) -> TreatedCounts:
        """The counts of a few subjects, given the segments' `edges`. Several threads call this at once."""
        values = screened.windowed(screened.rows[chunk.places])
        return TreatedCounts(values, values, {})

    def has_data(self, observed: np.ndarray, active: np.ndarray) -> np.ndarray:
        """For each subject, from their numbers of days. Where zeros may be non-wear, only zeros say nothing."""
        return active > 0

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray | None:
        """Subjects × segments, or None if no zero is structural."""
        return result.subjects.zero_inflation

    def zero_counts(self, summaries: Arrays, model: MeasurementModel) -> ZeroCounts:
        """What the `zero_inflation` rests on."""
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
        return observed > 0


_count, _fit, _probability = jax.jit(count_runs), jax.jit(fit_mixture), jax.jit(nonwear_probability)


@dataclass(frozen=True, eq=False)
class Runs(Zeros):
    """Learn from the cohort how long its zeros last, and leave out those that are probably non-wear."""

    may_be_structural = False

    mixture: RunLengthMixture | None = None
    """Of the lengths of runs of zeros. None until a cohort has been read."""

    def learn(self, screened: ScreenedDays, chunks: list[Chunk], subjects: int) -> Self:
        def count(chunk: Chunk) -> RunLengths:
            by_subject = run(_count, *_whole_recording(screened, screened.rows[chunk.places], chunk.shape))
            return RunLengths(*(part.sum(axis=0) for part in by_subject))

        counted = with_progress(in_parallel(count, chunks), [len(it.places) for it in chunks], "Runs of zeros")
        lengths = summed(counted, subjects)
        return replace(self, mixture=run(_fit, lengths, np.float64(screened.clock.epoch_seconds / 60)))

    def probabilities(self, screened: ScreenedDays, rows: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """Each epoch's probability of non-wear, for rows that fit in this `shape`. NaN where it is missing."""
        observed = is_observed(screened.whole_days(rows))
        whole = run(_probability, *_whole_recording(screened, rows, shape), self.mixture)
        return screened.in_window(np.where(observed, whole[: len(rows), : observed.shape[1]], np.float32(np.nan)), rows)

    def counts(self, screened: ScreenedDays, chunk: Chunk, edges: np.ndarray) -> TreatedCounts:
        values = super().counts(screened, chunk, edges).recorded
        probability = self.probabilities(screened, screened.rows[chunk.places], chunk.shape)
        worn = np.where(probability > _LIKELY, values.dtype.type(missing_value(values)), values)
        return TreatedCounts(values, worn, {"nonwear": _count_by_segment(probability, edges)})

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray:
        """The share of the recorded time that was not worn."""
        wear = wear_of(summaries)
        return wear.not_worn / np.where(wear.recorded > 0, wear.recorded, np.nan)

    def zero_counts(self, summaries: Arrays, model: MeasurementModel) -> ZeroCounts:
        wear = wear_of(summaries)
        return ZeroCounts(wear.recorded, wear.not_worn, np.zeros_like(wear.not_worn), wear.squares, wear.days)

    def meaning(self, method: Method, result: StageOne, dispersion: float) -> str:
        return "worn"


class Wear(NamedTuple):
    """Numbers of epochs, each subjects × segments."""

    recorded: np.ndarray
    not_worn: np.ndarray
    """The expected number."""
    kept: np.ndarray
    squares: np.ndarray
    days: np.ndarray
    """These two are as in `ZeroCounts`."""


def wear_of(summaries: Arrays) -> Wear:
    return Wear(*np.moveaxis(summaries["nonwear"], 2, 0))


def _count_by_segment(probability: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The parts of `Wear`, along a last axis."""
    parts = ~np.isnan(probability), np.fmax(probability, 0), probability <= _LIKELY
    recorded, not_worn, kept = (np.add.reduceat(part, edges[:-1], axis=2, dtype=np.float64) for part in parts)
    by_day = ZeroCounts.of_days(recorded, not_worn)
    return np.stack([recorded, not_worn, kept, by_day.squares, by_day.days], axis=3).sum(axis=1)


def _whole_recording(screened: ScreenedDays, rows: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """These rows as they were read, padded to `shape`. Neither a window nor a screen may cut a run short."""
    values = screened.recording.values[rows]
    return padded(values, shape, missing_value(values)), padded(screened.recording.unbroken(rows), shape)
