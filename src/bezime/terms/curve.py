"""The activity curve: its scores are the columns, and their coefficients are β's on the basis."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bezime.correction.curves import Correction
from bezime.data.ids import id_keys
from bezime.terms.roughness import roughness
from bezime.terms.term import CURVE, Block, NewSubjects, Term


@dataclass(frozen=True, eq=False)
class Curve(Term):
    correction: Correction
    ids: np.ndarray
    """The subjects of the regression. Ready-made curves may cover others too."""
    penalised: bool = False

    name = CURVE
    from_activity = True

    @cached_property
    def rows(self) -> np.ndarray:
        """Where each subject of the regression is in the curves' cohort."""
        if np.array_equal(self.ids, self.correction.cohort.ids):
            return np.arange(len(self.ids))
        return id_keys(self.correction.cohort.ids).get_indexer(id_keys(self.ids))

    @cached_property
    def other_rows(self) -> np.ndarray:
        """The subjects of that cohort who are not in the regression."""
        return np.delete(np.arange(len(self.correction.cohort.ids)), self.rows)

    @cached_property
    def columns(self) -> np.ndarray:  # type: ignore[override]
        return self.correction.scores[self.rows]

    @property
    def basis(self) -> np.ndarray:
        """Times × columns: β is this matrix times the coefficients."""
        return self.correction.layout.basis

    @property
    def n_coefficients(self) -> int:
        return self.correction.n_basis

    @property
    def wanted(self) -> np.ndarray:
        # A penalty bridges a score that carries nothing; held at zero, it would drag its neighbours down.
        return self.correction.usable | self.penalised

    @cached_property
    def penalty(self) -> np.ndarray | None:
        if not self.penalised:
            return None
        correction = self.correction
        # The paper's methods, and fits saved in format 1, keep the prior with which they were released.
        allow_peak = correction.method.learns_smoothness and not correction.is_from_format_1
        return roughness(self.basis, correction.plan.cyclic, allow_peak)

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        return subjects.curves.scores

    def resampled(
        self, multiplicities: Iterable[np.ndarray], kept: np.ndarray, batch_size: int | None
    ) -> Iterator[Block]:
        for scores, usable, converged in self.correction.rescored(multiplicities, batch_size):
            yield Block(scores[self.rows], kept if self.penalised else usable, converged)
