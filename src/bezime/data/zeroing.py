"""Count masked non-wear as zero, as published totals a day do, once it has served to choose the valid days."""

from dataclasses import replace

import numpy as np

from bezime.data import bits, screens
from bezime.data.mapped import allocate, as_values, put_rows, take_rows
from bezime.data.selection import Screen, Selection
from bezime.data.values import code_notices
from bezime.errors import InputError, caution, counted


def nonwear_as_zero(selection: Selection) -> Selection:
    masked, recording = _masked_bits(selection), selection.recording
    kept, times = allocate(masked.shape, masked.dtype), slice(0, recording.clock.length)
    worn = restored = 0
    has_movement = False
    for rows in selection.sweep("Restoring non-wear"):
        had = selection.remaining(rows)
        returning = take_rows(masked, rows) * had.any(axis=2, keepdims=True)
        put_rows(kept, rows, had | returning)
        worn, restored = worn + int(bits.count(had).sum()), restored + int(bits.count(returning).sum())
        has_movement = has_movement or bool(recording.values[rows][bits.unpack(returning, times)].any())
    screen = Screen(
        f"{screens.AS_ZERO} on the remaining days counts as zero",
        f"{counted(restored, 'epoch')} restored, {restored / max(worn + restored, 1):.1%} of those now left",
    )
    zeroed = replace(selection, kept=kept, nonwear=None, screens=(*selection.screens, screen))
    if has_movement:
        zeroed = _with_zeros_written(zeroed, masked)
    if screens.has_screen(selection, screens.VALID_DAYS):
        return zeroed
    return zeroed.noting(
        caution(
            "Valid days have not been chosen, so a day of little wear now counts as a day of little activity. "
            "Call screen (--screen) or valid_days before nonwear_as_zero."
        )
    )


def _masked_bits(selection: Selection) -> np.ndarray:
    if screens.has_screen(selection, screens.AS_ZERO):
        raise InputError("This activity's non-wear counts as zero already. Call nonwear_as_zero once.")
    if selection.nonwear is None:
        raise InputError(
            "No non-wear has been masked, so there is none to count as zero. "
            "Call screen (--screen) or mask_nonwear (--nonwear) first."
        )
    if selection.nonwear.epoch_seconds != selection.recording.clock.epoch_seconds:
        raise InputError(
            "The epochs were summed after non-wear was masked, so it is no longer known which parts were not worn. "
            "Call nonwear_as_zero before sum_epochs."
        )
    return selection.nonwear.bits


def _with_zeros_written(selection: Selection, masked: np.ndarray) -> Selection:
    """Flags, and rules that tolerate spikes, mask values that are not zero. Only then is a copy needed."""
    recording, whole = selection.recording, Selection.whole(selection.recording)
    values = allocate(recording.values.shape, recording.values.dtype)
    for rows in whole.sweep("Writing zeros"):
        block = recording.values[rows]
        block[bits.unpack(take_rows(masked, rows), slice(0, recording.clock.length))] = 0
        put_rows(values, rows, block)
    # The copy is clean, so the codes that were found on the way would otherwise go unreported.
    notices = code_notices(*whole.codes(selection.rows).sum(axis=0))
    return replace(selection, recording=replace(recording, values=as_values(values))).noting(*notices)
