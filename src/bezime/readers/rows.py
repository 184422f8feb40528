"""The two shapes in which a format hands over what it has read."""

from dataclasses import dataclass

import numpy as np

from bezime.data.clock import DAY_SECONDS, Clock
from bezime.readers.cells.table import Place


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    name: str
    """Of the file, for messages."""
    place: Place
    ids: list[str]
    """As `id_key` spells them."""
    subjects: np.ndarray
    """For each row, its position in `ids`."""
    values: np.ndarray
    """In the compact form of `bezime.data.values`."""
    measure: str
    dated: bool = True
    weekdays: np.ndarray | None = None
    """For each row, where there are no dates to tell: 0 is Monday."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StampedRows(Rows):
    """A value for each row, in any order, repeats allowed."""

    seconds: np.ndarray
    """When each epoch begins on the local clock, int64: since 1970 if `dated`, else since the start of day 0."""
    offsets: np.ndarray | None = None
    """Seconds ahead of UTC, if known, to tell which pass of a repeated hour came first."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DayRows(Rows):
    """A day of values for each row, on a clock whose start is a whole number of epochs after midnight."""

    days: np.ndarray
    clock: Clock
    keeps_order: bool = False
    """Whether the subjects stay in the order of the rows, rather than that of their ids."""


def day_words(day: int, dated: bool) -> str:
    return str(np.datetime64(int(day), "D")) if dated else f"day {day}"


def moment_words(second: int, dated: bool) -> str:
    day, time = divmod(int(second), DAY_SECONDS)
    return f"{day_words(day, dated)} {Clock(time, 60, 1).labels[0]}"


def number_subjects(parts: list[StampedRows] | list[DayRows]) -> tuple[list[str], list[np.ndarray]]:
    """All the parts' ids in order of appearance, and each part's rows as positions among them."""
    numbers: dict[str, int] = {}
    positions: dict[int, np.ndarray] = {}
    for part in parts:
        # The batches of one table share their list of ids.
        if id(part.ids) not in positions:
            positions[id(part.ids)] = np.array([numbers.setdefault(key, len(numbers)) for key in part.ids], np.int32)
    return list(numbers), [positions[id(part.ids)][part.subjects] for part in parts]


def joined_place(parts: list[StampedRows] | list[DayRows]) -> Place:
    firsts = np.cumsum([0, *(len(part.subjects) for part in parts)])
    places = [part.place for part in parts]

    def place(row: int) -> str:
        part = int(np.searchsorted(firsts, row, side="right")) - 1
        return places[part](int(row - firsts[part]))

    return place


def widened(values: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Compact values in a type at least as wide, with missing still missing."""
    if kind.kind == "f" and values.dtype.kind != "f":
        return np.where(values < 0, np.nan, values)
    return values.astype(kind, copy=False)
