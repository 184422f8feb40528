"""The rows of all files, collected as they are read: in memory while they are few, and then in scratch files."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

from bezime.errors import InputError
from bezime.readers.assembly.scratch import HeldDays, Scratch, hold
from bezime.readers.assembly.spill import Batch, Spill
from bezime.readers.assembly.stamped import StampCounts, groups_to_days, to_days
from bezime.readers.options import Reading, option
from bezime.readers.rows import DayRows, Rows, StampedRows, joined_days, joined_name, joined_stamps

WAITING_BYTES = 2**24
# What a part takes beside its arrays.
_PART_BYTES = 2**10
# Parts with fewer days are joined, so that a million files do not leave a million parts.
_FEW_DAYS = 256


class _FirstFile(NamedTuple):
    """The first file to hold rows of some kind."""

    position: int
    name: str
    measure: str
    dated: bool


class Gathering:
    """The rows read so far.

    Files may be read out of turn, so rows are kept with their file's position in the list, and are put in that order at
    the end.
    """

    def __init__(self, reading: Reading) -> None:
        self.scratch: Scratch | None = None
        """Where days' values wait, once there are too many rows for memory."""
        self.file_ids: set[str] = set()
        """Up to two of the current file's ids: enough to tell whether it is one subject's."""
        self._reading, self._position = reading, 0
        self._rename: Callable[[Rows], Rows] | None = None
        self._waiting: list[tuple[int, Rows]] = []
        self._waiting_bytes = 0
        self._spill = Spill()
        self._batches: list[tuple[int, Batch]] = []
        self._days: list[tuple[int, HeldDays]] = []
        self._first_of_kind: dict[tuple[str, bool], _FirstFile] = {}
        self._first_stamped: _FirstFile | None = None
        self._stamped_files: set[int] = set()

    def begin_file(self, position: int, rename: Callable[[Rows], Rows] | None = None) -> None:
        """Start on the file at `position`. `rename` is applied to each part of its rows, and may change their ids."""
        self._position, self._rename, self.file_ids = position, rename, set()

    def add(self, parts: list[Rows]) -> None:
        # Before adding, so that a single table that is in memory anyway never goes to disk.
        if self._waiting_bytes > WAITING_BYTES:
            self.move_to_disk()
        for rows in parts:
            self._add(self._rename(rows) if self._rename else rows)

    def _add(self, rows: Rows) -> None:
        file = _FirstFile(self._position, rows.name, rows.measure, rows.dated)
        kind = rows.measure.casefold(), rows.dated
        self._first_of_kind[kind] = min(self._first_of_kind.get(kind, file), file, key=itemgetter(0))
        if isinstance(rows, StampedRows):
            self._first_stamped = min(self._first_stamped or file, file, key=itemgetter(0))
            self._stamped_files.add(self._position)
            self._waiting_bytes += rows.seconds.nbytes
        if len(self.file_ids) < 2:
            self.file_ids.update(rows.ids[:2])
        self._waiting.append((self._position, rows))
        self._waiting_bytes += rows.values.nbytes + rows.subjects.nbytes + _PART_BYTES

    def forget_file(self) -> None:
        """Drop the current file's rows, which must have come after a call of `move_to_disk`."""
        self._waiting, self._waiting_bytes = [], 0
        self._batches = [entry for entry in self._batches if entry[0] != self._position]
        self._days = [entry for entry in self._days if entry[0] != self._position]

    def move_to_disk(self) -> None:
        self._require_alike()
        self.scratch = self.scratch or Scratch()
        for position, parts in self._take_waiting():
            if stamped := [part for part in parts if isinstance(part, StampedRows) and len(part.seconds)]:
                self._batches.append((position, self._spill.write(joined_stamps(stamped))))
            for _, alike in itertools.groupby((part for part in parts if isinstance(part, DayRows)), _joinable):
                self._days.append((position, hold(joined_days(list(alike)), self.scratch)))

    def days(self) -> list[HeldDays]:
        """All that was added: the rows that came as days, and then the days of the time-stamped rows."""
        self._require_alike()
        if self.scratch is None:
            parts = [part for _, parts in self._take_waiting() for part in parts]
            days = [part for part in parts if isinstance(part, DayRows)]
            if stamped := [part for part in parts if isinstance(part, StampedRows)]:
                days += to_days([replace(joined_stamps(stamped), name=self._first_stamped_file().name)], self._reading)
            return [hold(part, None) for part in days]

        self.move_to_disk()
        held = [part for _, part in sorted(self._days, key=itemgetter(0))]
        if batches := [batch for _, batch in sorted(self._batches, key=itemgetter(0))]:
            _, name, measure, dated = self._first_stamped_file()
            held += groups_to_days(
                lambda: self._spill.groups(batches, name, measure, dated),
                StampCounts.total(batch.stamps for batch in batches),
                self._reading,
                lambda part: hold(part, self.scratch),
            )
            self._spill.scratch.close()
        return held

    def close(self) -> None:
        self._spill.scratch.close()
        if self.scratch is not None:
            self.scratch.close()

    def _first_stamped_file(self) -> _FirstFile:
        assert self._first_stamped is not None
        return self._first_stamped._replace(name=joined_name(self._first_stamped.name, len(self._stamped_files)))

    def _take_waiting(self) -> Iterator[tuple[int, list[Rows]]]:
        """The rows of each run of consecutive files, with its first position. A file read later may belong in a gap."""
        waiting, self._waiting, self._waiting_bytes = sorted(self._waiting, key=itemgetter(0)), [], 0
        gaps = [index for index in range(1, len(waiting)) if waiting[index][0] > waiting[index - 1][0] + 1]
        for begin, end in itertools.pairwise([0, *gaps, len(waiting)] if waiting else []):
            yield waiting[begin][0], [rows for _, rows in waiting[begin:end]]

    def _require_alike(self) -> None:
        if len(self._first_of_kind) < 2:
            return
        first, other, *_ = sorted(self._first_of_kind.values(), key=itemgetter(0))
        if other.measure.casefold() != first.measure.casefold():
            raise InputError(
                f"{first.name} holds {first.measure} and {other.name} holds {other.measure}. Read one measure at a "
                f"time: list its files, or choose a column with {option('value')}. If they are the same, give "
                f"{option('measure', first.measure)}."
            )
        dated, numbered = (first, other) if first.dated else (other, first)
        raise InputError(f"{dated.name} has dates and {numbered.name} has day numbers. Use one kind in all files.")


def _joinable(part: DayRows) -> Hashable:
    """Neighbouring parts are joined if they agree in this."""
    return (part.clock, part.keeps_order) if len(part.days) < _FEW_DAYS else part
