"""Where a fit's curves come from: an activity's days, or curves that were made already."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bezime.correction.checks import replicate_cautions, require_replicates
from bezime.correction.cohort import CohortSummaries, SummaryPlan, make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.correction.measurement_model import are_given_alike
from bezime.correction.settings import Settings
from bezime.data.exclusions import Exclusion
from bezime.data.grid.clock import ClockTime
from bezime.data.grid.segments import segment_edges
from bezime.data.ids import find_ids, id_keys
from bezime.data.recordings.screened import ScreenedDays


class CurveSource(ABC):
    """One activity as it was given to a fit. It yields the subjects' summaries, and then their curves."""

    plan: SummaryPlan
    sizes: Sequence[int]
    """The numbers of basis functions that may be fitted."""
    days: ScreenedDays | None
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
    def cohort(
        self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]
    ) -> tuple[CohortSummaries, tuple[Exclusion, ...]]:
        """For a fit to these of the `ids`, with all exclusions in the order in which they happened."""

    def curves(self, cohort: CohortSummaries) -> Correction:
        """The cohort's curves, once the fit has narrowed it and given it its covariates."""
        return estimate(cohort, self.sizes[0])


@dataclass(frozen=True, eq=False)
class FromDays(CurveSource):
    """Days, which have yet to be summarised and corrected."""

    days: ScreenedDays
    plan: SummaryPlan
    sizes: Sequence[int]
    chunk_size: int | None = None

    @classmethod
    def of(
        cls,
        days: ScreenedDays,
        settings: Settings,
        segments: int | Iterable[ClockTime],
        sizes: Sequence[int],
        chunk_size: int | None = None,
    ) -> "FromDays":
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

    def cohort(
        self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]
    ) -> tuple[CohortSummaries, tuple[Exclusion, ...]]:
        cohort = summarise(self.days, rows, self.plan, min(self.sizes), self.chunk_size)
        return cohort, self.exclusions + self.days.with_days(unmatched) + cohort.exclusions[len(self.exclusions) :]


class FromCurves(CurveSource):
    """Curves that `bezime.correct` or another fit has made."""

    def __init__(self, correction: Correction, days: ScreenedDays | None, is_stale: bool = False) -> None:
        """They are stale if their settings have been changed since they were estimated."""
        self._correction, self.days, self._is_stale = correction, days, is_stale
        self.plan, self.sizes = correction.plan, [correction.n_basis]

    @property
    def ids(self) -> np.ndarray:
        return self._correction.cohort.ids

    @property
    def exclusions(self) -> tuple[Exclusion, ...]:
        return self._correction.cohort.exclusions

    def cohort(
        self, rows: np.ndarray, unmatched: tuple[Exclusion, ...]
    ) -> tuple[CohortSummaries, tuple[Exclusion, ...]]:
        cohort, model = self._correction.cohort, self._correction.measurement_model
        if model is None:
            return cohort, self.exclusions + unmatched
        # These curves will be estimated again, given the covariates, from the same subjects as the activity would give.
        days = model.days_observed()
        require_replicates(cohort.plan.settings, days[rows])
        lost = dict(zip(id_keys(cohort.ids), days.tolist(), strict=True))
        keys = id_keys(it.id for it in unmatched)
        unmatched = tuple(it._replace(days=lost.get(key, 0)) for it, key in zip(unmatched, keys, strict=True))
        cohort = replace(cohort.only(rows), days=int(days[rows].sum()))
        notices = dict.fromkeys(cohort.notices + replicate_cautions(cohort.plan.settings, days[rows]))
        return replace(cohort, notices=tuple(notices)), self.exclusions + unmatched

    def curves(self, cohort: CohortSummaries) -> Correction:
        """Curves with a measurement model are estimated again, unless it was given these very covariates."""
        ready, same_subjects = self._correction, np.array_equal(cohort.ids, self.ids)
        if ready.measurement_model is None:
            return ready if same_subjects else ready.only(find_ids(cohort.ids, self.ids))
        if same_subjects and not self._is_stale and are_given_alike(cohort.summaries, ready.cohort.summaries):
            return replace(ready, cohort=cohort)
        return super().curves(cohort)
