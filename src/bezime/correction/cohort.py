"""The one pass over an activity, and the summaries that remain of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array

from bezime.correction.by_subject import collect, select
from bezime.correction.checks import (
    Tally,
    data_notices,
    days_observed,
    little_wear_notices,
    observed_times,
    replicate_cautions,
    require_fit_for_method,
    tally,
)
from bezime.correction.measurement_model import Standardiser
from bezime.correction.method import Arrays, Layout, Method
from bezime.correction.settings import ZEROS, Settings
from bezime.correction.zeros import Runs, Zeros
from bezime.data.exclusions import Exclusion, leave_out
from bezime.data.grid.bases import make_basis
from bezime.data.grid.clock import Clock
from bezime.data.grid.segments import segment_slots
from bezime.data.recordings.recording import NO_DAY
from bezime.data.recordings.screened import Screen, ScreenedDays
from bezime.data.recordings.values import code_notices, missing_value
from bezime.data.screening.screens import AS_ZERO, NONWEAR, OVERNIGHT_AS_ZERO, has_screen
from bezime.errors import InputError, require_whole
from bezime.kernels.zero_runs import RunLengthMixture
from bezime.progress import with_progress
from bezime.runtime import gathered, in_parallel, on_host, own_share, pad, padded_size, summed, take

# Small enough that a chunk's temporaries stay in the processor's cache.
CHUNK_VALUES = 2**21
# The ends of recordings leave about this share of their days' epochs missing.
_HARMLESS_MISSING = 0.03


@dataclass(frozen=True, eq=False)
class SummaryPlan:
    """All that decides how days become summaries: the options, the window, and what was learnt of the zeros.

    New subjects follow the plan of the fit that predicts them.
    """

    settings: Settings
    clock: Clock
    measure: str
    edges: np.ndarray
    """The first epoch of each segment of the day, and then the number of epochs."""
    frame: np.ndarray
    """See `Layout.frame`."""
    screens: tuple[Screen, ...]
    zeros: Zeros
    cyclic: bool = False
    """Whether the window is a whole day, and the basis joins at its ends."""
    standardiser: Standardiser | None = None
    """Of the covariates given which the curves are estimated, if they are."""
    summed: bool | None = None
    """Whether the epochs are sums of those that were read. A file before format 3 does not say."""
    _layouts: dict[tuple[int, int], Layout] = field(default_factory=dict, init=False, repr=False)

    @property
    def runs(self) -> RunLengthMixture | None:
        """Under zeros="runs", once a cohort has been read: the lengths of its runs of zeros."""
        return self.zeros.mixture if isinstance(self.zeros, Runs) else None

    @property
    def given_covariates(self) -> bool:
        """Whether the curves are estimated given any covariate that varies."""
        return self.standardiser is not None and bool(self.standardiser.transform.any())

    def has_screen(self, kind: str) -> bool:
        return any(screen.rule.startswith(kind) for screen in self.screens)

    def basis(self, size: int) -> np.ndarray:
        return make_basis(self.settings.basis, size, self.clock.length, self.cyclic)

    def is_screened_like(self, screened: ScreenedDays) -> bool:
        """Whether other days have been through the same screens as the cohort's."""
        return [screen.rule for screen in self.screens] == [screen.rule for screen in screened.screens]

    def layout(self, size: int, width: int = 0) -> Layout:
        """The layout for `size` basis functions, padded to `width` columns."""
        # Kept, because making a basis would cost a small study's bootstrap replicate more than its regression does.
        if (size, width) not in self._layouts:
            basis = np.pad(self.basis(size), ((0, 0), (0, max(width - size, 0))))
            tol = np.float64(self.settings.tol)
            self._layouts[size, width] = Layout(segment_slots(self.edges), self.frame, basis, tol)
        return self._layouts[size, width]


class Recorded(NamedTuple):
    """What the devices showed, before any correction. Each is a subject's mean over their days."""

    totals: np.ndarray
    """The sum over the window."""
    hours_worn: np.ndarray | None
    """Of the whole day. None unless non-wear was screened out."""


