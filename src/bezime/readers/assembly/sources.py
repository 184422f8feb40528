"""Rows of several devices or apps. One may follow another, but those that ran side by side must not be added up."""

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError, counted, listed, naming
from bezime.readers.cells.table import quoted
from bezime.readers.options import AmbiguousError, Reading, option
from bezime.readers.rows import StampedRows, day_words


class Sources:
    """Checks where subjects' rows change source, a group of subjects at a time. The rows must be in order of time."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._fault: InputError | None = None
        self._changed: list[str] = []
        self._columns: set[str] = set()

    def add(self, rows: StampedRows) -> None:
        if rows.sources is None or self._fault:
            return
        named = np.flatnonzero(rows.sources)
        sources, subjects, days = rows.sources[named], rows.subjects[named], rows.seconds[named] // DAY_SECONDS
        before = np.flatnonzero((sources[1:] != sources[:-1]) & (subjects[1:] == subjects[:-1]))
        self._changed += [rows.ids[subject] for subject in np.unique(subjects[before])]
        for one, other in set(zip(sources[before].tolist(), sources[before + 1].tolist(), strict=True)):
            self._columns.add(_difference(one, other, self._reading)[0])
        # A device that was replaced does not come back on the same day.
        before = before[days[before] == days[before + 1]]
        if not before.size:
            return
        left = set()
        day_numbers = np.cumsum(np.r_[0, (subjects[1:] != subjects[:-1]) | (days[1:] != days[:-1])])
        before = before[~_are_merged(day_numbers, rows.seconds[named], before)[day_numbers[before]]]
        for row in before.tolist():
            if (subjects[row], days[row], sources[row + 1]) in left:
                self._fault = side_by_side(rows, int(named[row]), int(named[row + 1]), self._reading)
                return
            left.add((subjects[row], days[row], sources[row]))

    def report(self) -> None:
        if self._fault:
            raise self._fault
        if subjects := self._changed:
            self._reading.note(
                f"The rows of {counted(len(subjects), 'subject')} differ in "
                f"{listed(map(repr, sorted(self._columns)))}, and all were read as one series. "
                f"If they do not belong together, choose with {option('where')}, or if they are different people's, "
                f"give {option('id_column')}.{naming(subjects)}"
            )


def _are_merged(days: np.ndarray, seconds: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """For each day, whether it has a row for every epoch, each from one source or another, so that none counts twice.

    Two regular series half an epoch apart also look so, but their source changes at every row.
    """
    gaps, inside = np.diff(seconds), days[1:] == days[:-1]
    rows = np.bincount(days)
    shortest, longest = np.full(len(rows), DAY_SECONDS), np.zeros(len(rows), np.int64)
    np.minimum.at(shortest, days[1:][inside], gaps[inside])
    np.maximum.at(longest, days[1:][inside], gaps[inside])
    return (shortest == longest) & (2 * np.bincount(days[changes], minlength=len(rows)) < rows)


def _difference(one: int, other: int, reading: Reading) -> tuple[str, str, str]:
    """The first column in which two sources differ, and the label of each there."""
    sources = list(reading.sources)
    labels, others = dict(sources[one - 1]), dict(sources[other - 1])
    column = next(name for name in labels | others if labels.get(name) != others.get(name))
    return column, labels.get(column, ""), others.get(column, "")


def side_by_side(rows: StampedRows, first: int, second: int, reading: Reading) -> InputError:
    """The error for two rows of one subject and day, from different sources."""
    assert rows.sources is not None
    column, one, other = _difference(rows.sources[first], rows.sources[second], reading)
    return AmbiguousError(
        f"Subject {rows.ids[rows.subjects[first]]} has rows of two sources side by side on "
        f"{day_words(rows.seconds[first] // DAY_SECONDS, rows.dated)}: {column!r} is {quoted(one)} "
        f"({rows.place(first)}) and {quoted(other)} ({rows.place(second)}). Adding them would count activity twice. "
        f"Choose one, as in {option('where', {column: other or one})}. If they are different people's, give "
        f"{option('id_column', column)}; if they do belong together, remove the column.",
        where={column: other or one},
    )
