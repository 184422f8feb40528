"""Running totals: noticing them, and turning them into the amount of each epoch."""

from dataclasses import replace

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.recordings import bits
from bezime.data.recordings.values import is_observed, missing_value
from bezime.errors import InputError, counted, naming
from bezime.readers.options import Reading, option
from bezime.readers.rows import DayRows

# Activity falls about as often as it rises. A total falls only when its counter is reset or drops out.
_RISES_FOR_EACH_FALL = 8
# A day of hourly totals has this many rises.
_SUGGESTIVE_RISES = 8
# Some subject of a large cohort will pass those tests by chance, so one who is unlike the others has to show more: this
# many rises beyond the ratio.
_CONVINCING_RISES = 30


class RisesAndFalls:
    """How often each subject's values rise and fall within a day, counted some days at a time."""

    def __init__(self, subjects: int, reading: Reading) -> None:
        self._reading = reading
        self._rises, self._falls, self._uneven = np.zeros((3, subjects), np.int64)

    def add(self, values: np.ndarray, subjects: np.ndarray) -> None:
        """`values` is days × times, and `subjects` tells whose each day is."""
        # Zeros that stand for absent rows are no fall.
        counts = values > 0 if self._reading.options.absent == "zero" else is_observed(values)
        earlier, later, both = values[:, :-1], values[:, 1:], counts[:, :-1] & counts[:, 1:]
        rises, falls = (bits.count(bits.pack(moves & both)) for moves in (later > earlier, later < earlier))
        # Nearly every day is settled by that, which spares looking across its gaps.
        plain = (falls > _SUGGESTIVE_RISES) & (rises < _RISES_FOR_EACH_FALL * falls)
        np.add.at(self._rises, subjects[plain], rises[plain])
        np.add.at(self._falls, subjects[plain], falls[plain])
        # A value that repeats the one before is no change, and idle days have little else.
        others, telling = values[~plain], counts[~plain]
        telling[:, 1:] &= (others[:, 1:] != others[:, :-1]) | ~both[~plain]
        days, times = np.divmod(np.flatnonzero(telling), values.shape[1])
        changes = np.diff(others[days, times])
        owners, same_day = subjects[~plain][days[1:]], days[1:] == days[:-1]
        # Values that go up by one are a numbering, as in a trial file.
        rising = same_day & (changes > 0) & (changes != 1)
        np.add.at(self._falls, owners[same_day & (changes < 0)], 1)
        np.add.at(self._rises, owners[rising], 1)
        uneven = ~np.isclose(np.diff(changes[rising]), 0) & (np.diff(days[1:][rising]) == 0)
        np.add.at(self._uneven, owners[rising][1:][uneven], 1)

    def report(self, ids: np.ndarray, name: str) -> None:
        """Refuse values that look like running totals. Those that rise in equal steps are made up, and pass."""
        rising = (self._rises >= _SUGGESTIVE_RISES) & (self._rises >= _RISES_FOR_EACH_FALL * self._falls)
        if 2 * rising.sum() < np.count_nonzero(self._rises + self._falls >= _SUGGESTIVE_RISES):
            rising &= self._rises >= _CONVINCING_RISES + _RISES_FOR_EACH_FALL * self._falls
        if not rising.any():
            return
        text = (
            f"{name}: the values of {counted(int(rising.sum()), 'subject')} keep rising through the day, as a "
            f"running total does. If they are running totals, give {option('cumulative', True)}; if each is the "
            f"amount in its own epoch, give {option('cumulative', False)}.{naming(ids[rising])}"
        )
        if (4 * self._uneven > self._rises)[rising].any():
            raise InputError(text)
        if (self._rises[rising] >= _CONVINCING_RISES).any():
            self._reading.note(text)


def to_amounts(part: DayRows, idle_in_gaps: bool = False, left_out: np.ndarray | None = None) -> tuple[DayRows, int]:
    """Each epoch's rise in the total, and how many epochs became missing because that is not known.

    A subject's time-stamped days are in order, so a counter that is never reset carries over midnight. Each row of a
    wide table stands alone. `idle_in_gaps` says that nothing was counted where there is no value. `left_out` has
    the subjects and moments, as two rows, of a repeated hour's second pass, whose activity the next total includes.
    """
    days, times = np.nonzero(is_observed(part.values))
    totals = part.values[days, times]
    if not totals.size:
        return part, 0
    owners = days if part.keeps_order else part.subjects[days]
    seconds = part.days[days] * DAY_SECONDS + part.clock.seconds[times]
    rises, follows = np.diff(totals, prepend=totals[0]), np.r_[False, owners[1:] == owners[:-1]]
    _require_rising(part, days, np.where(np.r_[False, days[1:] == days[:-1]], rises, 0))

    continues = follows & (rises >= 0)
    next_epoch = np.diff(seconds, prepend=0) == part.clock.epoch_seconds
    known = continues & (next_epoch | (rises == 0) | idle_in_gaps)
    if left_out is not None:
        repeated = np.isin((owners.astype(np.int64) << 34) + seconds, (left_out[0] << 34) + left_out[1])
        known[1:] &= repeated[1:] | ~repeated[:-1] | (rises[1:] == 0)
    dips, rebounds = _dips(totals, rises, follows)
    trusted = known.copy()
    trusted[rebounds] = False
    largest = np.zeros(owners.max() + 1)
    np.maximum.at(largest, owners[trusted], rises[trusted])
    # A first total, or one after a reset, may hold hours or years. It is taken as its epoch's if that is plausible.
    starts = ~continues & (totals <= 2 * largest[owners])
    for dip, rebound in zip(dips.tolist(), rebounds.tolist(), strict=True):
        if rises[rebound] > 2 * largest[owners[rebound]]:
            known[dip : rebound + 1] = starts[dip : rebound + 1] = False

    amounts = np.full_like(part.values, missing_value(part.values))
    amounts[days[known], times[known]] = rises[known]
    amounts[days[starts], times[starts]] = totals[starts]
    return replace(part, values=amounts), int(np.count_nonzero(~(known | starts)))


def _dips(totals: np.ndarray, rises: np.ndarray, follows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the total falls, and where its next change takes it back up as far: a dropout, and not a reset."""
    changes = np.flatnonzero((rises != 0) | ~follows)
    falls, nexts = changes[:-1], changes[1:]
    returns = follows[falls] & follows[nexts] & (rises[falls] < 0) & (totals[nexts] >= totals[falls - 1])
    return falls[returns], nexts[returns]


def _require_rising(part: DayRows, days: np.ndarray, changes: np.ndarray) -> None:
    rises, falls = (np.bincount(days[chosen], minlength=len(part.days)) for chosen in (changes > 0, changes < 0))
    if (wrong := (falls >= _SUGGESTIVE_RISES) & (3 * falls > rises)).any():
        day = int(wrong.argmax())
        raise InputError(
            f"{part.place(day)}: subject {part.ids[part.subjects[day]]}'s values fall {falls[day]:,} times in this "
            f"day, so they are not a running total. Leave out {option('cumulative')}."
        )


def note_amounts(reading: Reading) -> None:
    if reading.unplaced:
        reading.note(
            f"{counted(reading.unplaced, 'epoch')} became missing. Their running total is the first of a recording, "
            "or follows a gap or a drop, so it does not show when the activity took place. If the export has a row "
            "whenever the total rises, give "
            f"{option('absent', 'zero')}."
        )