@dataclass(frozen=True, eq=False)
class CohortSummaries:
    """What remains of a cohort's days after the one pass over them: a few arrays with a row for each subject."""

    plan: SummaryPlan
    ids: np.ndarray
    summaries: dict[str, np.ndarray]
    """What `Method.summarise` gave, and once `given` has been called, the covariates and weights."""
    dispersion: float
    """The median subject's variance over mean of positive values; NaN if no time is positive on two days."""
    days: int
    """How many subject-days have data."""
    exclusions: tuple[Exclusion, ...]
    """By the screens, and then here."""
    notices: tuple[str, ...]
    day_numbers: np.ndarray | None = None
    """Subjects × days, as in `Recording.days`, with `NO_DAY` for a day without data. A file of format 1 has none."""
    recorded: Recorded | None = None
    """A file before format 3 has none."""
    missing_share: float | None = None
    """Of the window's epochs, on the days with data. The same."""

    @property
    def is_filled_in(self) -> bool:
        """Whether a curve's sum counts time that was not worn, or not recorded, at the rate of the time that was."""
        plan, missing = self.plan, self.missing_share
        masked = plan.has_screen(NONWEAR) and (plan.has_screen(OVERNIGHT_AS_ZERO) or not plan.has_screen(AS_ZERO))
        return masked if missing is None else missing > (0 if masked else _HARMLESS_MISSING)

    def only(self, rows: np.ndarray) -> Self:
        """These subjects, in this order."""
        if np.array_equal(rows, np.arange(len(self.ids))):
            return self
        fewer = replace(self, ids=self.ids[rows], summaries=select(self.summaries, rows))
        if self.recorded is not None:
            fewer = replace(fewer, recorded=take(self.recorded, rows))
        if self.day_numbers is None:
            return fewer
        return replace(fewer, day_numbers=self.day_numbers[rows], days=int((self.day_numbers[rows] != NO_DAY).sum()))

    def with_covariates(self, covariates: np.ndarray, weights: np.ndarray) -> Self:
        """With a fit's covariates and weights, in the order of `ids`, if the method uses them."""
        if not self.plan.settings.correction_method.uses_covariates:
            return self
        standardiser = Standardiser.learn(covariates, weights)
        summaries = self.summaries | standardiser.summaries(covariates, weights)
        return replace(self, plan=replace(self.plan, standardiser=standardiser), summaries=summaries)


class _Pass(NamedTuple):
    summaries: Arrays
    counts: Tally
    seen: np.ndarray
    """The times at which anyone was observed."""
    worn: np.ndarray
    """`days_observed`, summed over those with data. Non-wear that the treatment of zeros finds does not count."""
    codes: np.ndarray
    """Those that were found on the way."""


def make_plan(screened: ScreenedDays, settings: Settings, edges: np.ndarray, sizes: Sequence[int]) -> SummaryPlan:
    """A plan whose summaries serve each of the basis `sizes`."""
    if settings.zeros == "runs" and has_screen(screened, AS_ZERO):
        raise InputError(
            "Non-wear has been counted as zero (nonwear_as_zero), and zeros='runs' would remove it again. Use "
            "zeros='valid', or unworn='missing'."
        )
    clock, method, zeros = screened.clock, settings.correction_method, ZEROS[settings.zeros]()
    cyclic = method.learns_smoothness and clock.is_whole_day
    frame = method.frame([make_basis(settings.basis, size, clock.length, cyclic) for size in sizes], edges)
    return SummaryPlan(
        settings, clock, screened.measure, edges, frame, screened.screens, zeros, cyclic, summed=screened.summed
    )


