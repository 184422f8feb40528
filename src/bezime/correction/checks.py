"""What is wrong with the data for a method, and what is only worth knowing, from a tally taken during the pass."""

from typing import NamedTuple

import numpy as np

from bezime.correction.settings import Settings
from bezime.data.grid.clock import Clock
from bezime.data.recordings.values import is_observed
from bezime.data.screening.usual import PLAUSIBLE_PER_MINUTE
from bezime.errors import InputError, caution, counted, listed, naming

# Enough times of day to tell a dispersion of 1 from one of 3, at a small part of the cost of using them all.
_DISPERSION_TIMES = 48
_WEAR_TIMES = 96
_LITTLE_WEAR = 0.25
# Fewer unworn days than this share of all hardly move the curves.
_HARMLESS_IDLE = 0.05
# With fewer subjects who have several days, or fewer days beyond their first, the correction falls well short.
_FEWEST_REPEATED, _FEWEST_REPEATS = 30, 100


class Tally(NamedTuple):
    """Each subject's."""

    observed: np.ndarray
    """The number of days on which anything was observed."""
    active: np.ndarray
    """And anything but zeros."""
    largest: np.ndarray
    fractional: np.ndarray
    """Whether the subject has a value that is not a count."""
    dispersion: np.ndarray
    """Variance over mean of the positive values at one time on different days: 1 or less for a Poisson."""
    total: np.ndarray
    """The sum of all the subject's values."""


def tally(block: np.ndarray) -> tuple[Tally, np.ndarray]:
    """Also subjects × days: whether anything was observed."""
    if block.dtype.kind == "f":
        known = np.nan_to_num(block)
        observed, active, largest = is_observed(block).any(axis=2), known.any(axis=2), known.max(axis=2)
        fractional = (known != np.abs(np.floor(known))).any(axis=(1, 2))
    else:
        known = np.maximum(block, 0)
        largest = block.max(axis=2)
        observed, active, fractional = largest >= 0, largest > 0, np.zeros(len(block), bool)
    total = np.einsum("sdt->s", known, dtype=np.float64 if block.dtype.kind == "f" else np.int64).astype(np.float64)
    days = observed.sum(axis=1), active.sum(axis=1)
    return Tally(*days, largest.max(axis=1), fractional, _dispersion(block), total), np.asarray(observed)


def observed_times(block: np.ndarray) -> np.ndarray:
    """The times at which anyone was observed."""
    return is_observed(np.fmax.reduce(block.reshape(-1, block.shape[2]), axis=0))


