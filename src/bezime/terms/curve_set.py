"""The curves of a regression's subjects: a `Correction` for each activity, and the scores of its terms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee
from typing import NamedTuple, Self

import numpy as np

from bezime.correction.curves import Correction
from bezime.correction.recalibration import Calibration, moved_scores
from bezime.data.ids import id_keys


class Rescored(NamedTuple):
    """Stage one, had the cohort held each subject some other number of times."""

    scores: np.ndarray
    """The regression's subjects × activities × basis functions."""
    usable: np.ndarray
    """Activities × basis functions."""
    converged: bool


@dataclass(frozen=True, eq=False)
class CurveSet:
    corrections: tuple[Correction, ...]
    """Several are of the same subjects, in the same order, on the same clock and basis."""
    names: tuple[str, ...]
    """The activities'. One that was given alone has an empty name."""
    ids: np.ndarray
    """The subjects of the regression. Ready-made curves may cover others too."""
    covariates: np.ndarray
    """Those given which a method that uses covariates estimated the curves."""
    groups: np.ndarray
    """Each subject's, from 0."""
    weights: np.ndarray
    recalibration: np.ndarray | None = None
    """See `correction.recalibration`. None where stage one's own scores serve."""

    @cached_property
    def rows(self) -> np.ndarray:
        """Where each subject of the regression is in the curves' cohort."""
        everyone = self.corrections[0].cohort.ids
        if np.array_equal(self.ids, everyone):
            return np.arange(len(self.ids))
        return id_keys(everyone).get_indexer(id_keys(self.ids))

    @cached_property
    def other_rows(self) -> np.ndarray:
        """The subjects of that cohort who are not in the regression."""
        return np.delete(np.arange(len(self.corrections[0].cohort.ids)), self.rows)

    @cached_property
    def scores(self) -> np.ndarray:
        """Subjects × activities × basis functions."""
        return self._scores(self.corrections, self.recalibration)

    @property
    def converged(self) -> bool:
        return all(correction.result.converged for correction in self.corrections)

    @property
    def has_influence(self) -> bool:
        """Whether `calibration` applies. Several activities are always corrected by one method."""
        return self.corrections[0].has_influence

    def calibration(self) -> Calibration:
        return Calibration(self.corrections, self.covariates, self.groups, self.weights, self.recalibration)

    def recalibrated(self) -> Self:
        """With each curve corrected given the others, and within each group, if there are any and the method can."""
        if not self.has_influence or (len(self.corrections) == 1 and not self.groups.any()):
            return self
        return replace(self, recalibration=self.calibration().solve())

    def shown(self, activity: int) -> Correction:
        """One activity's curves as the regression has them."""
        correction = self.corrections[activity]
        return correction if self.recalibration is None else correction.with_scores(self.scores[:, activity])

    def resampled(self, multiplicities: Iterable[np.ndarray], batch_size: int | None = None) -> Iterator[Rescored]:
        """One for each array of multiplicities, which has an entry for each subject of the curves' cohort."""
        own, *copies = tee(multiplicities, 1 + len(self.corrections))
        streams = [it.re_estimated(copy, batch_size) for it, copy in zip(self.corrections, copies, strict=True)]
        for multiplicity, *corrections in zip(own, *streams, strict=True):
            weights, recalibration = self.weights * multiplicity[self.rows], None
            if self.recalibration is not None and all(np.isfinite(it.scores).all() for it in corrections):
                recalibration = Calibration(tuple(corrections), self.covariates, self.groups, weights).solve()
            usable = np.stack([correction.usable for correction in corrections])
            converged = all(correction.result.converged for correction in corrections)
            yield Rescored(self._scores(tuple(corrections), recalibration), usable, converged)

    def _scores(self, corrections: tuple[Correction, ...], recalibration: np.ndarray | None) -> np.ndarray:
        scores = np.stack([correction.scores[self.rows] for correction in corrections], axis=1)
        return scores if recalibration is None else moved_scores(scores, self.covariates, self.groups, recalibration)
