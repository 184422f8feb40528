"""Where a fit's curves come from: an activity's days, or curves that were made already."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bezime.correction.checks import require_replicates
from bezime.correction.cohort import Cohort, Plan, make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.correction.methods.pooled import Pooled
from bezime.correction.settings import Settings
from bezime.data.clock import ClockTime
from bezime.data.exclusions import Exclusion
from bezime.data.ids import find_ids, id_keys
from bezime.data.segments import segment_edges
from bezime.data.selection import Selection


class Source(ABC):
    plan: Plan
    sizes: Sequence[int]
    """The numbers of basis functions that may be fitted."""
    days: Selection | None
    """None for the curves of a loaded fit."""

    @property
    @abstractmethod
    def ids(self) -> np.ndarray: ...

    @property
    @abstractmethod
    def exclusions(self) -> tuple[Exclusion, ...]:
        """The exclusions that were made before the fit."""

    @property
    def notices(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def cohort(self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]) -> tuple[Cohort, tuple[Exclusion, ...]]:
        """For a fit to these of the `ids`, with all exclusions in the order in which they happened."""

    def curves(self, cohort: Cohort) -> Correction:
        """The cohort's curves, once the fit has narrowed it and given it its covariates."""
        return estimate(cohort, self.sizes[0])


@dataclass(frozen=True, eq=False)
class Days(Source):
    days: Selection
    plan: Plan
    sizes: Sequence[int]
    chunk_size: int | None = None

    @classmethod
    def of(
        cls,
        days: Selection,
        settings: Settings,
        segments: int | Iterable[ClockTime],
        sizes: Sequence[int],
        chunk_size: int | None = None,
    ) -> "Days":
        return cls(days, make_plan(days, settings, segment_edges(segments, days.clock), sizes), sizes, chunk_size)

    @property
    def ids(self) -> np.ndarray:
        return self.days.ids

    @property
    def exclusions(self) -> tuple[Exclusion, ...]:
        return self.days.exclusions

    @property
    def notices(self) -> tuple[str, ...]:
        return self.days.notices

    def cohort(self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]) -> tuple[Cohort, tuple[Exclusion, ...]]:
        cohort = summarise(self.days, rows, self.plan, min(self.sizes), self.chunk_size)
        return cohort, self.exclusions + self.days.with_days(unmatched) + cohort.exclusions[len(self.exclusions) :]


class Ready(Source):
    def __init__(self, correction: Correction, days: Selection | None) -> None:
        self._correction, self.days = correction, days
        self.plan, self.sizes = correction.plan, [correction.n_basis]

    @property
    def ids(self) -> np.ndarray:
        return self._correction.cohort.ids

    @property
    def exclusions(self) -> tuple[Exclusion, ...]:
        return self._correction.cohort.exclusions

    def cohort(self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]) -> tuple[Cohort, tuple[Exclusion, ...]]:
        cohort, method = self._correction.cohort, self._correction.method
        if not isinstance(method, Pooled):
            return cohort, self.exclusions + unmatched
        # These curves will be estimated again, given the covariates, from the same subjects as the activity would give.
        days = method.days_with_data(cohort.summaries)
        require_replicates(cohort.plan.settings, days[rows])
        lost = dict(zip(id_keys(cohort.ids), days.tolist(), strict=True))
        keys = id_keys(it.id for it in unmatched)
        unmatched = tuple(it._replace(days=lost.get(key, 0)) for it, key in zip(unmatched, keys, strict=True))
        return replace(cohort.only(rows), days=int(days[rows].sum())), self.exclusions + unmatched

    def curves(self, cohort: Cohort) -> Correction:
        """A method that uses covariates estimates them again, unless it was given these very ones."""
        ready, same_subjects = self._correction, np.array_equal(cohort.ids, self.ids)
        if not ready.method.uses_covariates:
            return ready if same_subjects else ready.only(find_ids(cohort.ids, self.ids))
        ours, theirs = cohort.summaries, ready.cohort.summaries
        if same_subjects and all(np.array_equal(ours[it], theirs.get(it, ())) for it in ("covariates", "weights")):
            return replace(ready, cohort=cohort)
        return super().curves(cohort)
