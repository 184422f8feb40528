"""An activity's curve, for everyone or for one group. Its scores are the columns, and β's coefficients are theirs."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bezime.correction.curves import Correction
from bezime.terms.curve_set import CurveSet, Rescored
from bezime.terms.roughness import roughness
from bezime.terms.term import Block, NewSubjects, Term


class Sensitivity(NamedTuple):
    """If a subject's scores move by m, their predictor moves by their `factor` times m @ `direction`."""

    direction: np.ndarray
    """Targets × basis functions."""
    factor: np.ndarray
    """Targets × subjects."""


@dataclass(frozen=True, eq=False)
class OfScores(Term):
    """Columns that are made from one activity's scores, and are zero outside one group."""

    name: str
    curve_set: CurveSet
    activity: int
    group: int

    from_activity = True

    @abstractmethod
    def columns_from(self, scores: np.ndarray) -> np.ndarray:
        """This term's columns from the scores, subjects × basis functions, as if everyone were in the group."""

    @abstractmethod
    def sensitivity(self, coefficients: np.ndarray) -> Sensitivity:
        """How the predictor moves with the scores, at these `coefficients` (targets × this term's columns)."""

    @property
    def correction(self) -> Correction:
        return self.curve_set.corrections[self.activity]

    @property
    def members(self) -> np.ndarray:
        return self.curve_set.groups == self.group

    @property
    def scores(self) -> np.ndarray:
        """The scores of every subject, whatever their group."""
        return self.curve_set.scores[:, self.activity]

    @property
    def basis(self) -> np.ndarray:
        """Times × basis functions."""
        return self.correction.layout.basis

    @cached_property
    def level(self) -> np.ndarray:
        """The coefficients of the function that is 1 throughout."""
        return np.linalg.lstsq(self.basis, np.ones(len(self.basis)))[0]

    def totals(self, scores: np.ndarray) -> np.ndarray:
        """The sums over the window of the curves that have these scores."""
        return scores @ self.level * len(self.basis)

    @cached_property
    def columns(self) -> np.ndarray:  # type: ignore[override]
        return self._in_group(self.columns_from(self.scores))

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        return replace(self, curve_set=subjects.curve_set).columns

    def rebuilt(self, rescored: Rescored, kept: np.ndarray) -> Block:
        return Block(self._in_group(self.columns_from(rescored.scores[:, self.activity])), kept)

    def _in_group(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.members.all() else columns * self.members[:, None]


@dataclass(frozen=True, eq=False)
class Curve(OfScores):
    label: str = ""
    """Its place on the results' dimension `curve`. Empty if they have none."""
    penalised: bool = False

    def columns_from(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def sensitivity(self, coefficients: np.ndarray) -> Sensitivity:
        return Sensitivity(coefficients, np.broadcast_to(self.members, (len(coefficients), len(self.members))))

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
        bends = roughness(self.basis, correction.plan.cyclic, allow_peak)
        if len(self.curve_set.corrections) == 1:
            return bends
        # All curves share the penalty's strength, so each β is judged against the spread of its own curves.
        variances = [
            np.trace(np.cov(it.T, aweights=self.curve_set.weights)) for it in self.curve_set.scores.swapaxes(0, 1)
        ]
        return bends * np.sqrt(variances[self.activity] / np.mean(variances)) if min(variances) > 0 else bends

    def rebuilt(self, rescored: Rescored, kept: np.ndarray) -> Block:
        return super().rebuilt(rescored, kept if self.penalised else rescored.usable[self.activity])
