"""What a treatment of zeros may do. As it stands here, it hands the counts to the method as they are."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bezime.correction.method import Arrays, Method, StageOne
from bezime.data.selection import Selection


class Counts(NamedTuple):
    """A few subjects × days × times."""

    recorded: np.ndarray
    kept: np.ndarray
    """What the method sees: the recorded values, with those that it should ignore made missing."""
    summaries: Arrays
    """Arrays with a row for each subject, to be kept beside the method's own."""


@dataclass(frozen=True, eq=False)
class Zeros:
    def adapt(self, method: type[Method]) -> type[Method]:
        """The form that a method takes under this treatment."""
        return method

    def learn(self, selection: Selection, subjects: np.ndarray, chunk: int) -> Self:
        """This treatment, with whatever it must learn from a cohort before the method sees the counts.

        What it learns needs a field in `storage.schema.PLAN`, as the runs' mixture has, or a saved fit loses it.
        """
        return self

    def counts(self, selection: Selection, subjects: np.ndarray, chunk: int, edges: np.ndarray) -> Counts:
        """The counts of up to `chunk` subjects, given the segments' `edges`. Several threads call this at once."""
        values = selection.windowed(selection.rows[subjects])
        return Counts(values, values, {})

    def days_kept(self, summaries: Arrays, observed: np.ndarray) -> np.ndarray:
        """Subjects × days: which of the `observed` days the method saw any of."""
        return observed

    def zero_inflation(self, summaries: Arrays, result: StageOne) -> np.ndarray | None:
        """Subjects × segments, or None if no zero is structural."""
        return result.subjects.zero_inflation

    def meaning(self, method: Method, result: StageOne, dispersion: float) -> str:
        """What the curves measure: the "amount" recorded, the pace while "worn", or the pace while "moving"."""
        inflation = result.subjects.zero_inflation
        # A continuous measure may have no zeros to allow for.
        if inflation is None or not (method.needs_counts or np.nansum(inflation)):
            return "amount"
        return "worn" if method.expects_valid_zeros(dispersion, result) else "moving"
