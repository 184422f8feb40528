"""Screens: each removes epochs, days or subjects from a selection, and keeps account of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np

from bezime.data.clock import DAY_SECONDS
from bezime.data.exclusions import leave_out
from bezime.data.ids import id_keys
from bezime.data.nonwear import Rule, find_nonwear, make_rule
from bezime.data.recording import NO_DAY, NO_WEEKDAY
from bezime.data.selection import Screen, Selection
from bezime.data.values import is_observed
from bezime.errors import InputError, counted, require_choice, require_whole

# How the rule of each kind of screen begins.
NONWEAR, CAP, VALID_DAYS = "Non-wear", "Each", "Valid days"


def has_screen(selection: Selection, kind: str) -> bool:
    return any(screen.rule.startswith(kind) for screen in selection.screens)


def nonwear_of(selection: Selection, rule: Rule, rows: np.ndarray) -> np.ndarray:
    """Always on the recording as it was read, so that neither a window nor another screen can cut a run short."""
    recording, clock = selection.recording, selection.recording.clock
    return find_nonwear(recording.values[rows], recording.unbroken(rows), clock.epoch_seconds, clock.start % 60, rule)


def rule_notices(selection: Selection, rule: Rule) -> tuple[str, ...]:
    if rule.spike_level is None or selection.recording.measure == "counts":
        return ()
    return (
        f"The thresholds of the rule {rule.name!r} are for ActiGraph counts, not {selection.recording.measure}, so it "
        "may take light activity for non-wear. Use 'zeros', or flags found from counts.",
    )


def mask_by_rule(selection: Selection, rule: Rule) -> Selection:
    noted = selection.noting(*rule_notices(selection, rule))
    return _mask(
        _in_order(noted, "mask_nonwear"),
        f"{NONWEAR} by {rule}",
        "not worn",
        lambda rows: nonwear_of(selection, rule, rows),
    )


def mask_by_flags(selection: Selection, flags: Selection) -> Selection:
    ours, theirs = selection.recording, flags.recording
    places, offset = np.divmod((ours.clock.seconds - theirs.clock.start) % DAY_SECONDS, theirs.clock.epoch_seconds)
    if (offset + ours.clock.epoch_seconds > theirs.clock.epoch_seconds).any():
        raise InputError("The wear flags' epochs are shorter than the activity's, or out of step. Make them alike.")
    if ours.dated != theirs.dated and ours.days.shape[1] != theirs.days.shape[1]:
        raise InputError("Only one of the wear flags and the activity has dates, so their days cannot be matched.")
    partners = id_keys(theirs.ids).get_indexer(id_keys(ours.ids))
    covered, unflagged, flagged = places < theirs.clock.length, 0, 0

    def not_worn(rows: np.ndarray) -> np.ndarray:
        nonlocal unflagged, flagged
        same_day = np.eye(ours.days.shape[1], dtype=bool)
        if ours.dated == theirs.dated:
            same_day = ours.days[rows][:, :, None] == theirs.days[partners[rows]][:, None]
        same_day = same_day & (partners[rows] >= 0)[:, None, None]
        values = np.take_along_axis(theirs.values[partners[rows]], same_day.argmax(axis=2)[..., None], axis=1)
        values = values[..., places * covered]
        known, observed = (
            is_observed(values) & covered & same_day.any(axis=2)[..., None],
            is_observed(ours.values[rows]),
        )
        if (known & (values != 0) & (values != 1)).any():
            raise InputError("Wear flags must be 1 for worn and 0 for not worn. Check which file holds the flags.")
        unflagged, flagged = unflagged + int((observed & ~known).sum()), flagged + int((observed & known).sum())
        return known & (values == 0)

    masked = _mask(
        _in_order(selection, "mask_nonwear", by_value=False), f"{NONWEAR} by the flags given", "not worn", not_worn
    )
    if not flagged:
        raise InputError("The wear flags share no subject, day and time with the activity. Check their ids and days.")
    return masked.noting(f"{counted(unflagged, 'epoch')} had no wear flag, and were kept.") if unflagged else masked


def cap_values(selection: Selection, per_minute: float, drop: str) -> Selection:
    require_choice("unit to drop", drop, ("epoch", "day", "subject"))
    _require_positive("The cap", per_minute, math.inf)
    selection, reason = _in_order(selection, "cap"), f"over {per_minute:,g} {selection.recording.measure} a minute"
    rule, axes = f"{CAP} {drop} with a value {reason}", {"epoch": (), "day": (2,), "subject": (1, 2)}[drop]

    def faulty(rows: np.ndarray) -> np.ndarray:
        return np.asarray(_over(selection, rows, per_minute).any(axis=axes, keepdims=True))

    if drop == "subject":
        return _drop_subjects(selection, rule, np.concatenate(list(map(faulty, selection.chunks()))).ravel(), reason)
    return _mask(selection, rule, reason, faulty)


def keep_days(selection: Selection, which: str) -> Selection:
    require_choice("kind of day", which, ("weekdays", "weekends"))
    recording, weekends = selection.recording, which == "weekends"
    if ((recording.weekdays == NO_WEEKDAY) & (recording.days != NO_DAY))[selection.rows].any():
        raise InputError("The activity does not say which day of the week each day is. Give dates, or a `dow` column.")
    unwanted = (recording.weekdays >= 5) != weekends
    reason = "a weekday" if weekends else "a weekend day"
    return _mask(
        _in_order(selection, "only", by_value=False), f"Only {which}", reason, lambda rows: unwanted[rows][..., None]
    )


def keep_valid_days(selection: Selection, hours: float, days: int) -> Selection:
    clock = selection.recording.clock
    if hours != 0:
        _require_positive("The hours of a valid day", hours, (clock.end - clock.start) / 3600)
    require_whole("The fewest valid days", days, 1)

    def too_short(rows: np.ndarray) -> np.ndarray:
        epochs = np.count_nonzero(is_observed(selection.screened(rows)), axis=2, keepdims=True)
        return epochs * clock.epoch_seconds < hours * 3600 - 1e-6

    knows_wear = has_screen(selection, NONWEAR)
    rule = f"{VALID_DAYS} have {hours:g} hours of {'wear' if knows_wear else 'data, worn or not'}"
    masked = _mask(selection, rule, f"under {hours:g} hours of wear", too_short)
    if not knows_wear and (doubtful := _days_valid_by_zeros(masked, hours)):
        masked = masked.noting(
            f"Non-wear has not been masked, so zeros count as wear: {counted(doubtful, 'valid day')} would have under "
            f"{hours:g} hours without their runs of an hour or more. Call mask_nonwear (--nonwear) first."
        )
    few = masked.days_with_data().sum(axis=1) < days
    return _drop_subjects(
        masked, f"At least {counted(days, 'valid day')}", few, f"fewer than {counted(days, 'valid day')}"
    )


def _days_valid_by_zeros(selection: Selection, hours: float) -> int:
    days, seconds = 0, selection.recording.clock.epoch_seconds
    rule = make_rule("zeros", seconds)
    for rows in selection.chunks() if hours else ():
        observed = is_observed(selection.screened(rows))
        worn = np.count_nonzero(observed & ~nonwear_of(selection, rule, rows), axis=2)
        days += int(np.count_nonzero(observed.any(axis=2) & (worn * seconds < hours * 3600 - 1e-6)))
    return days


def _in_order(selection: Selection, name: str, by_value: bool = True) -> Selection:
    """Point out a screen that comes too late to do what is expected of it."""
    if has_screen(selection, VALID_DAYS):
        selection = selection.noting(f"Valid days were counted before {name} removed anything. Call {name} first.")
    if by_value and selection.summed:
        selection = selection.noting(
            f"{name} sees only the summed epochs, and so finds less. Call it before sum_epochs."
        )
    return selection


def _over(selection: Selection, rows: np.ndarray, per_minute: float) -> np.ndarray:
    """Short epochs are judged by the minute that they fall in: six steps in one second are no fault."""
    clock, block = selection.recording.clock, selection.recording.values[rows]
    if clock.epoch_seconds >= 60:
        return block > per_minute * clock.epoch_seconds / 60
    _, firsts, minute = np.unique(clock.seconds // 60, return_index=True, return_inverse=True)
    return (np.add.reduceat(np.fmax(block, 0), firsts, axis=2, dtype=np.float64) > per_minute)[..., minute]


def _mask(selection: Selection, rule: str, reason: str, find: Callable[[np.ndarray], np.ndarray]) -> Selection:
    """Remove the epochs that `find` gives for some rows. A day left with nothing is excluded, for `reason`."""
    recording, exclusions = selection.recording, list(selection.exclusions)
    kept = np.zeros((*recording.days.shape, -(-recording.clock.length // 8)), np.uint8)
    before = after = 0
    for rows in selection.chunks():
        flags, observed = selection.flags(rows), is_observed(recording.values[rows])
        remaining = flags & ~find(rows)
        kept[rows] = np.packbits(remaining, axis=2)
        had, has = observed & flags, observed & remaining
        before, after = before + int(np.count_nonzero(had)), after + int(np.count_nonzero(has))
        exclusions += selection.day_exclusions(rows, had.any(axis=2) & ~has.any(axis=2), reason)
    outcome = f"{counted(before - after, 'epoch')} removed, {(before - after) / max(before, 1):.1%} of those left"
    return replace(
        selection, kept=kept, screens=(*selection.screens, Screen(rule, outcome)), exclusions=tuple(exclusions)
    )


def _drop_subjects(selection: Selection, rule: str, dropped: np.ndarray, reason: str) -> Selection:
    if dropped.all():
        raise InputError(f"Every subject has {reason}. Loosen that screen, or check the measure and the epoch length.")
    ids = selection.recording.ids[selection.rows[dropped]]
    exclusions = selection.with_days(leave_out(ids, reason))
    return replace(
        selection,
        rows=selection.rows[~dropped],
        screens=(*selection.screens, Screen(rule, f"{counted(len(ids), 'subject')} removed")),
        exclusions=(*selection.exclusions, *exclusions),
    )


def _require_positive(what: str, value: object, most: float) -> None:
    if not isinstance(value, Real) or not 0 < float(value) <= most:
        raise InputError(
            f"{what} must be a number above 0{f' and at most {most:g}' if most < math.inf else ''}; got {value!r}."
        )