def sampled_times(times: int) -> slice:
    """Enough of them to place a change in wear to within a quarter of an hour."""
    return slice(None, None, max(times // _WEAR_TIMES, 1))


def days_observed(block: np.ndarray) -> np.ndarray:
    """Subjects × `sampled_times`: on how many days each was observed."""
    return is_observed(block[..., sampled_times(block.shape[2])]).sum(axis=1, dtype=np.uint32)


def _dispersion(block: np.ndarray) -> np.ndarray:
    amounts = np.fmax(block[..., :: max(block.shape[2] // _DISPERSION_TIMES, 1)], 0).astype(np.float64)
    days, total = (amounts > 0).sum(axis=1), amounts.sum(axis=1)
    pearson = (days * (amounts**2).sum(axis=1) / np.where(days, total, 1) - total).sum(axis=1)
    dof = np.maximum(days - 1, 0).sum(axis=1)
    return pearson / np.where(dof, dof, np.nan)


def moving(clock: Clock) -> str:
    """Words for the epochs that are not zero. A long epoch holds far more than the time spent moving."""
    return (
        "while moving"
        if clock.epoch_seconds <= 60
        else f"in the {clock.epoch_seconds / 60:g}-minute epochs with any movement"
    )


def require_fit_for_method(settings: Settings, counts: Tally, ids: np.ndarray, fitting: bool) -> None:
    method = settings.correction_method
    if method.needs_counts and counts.fractional.any():
        remedy = "family='gaussian'" if method.uses_basis else "method='p-lmm', or 'be-zime' with family='gaussian'"
        raise InputError(
            f"The Poisson model needs whole counts, but subject {listed(ids[counts.fractional], 3)} has fractional "
            f"or negative values. For a continuous measure such as energy expenditure, use {remedy}."
        )
    if fitting and method.needs_replicates:
        require_replicates(settings, counts.observed)


def require_replicates(settings: Settings, days: np.ndarray) -> None:
    """Refuse a cohort of one subject, or of one day each. `days` has each subject's number of days."""
    if (days < 2).all():
        raise InputError(
            f"Every subject has a single day, but the method {settings.method} needs repeated days to separate "
            "day-to-day variation from differences between subjects. Give more days, or use method='naive'."
        )
    if len(days) < 2:
        raise InputError(
            f"The method {settings.method} needs more than one subject, to estimate how subjects differ. Give more "
            "subjects, or use method='average'."
        )


def replicate_cautions(settings: Settings, days: np.ndarray) -> tuple[str, ...]:
    """For a cohort in which nearly everyone has a single day. `days` has each subject's number of days."""
    repeated = int(np.count_nonzero(days > 1))
    is_enough = repeated >= len(days) / 2 or (
        repeated >= _FEWEST_REPEATED and days.sum() - len(days) >= _FEWEST_REPEATS
    )
    if is_enough or not settings.correction_method.needs_replicates:
        return ()
    return (
        caution(
            f"Only {repeated:,} of {counted(len(days), 'subject')} {'has' if repeated == 1 else 'have'} more than one "
            "day, which is too few to learn how much days vary. The correction can be far off, and the intervals do "
            f"not allow for that. Give a second day for at least {_FEWEST_REPEATS} subjects, or report "
            "method='average' as uncorrected."
        ),
    )


def data_notices(
    settings: Settings, clock: Clock, measure: str, counts: Tally, ids: np.ndarray, seen: np.ndarray, masked: bool
) -> tuple[str, ...]:
    """`masked` says whether non-wear has been screened out."""
    notices = []
    idle = counts.observed - counts.active
    if idle.any() and settings.zeros != "runs":
        days = (
            f"{counted(idle.sum(), 'day')} of {counted((idle > 0).sum(), 'subject')} passed without a "
            f"{'step' if measure == 'steps' else 'value above zero'} in {clock.span()}"
        )
        if masked:
            notices.append(f"{days}, although the device was worn. They count as days without activity.")
        else:
            notice = (
                f"{days}. They were kept as days without activity, which is wrong if the device was not worn; "
                "activity.screen() or --screen removes non-wear."
            )
            notices.append(caution(notice) if idle.sum() > _HARMLESS_IDLE * counts.observed.sum() else notice)
    limit = PLAUSIBLE_PER_MINUTE.get(measure, np.inf) * max(clock.epoch_seconds / 60, 1)
    if (faulty := counts.largest > limit).any():
        notices.append(
            caution(
                f"Values over {limit:,.0f} {measure} in an epoch suggest a faulty monitor for "
                f"{counted(faulty.sum(), 'subject')}. They were kept, and can dominate the fit; activity.screen() or "
                f"--screen removes them. If the values are not {measure}, say what they are with "
                f"measure=.{naming(ids[faulty])}"
            )
        )
    if not seen.all():
        notices.append(
            caution(
                f"Nobody was observed in {listed(clock.spans(~seen))}, so the curves and β "
                "there are extrapolated. Consider a window without those hours."
            )
        )
    return tuple(notices)


def little_wear_notices(clock: Clock, shares: np.ndarray, seen: np.ndarray) -> tuple[str, ...]:
    """`shares` are those of the days that are left at the `sampled_times`. Hours never `seen` have their own notice."""
    share = shares.repeat(sampled_times(clock.length).step)[: clock.length]
    if not (thin := (share < _LITTLE_WEAR) & seen).any():
        return ()
    return (
        caution(
            f"The curves and β rest on little wear in {listed(clock.spans(thin))}, where only "
            f"{share[thin].mean():.0%} of the epochs were worn and recorded. There they describe the few who wore the "
            "device, who may be far more active than the rest. Consider a window without those hours."
        ),
    )
