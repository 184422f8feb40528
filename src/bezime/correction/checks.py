"""What is wrong with the data for a method, and what is only worth knowing."""

import numpy as np

from bezime.correction.settings import Settings
from bezime.data.clock import Clock
from bezime.data.tally import Tally, sampled_times
from bezime.data.usual_screen import PLAUSIBLE_PER_MINUTE
from bezime.errors import InputError, caution, counted, listed, naming

_LITTLE_WEAR = 0.25
# Fewer unworn days than this share of all hardly move the curves.
_HARMLESS_IDLE = 0.05


def moving(clock: Clock) -> str:
    """Words for the epochs that are not zero. A long epoch holds far more than the time spent moving."""
    return (
        "while moving"
        if clock.epoch_seconds <= 60
        else f"in the {clock.epoch_seconds / 60:g}-minute epochs with any movement"
    )


def require_fit_for_method(settings: Settings, counts: Tally, ids: np.ndarray, fitting: bool) -> None:
    method = settings.steps
    if method.needs_counts and counts.fractional.any():
        remedy = "family='gaussian'" if method.uses_basis else "method='p-lmm', or 'be-zime' with family='gaussian'"
        raise InputError(
            f"The Poisson model needs whole counts, but subject {listed(ids[counts.fractional], 3)} has fractional "
            f"or negative values. For a continuous measure such as energy expenditure, use {remedy}."
        )
    if fitting and method.needs_replicates:
        require_replicates(settings, np.count_nonzero(counts.observed, axis=1))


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


def data_notices(
    settings: Settings, clock: Clock, measure: str, counts: Tally, ids: np.ndarray, seen: np.ndarray
) -> tuple[str, ...]:
    notices = []
    idle = counts.observed & ~counts.active
    if idle.any() and settings.zeros != "runs":
        notice = (
            f"{counted(idle.sum(), 'day')} of {counted(idle.any(axis=1).sum(), 'subject')} passed without a "
            f"{'step' if measure == 'steps' else 'value above zero'} in {clock.span()}, so the device was probably not "
            "worn. They were kept, and add noise; activity.screen() or --screen removes non-wear."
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
