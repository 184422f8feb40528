"""One subject's whole recording, with what the screens made of it."""

from typing import NamedTuple

import numpy as np

from bezime.data.ids import find_ids
from bezime.data.recordings import bits
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.recordings.values import as_floats
from bezime.data.screening import screens
from bezime.data.screening.nonwear import make_rule
from bezime.data.screening.usual import NONWEAR_RULES
from bezime.errors import InputError, listed


class SubjectDays(NamedTuple):
    id: object
    numbers: np.ndarray
    weekdays: np.ndarray
    """These two have an entry for each day, as in `Recording`."""
    kept: np.ndarray
    """Whether the screens have left anything of each day."""
    values: np.ndarray
    """Days × times, as they were read, with NaN for missing."""
    not_worn: np.ndarray
    capped: np.ndarray
    """Days × times: the worn epochs that a screen has removed from a day that it kept."""
    rule: str
    """How `not_worn` was found, in words."""
    left_out: str
    """Why a screen has removed the subject, if one has."""


def days_of(screened: ScreenedDays, subject: object = None) -> SubjectDays:
    """By default the first subject who remains. One whom a screen has removed can be asked for too."""
    recording = screened.recording
    row = screened.rows[0] if subject is None else find_ids([subject], recording.ids)[0]
    if row < 0:
        raise InputError(f"There is no subject {subject!r}. The ids are {listed(map(repr, recording.ids.tolist()))}.")
    rows, times, own = np.array([row]), slice(0, recording.clock.length), recording.ids[[row]].tolist()[0]
    block = recording.values[rows]
    not_worn, rule = _not_worn(screened, rows, block)
    values, remaining = as_floats(block)[0], bits.unpack(screened.remaining(rows, block), times)[0]
    kept, not_worn = remaining.any(axis=1), not_worn[0] & np.isfinite(values)
    capped = np.isfinite(values) & ~remaining & ~not_worn & kept[:, None]
    left_out = next((it.reason for it in screened.exclusions if it.day is None and it.id == own), "")
    if left_out:
        # The screens that came later have not looked at this subject, and so have kept nothing.
        kept, capped = np.ones_like(kept), np.zeros_like(capped)
    numbers, weekdays = recording.days[rows][0], recording.weekdays[rows][0]
    return SubjectDays(own, numbers, weekdays, kept, values, not_worn, capped, rule, left_out)


def _not_worn(screened: ScreenedDays, rows: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, str]:
    """What has been masked, or else what the usual screen would mask."""
    masked, clock = screened.nonwear, screened.recording.clock
    if masked is not None and masked.epoch_seconds == clock.epoch_seconds:
        return bits.unpack(masked.bits[rows], slice(0, clock.length)), "non-wear, masked"
    name = NONWEAR_RULES.get(screened.measure)
    if masked is not None or name is None:
        return np.zeros(block.shape, bool), ""
    # A rule that tolerates spikes goes by minutes, which other epochs cannot be cut into.
    rule = make_rule("zeros" if 60 % clock.epoch_seconds else name, clock.epoch_seconds)
    return screens.nonwear_of(screened, rule, rows, block), f"likely non-wear ({rule.minutes} min of zeros)"