def summarise(
    screened: ScreenedDays,
    rows: np.ndarray,
    plan: SummaryPlan,
    size: int,
    chunk_size: int | None = None,
    fitting: bool = True,
) -> CohortSummaries:
    """Pass the subjects in `rows` through the device once, and leave out those with nothing to go on.

    Args:
        size: The number of basis functions. If the plan serves several, any of them.
        chunk_size: How many subjects go to the device at once.
        fitting: False for subjects who are only to be predicted. Nothing is then learnt from them.
    """
    chunk = chunk_subjects(screened, len(rows), chunk_size)
    if fitting:
        # A method that uses covariates learns the zeros from the whole activity, and not only from `rows`. So does
        # `bezime.correct`, which has no table, and a fit must be the same from its curves as from the activity.
        learnt_from = np.arange(screened.shape[0]) if plan.settings.correction_method.uses_covariates else rows
        plan = replace(plan, zeros=plan.zeros.learn(screened, learnt_from, chunk))
    summaries, counts, seen, worn, codes = _one_pass(screened, rows, plan, size, chunk)
    ids = screened.ids[rows]
    unobserved, usable = ~counts.observed.any(axis=1), plan.zeros.has_data(counts.observed, counts.active)
    if not (counts.active if fitting else usable).any():
        raise InputError(f"No subject has a value above zero in {plan.clock.span()}. Choose another window or measure.")
    nothing = "no step" if plan.measure == "steps" else "only zeros"
    exclusions = leave_out(ids[unobserved], "no data") + leave_out(ids[~usable & ~unobserved], nothing)
    exclusions = screened.exclusions + screened.with_days(exclusions)
    if screened.clock != screened.recording.clock:
        lacking = usable & ~counts.observed.all(axis=1)
        outside = screened.days_with_data(rows[lacking]) & ~counts.observed[lacking]
        exclusions += screened.day_exclusions(screened.rows[rows[lacking]], outside, "no data in the window")
    kept = plan.zeros.days_kept(summaries, counts.observed)
    exclusions += screened.day_exclusions(screened.rows[rows], counts.observed & ~kept & usable[:, None], "not worn")
    counts = counts._replace(observed=kept)
    if not usable.all():
        ids, counts, summaries = ids[usable], take(counts, usable), select(summaries, np.flatnonzero(usable))
    require_fit_for_method(plan.settings, counts, ids, fitting)
    known = counts.dispersion[np.isfinite(counts.dispersion)]
    dispersion = float(np.median(known)) if known.size else np.nan
    masked, own_days = has_screen(screened, NONWEAR), counts.observed.sum(axis=1).clip(1)
    notices = code_notices(*codes) + data_notices(plan.settings, plan.clock, plan.measure, counts, ids, seen, masked)
    days = int(counts.observed.sum())
    if fitting:
        notices += little_wear_notices(plan.clock, worn / max(days, 1), seen)
        notices += replicate_cautions(plan.settings, counts.observed.sum(axis=1))
    day_numbers = np.where(counts.observed, screened.recording.days[screened.rows[rows[usable]]], NO_DAY)
    hours = (screened.hours_worn(rows[usable]) * counts.observed).sum(axis=1) / own_days if masked else None
    recorded, missing = Recorded(counts.total / own_days, hours), float(1 - worn.mean() / max(days, 1))
    return CohortSummaries(plan, ids, summaries, dispersion, days, exclusions, notices, day_numbers, recorded, missing)


def chunk_subjects(screened: ScreenedDays, subjects: int, chunk_size: int | None = None) -> int:
    if chunk_size is not None:
        return min(require_whole("chunk_size", chunk_size, 1), padded_size(subjects))
    _, days, times = screened.shape
    # A power of two, so that cohorts of any size share a few compiled shapes.
    return 2 ** min(max(CHUNK_VALUES // (days * times), 1).bit_length() - 1, 7)


def _one_pass(screened: ScreenedDays, rows: np.ndarray, plan: SummaryPlan, size: int, chunk: int) -> _Pass:
    own, method, layout = own_share(rows), plan.settings.correction_method, plan.layout(size)
    seen, worn = np.zeros(screened.shape[2], bool), []

    def work(subjects: np.ndarray) -> tuple[Arrays, Tally]:
        block = plan.zeros.counts(screened, subjects, chunk, plan.edges)
        summaries = summarise_values(method, pad(block.kept, chunk, missing_value(block.kept)), layout)
        counts = tally(block.recorded)
        worn.append(plan.zeros.has_data(counts.observed, counts.active) @ days_observed(block.kept).astype(float))
        if not seen.all():
            seen[observed_times(block.kept)] = True
        return take(on_host(summaries), slice(len(subjects))) | block.summaries, counts

    chunks = [own[first : first + chunk] for first in range(0, len(own), chunk)]
    parts = with_progress(in_parallel(work, chunks), list(map(len, chunks)), "Summarising the days")
    summaries, counts = gathered(collect(parts, len(own)), len(rows))
    times_seen, days, codes = summed([(seen.astype(int), sum(worn), screened.codes(own).sum(axis=0))], len(rows))
    return _Pass(summaries, counts, times_seen > 0, days, codes)


@partial(jax.jit, static_argnums=0)
def summarise_values(method: Method, values: Array, layout: Layout) -> Arrays:
    return method.summarise(values, layout)
