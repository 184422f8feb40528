"""A cohort as the pooled method sees it, and the blocks of one shape in which it goes to the kernels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from bezime import devices
from bezime.correction.by_subject import map_rows, read_rows
from bezime.correction.method import Arrays
from bezime.data.recordings import mapped
from bezime.data.recordings.ragged import EMPTY, WEEK, Ragged, gather_days
from bezime.data.recordings.recording import NO_DAY, NO_WEEKDAY
from bezime.kernels.pooled.e_step import share_of_zeros
from bezime.kernels.pooled.parameters import Bins, Gaps, day_weights, over_rows
from bezime.progress import with_progress
from bezime.runtime import at_once, in_parallel, on_device, own_share, pad, take

# The shares of a block's days that may have gaps. There are few, since each is compiled for.
_GAP_SHARES = 1 / 16, 1 / 4, 1 / 2, 1
# The last place is kept for a whole day. A few more keep the length a multiple of a vector register's.
_SPARE = 8
_DAYS_AT_ONCE = 2**14


class BlockShape(NamedTuple):
    rows: int
    days: int
    """In a row: enough for most subjects."""
    own: int
    """The length of `Gaps.places`."""


class SubjectBlock(NamedTuple):
    """Some subjects, in the rows of `Bins`, padded to the kernels' size."""

    subjects: slice
    bins: Bins
    """On the device. The rest is on the host."""
    owners: np.ndarray | None
    covariates: np.ndarray
    day_numbers: np.ndarray
    in_use: np.ndarray
    """Rows × days: which are more than padding."""
    members: np.ndarray
    """Each row's subject, from 0, for the rows that are more than padding."""
    first_rows: np.ndarray
    day_weights: np.ndarray
    share_of_zeros: np.ndarray | None
    informative: np.ndarray | None
    """Rows × segments: whether any value was positive. These two are None if every zero is taken at its word."""

    def part(self, by_subject: Any) -> Any:
        """From arrays with a row for each subject of the cohort to the block's rows."""
        return pad(take(read_rows(by_subject, self.subjects), self.members), len(self.covariates))

    def by_subject(self, by_row: Any) -> Any:
        return take(by_row, slice(len(self.members)) if self.owners is None else self.first_rows)

    def counts(self, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many times each row's subject is counted, and each of its days. A subject counts in their first row."""
        own = self.part(counted)
        is_first = True if self.owners is None else self.owners == np.arange(len(own))
        return own * is_first, own * self.day_weights


@dataclass(frozen=True, eq=False)
class BinnedCohort:
    """A cohort's days as totals over short bins, with its covariates and weights."""

    summaries: Arrays
    """Subjects × days × segments × bins, ragged: the `totals`, and how many epochs were `zeros` and how many `others`.
    Also each day's `day_numbers` and `weekdays`."""
    zero_inflated: bool
    covariates: np.ndarray
    """Subjects × standardised columns."""
    weights: np.ndarray
    times: int
    """The epochs of a whole day."""
    basis: np.ndarray
    """Bins × functions: each function's mean over each bin."""
    gram: np.ndarray
    """The functions' inner products, which turn a curve's coefficients into its scores."""
    constant: np.ndarray
    """The coefficients of the curve that is 1 throughout."""
    held: dict[int, SubjectBlock] | None = None
    """The blocks that stay on the device, by their first subject."""

    @property
    def own_rows(self) -> np.ndarray:
        """The subjects that this process works on."""
        return own_share(np.arange(len(self.weights)))

    def resident(self) -> Self:
        """For several passes: each block is made and sent once, as far as the device has room."""
        return replace(self, held={})

    def each_block(self, work: Callable[[SubjectBlock], Any], description: str) -> Iterator[Any]:
        shape, spans = self._division
        memory = devices.accelerator_bytes()
        block_bytes = shape.rows * shape.days * len(self.basis) * 12
        room = 0 if self.held is None else (mapped.IN_MEMORY if memory is None else memory // 2) // block_bytes

        def of_span(place: int) -> Any:
            held = self.held if self.held is not None and place < room else {}
            if (first := spans[place].start) not in held:
                held[first] = self._block(spans[place], shape)
            return work(held[first])

        sizes = [span.stop - span.start for span in spans]
        return with_progress(in_parallel(of_span, range(len(spans))), sizes, description)

    @cached_property
    def _division(self) -> tuple[BlockShape, list[slice]]:
        """The blocks' shape, and each one's subjects. A block ends when it runs out of rows, or of room for gaps."""
        lengths, own = self.summaries["totals"].lengths, self.own_rows
        days = min(int(np.quantile(lengths, 0.9, method="higher")), 2 * WEEK)
        rows, gaps = -(-lengths[own] // days), self._has_gaps.sums()[own]
        # A day's temporaries are about eight matrices, and as many arrays of bins.
        row_bytes = days * 64 * (self.gram.size + len(self.basis))
        size = max(at_once(int(rows.sum()), row_bytes), -(-int(rows.max()) // 32) * 32)
        needed = max(gaps.sum() * size // max(size, rows.sum()), gaps.max())
        places = next(int(it * size * days) + _SPARE for it in _GAP_SHARES if it * size * days >= needed)

        edges, limits = [0], [(np.append(0, np.cumsum(it)), most) for it, most in ((rows, size), (gaps, places - 1))]
        while edges[-1] < len(own):
            edges.append(min(int(np.searchsorted(it, it[edges[-1]] + most, "right")) - 1 for it, most in limits))
        spans = [slice(int(own[0]) + first, int(own[0]) + last) for first, last in pairwise(edges)]
        return BlockShape(size, days, places), spans

    @cached_property
    def _has_gaps(self) -> Ragged:
        """The days that have data, but in which not every epoch is surely valid."""

        def of_some(zeros: np.ndarray, others: np.ndarray) -> np.ndarray:
            zeros, others = (
                np.einsum("db->d", it.reshape(len(it), -1), dtype=np.int32, casting="unsafe") for it in (zeros, others)
            )
            return (zeros + others > 0) & ((others if self.zero_inflated else zeros + others) < self.times)

        zeros, others = self.summaries["zeros"], self.summaries["others"]
        return zeros.holding(map_rows(of_some, zeros.flat, others.flat, at_once=_DAYS_AT_ONCE))

    def _block(self, subjects: slice, shape: BlockShape) -> SubjectBlock:
        size, days, _ = shape
        lengths, starts = self.summaries["totals"].lengths[subjects], self.summaries["totals"].starts[subjects]
        members = np.repeat(np.arange(len(starts)), -(-lengths // days))
        first_rows = np.searchsorted(members, members)
        slots = (np.arange(len(members)) - first_rows)[:, None] * days + np.arange(days)
        places = pad(np.where(slots < lengths[members, None], starts[members, None] + slots, EMPTY), size, EMPTY)
        fillers = {"totals": 0, "zeros": 0, "others": 0, "day_numbers": NO_DAY, "weekdays": NO_WEEKDAY}
        totals, zeros, others, numbers, weekdays = (
            gather_days(self.summaries[name].flat, places, filler) for name, filler in fillers.items()
        )
        owners = np.append(first_rows, np.arange(len(members), size)) if self._has_long_recordings else None
        flat, informative = (size, days, -1), None
        if self.zero_inflated:
            # A segment that is never positive says nothing about the curve, so it is a gap on every day.
            informative = over_rows(others.sum(axis=(1, 3)), owners) > 0
        epochs = (others if self.zero_inflated else zeros + others).reshape(flat)
        gaps = gaps_of(gather_days(self._has_gaps.flat, places, False), np.asarray(epochs.any(axis=2)), shape.own)
        doubtful = None if informative is None else zeros * informative[:, None, :, None]
        bins = Bins(totals.reshape(flat).astype(np.float64, copy=False), epochs, doubtful, weekdays, owners, gaps)
        return SubjectBlock(
            subjects,
            on_device(bins),
            owners,
            pad(self.covariates[subjects][members], size),
            numbers,
            places != EMPTY,
            members,
            np.flatnonzero(np.diff(members, prepend=-1)),
            day_weights(over_rows((numbers != NO_DAY).sum(axis=1), owners)),
            share_of_zeros(bins),
            informative,
        )

    @cached_property
    def _has_long_recordings(self) -> bool:
        return bool(self.summaries["totals"].lengths.max() > self._division[0].days)


def gaps_of(has_gaps: np.ndarray, has_data: np.ndarray, length: int) -> Gaps:
    """From two arrays of rows × days."""
    places, whole = np.full(length, has_gaps.size), has_data & ~has_gaps
    places[: np.count_nonzero(has_gaps)] = np.flatnonzero(has_gaps)
    if whole.any():
        places[-1] = whole.argmax()
        whole.flat[places[-1]] = False
    return Gaps(places, whole)
