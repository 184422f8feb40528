"""Facts about a large table that its pieces share, so that each piece is read as it would be in the whole table.

Some choices depend on a whole column: one 13/03/2024 makes every date day first. Each piece goes by the facts found so
far. If a later piece finds a fact that an earlier one assumed absent, the table is read again from the top, with that
fact known. Facts are only ever added, so the passes come to an end, and most tables need just one.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyarrow as pa

# Questions that only the end of the table may settle, in the order in which a piece meets them.
CLOCK_DIGITS, DATE_ORDER, DECIMAL_MARK = range(3)


class TooEarlyError(Exception):
    """The piece cannot be read until the rest of the table has been seen."""


class SubjectDates:
    """The different pairs of a subject and a written date."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}
        self.neighbours: dict[str, int] | None = None
        """How many days are consecutive under each order, once that has been counted."""
        self._pairs = [np.empty(0, np.int64)]

    def add(self, subjects: np.ndarray, texts: list[str], codes: np.ndarray) -> None:
        numbers = np.array([self.texts.setdefault(text, len(self.texts)) for text in texts])
        self._pairs.append((subjects.astype(np.int64) << 32) + numbers[codes])
        # Merging only when the pairs have doubled keeps both the time and the memory in proportion to their number.
        if sum(map(len, self._pairs)) > 2 * len(self._pairs[0]):
            self._merge()

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's subject, and its position in `texts`."""
        self._merge()
        return np.divmod(self._pairs[0], 2**32)

    def _merge(self) -> None:
        pairs = np.sort(np.concatenate(self._pairs))
        self._pairs = [pairs[np.diff(pairs, prepend=-1) > 0]]


class Findings:
    def __init__(self, top: pa.Table) -> None:
        self.top = top
        """The table's first rows, which tell what kind each column is."""
        self.facts: dict[Hashable, Any] = {}
        self.dates: dict[int, SubjectDates] = {}
        """By column, for as long as more than one order fits its dates."""
        self.piece_ids = [""]
        """The ids of the piece that is being read. A table without ids is one subject."""
        self._numbers: dict[str, int] = {}
        self._settled: set[int] = set()
        self.begin_pass()

    def begin_pass(self) -> None:
        self.overturned = False
        """Whether a piece of this pass went by something that has since proved wrong."""
        self.waiting: set[int] = set()
        """The questions for which pieces of this pass were put off."""
        self._denied: set[Hashable] = set()
        self._rows_of_subject = np.zeros(0, np.int64)

    def first(self, fact: Hashable, shown: Any) -> Any:
        """Record what this piece has `shown` of a fact, or None. Return the first thing that any piece showed of it."""
        if fact not in self.facts:
            if shown is None:
                self._denied.add(fact)
                return None
            self.facts[fact] = shown
            self.overturned |= fact in self._denied
        return self.facts[fact]

    def wait_for(self, question: int) -> None:
        """Put off this piece to a later pass, unless the whole table has been seen on this question."""
        if question not in self._settled:
            self.waiting.add(question)
            raise TooEarlyError

    def settle(self) -> None:
        """End a whole pass.

        Only the first open question is settled, since the pieces put off never reached the next.
        """
        self._settled.add(min(self.waiting))

    def numbered(self, subjects: np.ndarray) -> np.ndarray:
        """Positions among the piece's ids, as numbers that hold for the whole table."""
        return np.array([self._numbers.setdefault(key, len(self._numbers)) for key in self.piece_ids])[subjects]

    def count_rows(self, subjects: np.ndarray) -> np.ndarray:
        """For each of the piece's rows, how many rows its subject had in earlier pieces."""
        numbers = self.numbered(subjects)
        counts = np.pad(self._rows_of_subject, (0, len(self._numbers) - len(self._rows_of_subject)))
        self._rows_of_subject = counts + np.bincount(numbers, minlength=len(counts))
        return counts[numbers]
