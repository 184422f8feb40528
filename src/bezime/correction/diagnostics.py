"""The zeros and the spread of the raw data, as in the paper's section 4.1, and what helps to choose segments."""

from typing import NamedTuple

import numpy as np

from bezime.data.grid.clock import Clock
from bezime.data.grid.segments import segment_edges
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.recordings.values import is_observed

SEGMENT_NUMBERS = (1, 2, 3, 4, 6, 8, 12)


class ZeroPattern(NamedTuple):
    hours: np.ndarray
    """The first epoch of each clock hour, then the number of epochs."""
    observed: np.ndarray
    """Subjects × hours."""
    zeros: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    """Of each subject's values, over all days and times."""
    segment_errors: np.ndarray
    """For each of `SEGMENT_NUMBERS` that fits, the Brier score of a day's zeros as other days predict them."""

    @property
    def by_hour(self) -> np.ndarray:
        return _ratio(self.zeros, self.observed)

    @property
    def by_subject(self) -> np.ndarray:
        return _ratio(self.zeros.sum(axis=1), self.observed.sum(axis=1))

    @property
    def variance_line(self) -> tuple[float, float]:
        """The slope and the intercept of the subjects' variances on their means."""
        mean, variance = self.mean[np.isfinite(self.variance)], self.variance[np.isfinite(self.variance)]
        if len(np.unique(mean)) < 2:
            return np.nan, np.nan
        slope, intercept = np.polyfit(mean, variance, 1)
        return float(slope), float(intercept)


def zero_pattern(screened: ScreenedDays, rows: np.ndarray | None = None) -> ZeroPattern:
    clock = screened.clock
    hours = _hour_edges(clock)
    partitions = [segment_edges(number, clock) for number in SEGMENT_NUMBERS if number <= clock.length]
    # Counting once between all the cuts serves every partition.
    cuts = np.unique(np.concatenate([hours, *partitions]))
    errors, judged = np.zeros(len(partitions)), np.zeros(())

    def work(some: np.ndarray) -> tuple[np.ndarray, ...]:
        seen = is_observed(block := screened.windowed(some))
        observed, zeros = (np.add.reduceat(flags, cuts[:-1], axis=2, dtype=np.int32) for flags in (seen, block == 0))
        by_hour, *by_segment = (
            np.add.reduceat(np.stack([observed, zeros]), np.searchsorted(cuts, edges[:-1]), axis=3)
            for edges in (hours, *partitions)
        )
        known, count = np.where(seen, block, 0).astype(np.float64), observed.sum(axis=(1, 2))
        mean = _ratio(known.sum(axis=(1, 2)), count)
        variance = _ratio(np.einsum("sdt,sdt->s", known, known) - count * mean**2, count - 1)
        repeated = np.count_nonzero(observed.any(axis=2), axis=1) > 1
        errors[...] += [_held_out_error(*counts[:, repeated]) for counts in by_segment]
        judged[...] += count[repeated].sum()
        return (*by_hour.sum(axis=2), mean, variance)

    observed, zeros, mean, variance = screened.by_subject(work, rows)
    return ZeroPattern(hours, observed, zeros, mean, variance, _ratio(errors, judged))


def _hour_edges(clock: Clock) -> np.ndarray:
    return np.append(np.unique(clock.seconds // 3600, return_index=True)[1], clock.length)


def _held_out_error(observed: np.ndarray, zeros: np.ndarray) -> float:
    """Whole days are held out because minutes are correlated: a likelihood would always ask for more segments."""
    other_observed, other_zeros = (part.sum(axis=1, keepdims=True) - part for part in (observed, zeros))
    overall = _ratio(other_zeros.sum(axis=2, keepdims=True), other_observed.sum(axis=2, keepdims=True))
    share = np.where(other_observed > 0, _ratio(other_zeros, other_observed), overall)
    return float((zeros * (1 - share) ** 2 + (observed - zeros) * share**2).sum())


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.nan)
