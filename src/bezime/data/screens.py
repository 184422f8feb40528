"""Screens: each removes epochs, days or subjects from a selection, and keeps account of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from bezime.data import bits
from bezime.data.clock import DAY_SECONDS
from bezime.data.exclusions import Exclusion
from bezime.data.ids import find_ids, id_keys
from bezime.data.mapped import allocate, as_values, put_rows, take_rows
from bezime.data.nonwear import Rule, find_nonwear, make_rule
from bezime.data.recording import NO_DAY, NO_WEEKDAY, Recording
from bezime.data.selection import NonWear, Screen, Selection
from bezime.data.values import MISSING, is_observed
from bezime.errors import InputError, caution, counted, require_choice, require_whole

# How the rule of each kind of screen begins.
NONWEAR, CAP, VALID_DAYS, AS_ZERO = "Non-wear", "Each", "Valid days", "Masked non-wear"

Find = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some rows and their values to the epochs, or the whole days, that a screen removes."""


def has_screen(selection: Selection, kind: str) -> bool:
    return any(screen.rule.startswith(kind) for screen in selection.screens)


def nonwear_of(selection: Selection, rule: Rule, rows: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Always on the recording as it was read, so that neither a window nor another screen can cut a run short."""
    recording, clock = selection.recording, selection.recording.clock
    return find_nonwear(block, recording.unbroken(rows), clock.epoch_seconds, clock.start % 60, rule)


def rule_notices(selection: Selection, rule: Rule) -> tuple[str, ...]:
    if rule.spike_level is None or selection.recording.measure == "counts":
        return ()
    return (
        caution(
            f"The thresholds of the non-wear rule {rule.name!r} are for ActiGraph counts, not "
            f"{selection.recording.measure}, so it may take light activity for non-wear. Use the rule 'zeros', or "
            "wear flags that were found from counts."
        ),
    )


def wear_recording(recording: Recording, rule: Rule) -> Recording:
    """The whole recording as flags: 1 for worn, and 0 for not."""
    whole, flags = Selection.whole(recording), allocate(recording.values.shape, np.dtype(np.int16))
    for rows in whole.sweep("Finding non-wear"):
        block = recording.values[rows]
        put_rows(flags, rows, np.where(is_observed(block), ~nonwear_of(whole, rule, rows, block), np.int16(MISSING)))
    return replace(recording, values=as_values(flags), measure="wear", notices=rule_notices(whole, rule))


def mask_by_rule(selection: Selection, rule: Rule, faulty_over: float | None = None) -> Selection:
    """Given `faulty_over`, the same pass over the values serves `cap_values(faulty_over, "subject")` as well."""
    faulty = []

    def not_worn(rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        if faulty_over is not None:
            faulty.append(_ever_over(selection, block, faulty_over))
        return nonwear_of(selection, rule, rows, block)

    noted = _in_order(selection.noting(*rule_notices(selection, rule)), "mask_nonwear")
    masked = _mask_nonwear(noted, str(rule), not_worn)
    if faulty_over is None:
        return masked
    rule_words, reason = _cap_words(selection, faulty_over, "subject")
    return _drop_subjects(_in_order(masked, "cap"), rule_words, np.concatenate(faulty), reason)


def mask_by_flags(selection: Selection, flags: Selection) -> Selection:
    ours, theirs = selection.recording, flags.recording
    places, offset = np.divmod((ours.clock.seconds - theirs.clock.start) % DAY_SECONDS, theirs.clock.epoch_seconds)
    if (offset + ours.clock.epoch_seconds > theirs.clock.epoch_seconds).any():
        raise InputError(
            "The wear flags' epochs are shorter than the activity's, or begin at other times. Give flags with the "
            "same epochs as the activity."
        )
    # A visit finds its days among all of the person's flags, unless those are by visit as well.
    by_visit = id_keys(ours.ids).isin(id_keys(theirs.ids)).any()
    owners = ours.ids if by_visit or ours.people is None else ours.people
    partners = find_ids(owners, theirs.ids)
    # Without dates on both sides days are paired in order, which cannot tell one visit's from another's.
    in_order = ours.days.shape[1] == theirs.days.shape[1] and pd.Index(owners).is_unique
    if ours.dated != theirs.dated and not in_order:
        raise InputError(
            "The wear flags have dates and the activity has day numbers, or the reverse, so their days cannot be "
            "matched. Give dates in both, or day numbers in both."
        )
    covered, unflagged, flagged = places < theirs.clock.length, 0, 0

    def not_worn(rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        nonlocal unflagged, flagged
        same_day = np.eye(ours.days.shape[1], dtype=bool)
        if ours.dated == theirs.dated:
            same_day = ours.days[rows][:, :, None] == theirs.days[partners[rows]][:, None]
        same_day = same_day & (partners[rows] >= 0)[:, None, None]
        values = np.take_along_axis(theirs.values[partners[rows]], same_day.argmax(axis=2)[..., None], axis=1)
        values = values[..., places * covered]
        known, observed = is_observed(values) & covered & same_day.any(axis=2)[..., None], is_observed(block)
        if (known & (values != 0) & (values != 1)).any():
            raise InputError("Wear flags must be 1 for worn and 0 for not worn. Check which file holds the flags.")
        unflagged, flagged = unflagged + int((observed & ~known).sum()), flagged + int((observed & known).sum())
        return known & (values == 0)

    masked = _mask_nonwear(_in_order(selection, "mask_nonwear", by_value=False), "the flags given", not_worn)
    if not flagged:
        raise InputError("The wear flags share no subject, day and time with the activity. Check their ids and days.")
    return masked.noting(f"{counted(unflagged, 'epoch')} had no wear flag, and were kept.") if unflagged else masked


def cap_values(selection: Selection, per_minute: float, drop: str) -> Selection:
    require_choice("unit to drop", drop, ("epoch", "day", "subject"))
    _require_positive("The cap", per_minute, math.inf)
    selection, (rule, reason) = _in_order(selection, "cap"), _cap_words(selection, per_minute, drop)
    if drop == "subject":
        values = selection.recording.values
        faulty = [_ever_over(selection, values[rows], per_minute) for rows in selection.sweep("Screening")]
        return _drop_subjects(selection, rule, np.concatenate(faulty), reason)

    def too_high(rows: np.ndarray, block: np.ndarray) -> np.ndarray:
        over = _over(selection, block, per_minute)
        return over if drop == "epoch" else np.asarray(over.any(axis=2, keepdims=True))

    return _mask_values(selection, rule, reason, too_high)


def _cap_words(selection: Selection, per_minute: float, drop: str) -> tuple[str, str]:
    """The rule, and the reason for an exclusion."""
    reason = f"over {per_minute:,g} {selection.recording.measure} a minute"
    return f"{CAP} {drop} with a value {reason}", reason


def keep_days(selection: Selection, which: str) -> Selection:
    require_choice("kind of day", which, ("weekdays", "weekends"))
    recording, weekends = selection.recording, which == "weekends"
    if ((recording.weekdays == NO_WEEKDAY) & (recording.days != NO_DAY))[selection.rows].any():
        raise InputError("The activity does not say which day of the week each day is. Give dates, or a `dow` column.")
    unwanted = (recording.weekdays >= 5) != weekends
    reason = "a weekday" if weekends else "a weekend day"
    return _mask(
        _in_order(selection, "only", by_value=False),
        f"Only {which}",
        reason,
        lambda rows: _without_days(selection.remaining(rows), unwanted[rows]),
    )


def keep_valid_days(selection: Selection, hours: float, days: int) -> Selection:
    _require_wear_known(selection, "valid_days")
    clock = selection.recording.clock
    if hours != 0:
        _require_positive("The hours of a valid day", hours, (clock.end - clock.start) / 3600)
    require_whole("The fewest valid days", days, 1)

    def without_short_days(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        had = selection.remaining(rows)
        return _without_days(had, bits.count(had) * clock.epoch_seconds < hours * 3600 - 1e-6)

    knows_wear = has_screen(selection, NONWEAR)
    rule = f"{VALID_DAYS} have {hours:g} hours of {'wear' if knows_wear else 'data, worn or not'}"
    masked = _mask(selection, rule, f"under {hours:g} hours of wear", without_short_days)
    if not knows_wear and (doubtful := _days_valid_by_zeros(masked, hours)):
        masked = masked.noting(
            caution(
                f"Non-wear has not been masked, so zeros count as wear: {counted(doubtful, 'valid day')} would have "
                f"under {hours:g} hours of wear if an hour or more of zeros were taken as non-wear. Call mask_nonwear "
                "(--nonwear) first."
            )
        )
    few = masked.days_with_data().sum(axis=1) < days
    return _drop_subjects(
        masked, f"At least {counted(days, 'valid day')}", few, f"fewer than {counted(days, 'valid day')}"
    )


def _days_valid_by_zeros(selection: Selection, hours: float) -> int:
    days, seconds = 0, selection.recording.clock.epoch_seconds
    rule = make_rule("zeros", seconds)
    for rows in selection.sweep("Checking for non-wear") if hours else ():
        left = selection.remaining(rows)
        worn = bits.count(left & ~bits.pack(nonwear_of(selection, rule, rows, selection.recording.values[rows])))
        days += int(np.count_nonzero(left.any(axis=2) & (worn * seconds < hours * 3600 - 1e-6)))
    return days


def _in_order(selection: Selection, name: str, by_value: bool = True) -> Selection:
    """Point out a screen that comes too late to do what is expected of it."""
    if has_screen(selection, VALID_DAYS):
        # For a curve of weekdays beside one of weekends, that is the order to use.
        unless = ", unless they are meant to be counted over the whole week" if name == "only" else ""
        selection = selection.noting(
            f"Valid days were counted before {name} removed anything, so some may no longer qualify. Call {name} "
            f"first{unless}."
        )
    if by_value and selection.summed:
        selection = selection.noting(
            f"{name} was applied to summed epochs, in which it detects less. Call it before sum_epochs."
        )
    return selection


def _require_wear_known(selection: Selection, name: str) -> None:
    if has_screen(selection, AS_ZERO):
        raise InputError(
            f"This activity's non-wear counts as zero, so {name} cannot tell it from wear. "
            "Call nonwear_as_zero after the screens."
        )


def _ever_over(selection: Selection, block: np.ndarray, per_minute: float) -> np.ndarray:
    """For each subject, whether any value is over the cap."""
    if selection.recording.clock.epoch_seconds >= 60:
        block = np.fmax.reduce(block, axis=(1, 2), keepdims=True)
    return np.asarray(_over(selection, block, per_minute).any(axis=(1, 2)))


def _over(selection: Selection, block: np.ndarray, per_minute: float) -> np.ndarray:
    """Short epochs are judged by the minute that they fall in: six steps in one second are no fault."""
    clock = selection.recording.clock
    if clock.epoch_seconds >= 60:
        return block > per_minute * clock.epoch_seconds / 60
    _, firsts, minute = np.unique(clock.seconds // 60, return_index=True, return_inverse=True)
    return (np.add.reduceat(np.fmax(block, 0), firsts, axis=2, dtype=np.float64) > per_minute)[..., minute]


def _without_days(had: np.ndarray, unwanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows' bits before and after the days that are `unwanted` go."""
    return had, had * ~unwanted[..., None]


def _mask_nonwear(selection: Selection, how: str, find: Find) -> Selection:
    """`_mask_values`, with a record of the epochs that went, since they can later be counted as zero."""
    _require_wear_known(selection, "mask_nonwear")
    earlier, epoch_seconds = selection.nonwear, selection.recording.clock.epoch_seconds
    removed = _no_bits(selection.recording)
    masked = _mask_values(selection, f"{NONWEAR} by {how}", "not worn", find, removed)
    if earlier is not None:
        if earlier.epoch_seconds != epoch_seconds:
            return masked
        for rows in selection.chunks():
            put_rows(removed, rows, take_rows(removed, rows) | take_rows(earlier.bits, rows))
    return replace(masked, nonwear=NonWear(removed, epoch_seconds))


def _mask_values(
    selection: Selection, rule: str, reason: str, find: Find, removed: np.ndarray | None = None
) -> Selection:
    """`_mask`, for a screen that has to read the values. The bits of the epochs that go are put in `removed`."""

    def change(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = selection.recording.values[rows]
        had = selection.remaining(rows, block)
        found = bits.pack(np.broadcast_to(find(rows, block), block.shape))
        if removed is not None:
            put_rows(removed, rows, had & found)
        return had, had & ~found

    return _mask(selection, rule, reason, change)


def _mask(
    selection: Selection, rule: str, reason: str, change: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
) -> Selection:
    """`change` gives some rows' bits before and after the screen. A day left with nothing is excluded, for `reason`."""
    kept, exclusions = _no_bits(selection.recording), list(selection.exclusions)
    before = after = 0
    for rows in selection.sweep("Screening"):
        old_bits, new_bits = change(rows)
        put_rows(kept, rows, new_bits)
        had, has = bits.count(old_bits), bits.count(new_bits)
        before, after = before + int(had.sum()), after + int(has.sum())
        exclusions += selection.day_exclusions(rows, (had > 0) & (has == 0), reason)
    share = (before - after) / max(before, 1)
    outcome = f"{counted(before - after, 'epoch')} removed, {share:.1%} of those before this step"
    return replace(
        selection, kept=kept, screens=(*selection.screens, Screen(rule, outcome)), exclusions=tuple(exclusions)
    )


def _no_bits(recording: Recording) -> np.ndarray:
    return allocate((*recording.days.shape, -(-recording.clock.length // 8)), np.dtype(np.uint8))


def _drop_subjects(selection: Selection, rule: str, dropped: np.ndarray, reason: str) -> Selection:
    if dropped.all():
        raise InputError(
            f"Every subject has {reason}, so the screen would leave nobody. Loosen it, or check the measure and the "
            "epoch length."
        )
    ids = selection.recording.ids[selection.rows[dropped]]
    days = selection.days_with_data(np.flatnonzero(dropped)).sum(axis=1).tolist()
    exclusions = (Exclusion(subject, None, reason, had) for subject, had in zip(ids.tolist(), days, strict=True))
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
