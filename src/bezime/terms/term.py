"""What a term must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.curves import Correction
from bezime.terms.curve_set import CurveSet, Rescored

COVARIATES, CURVE, TOTAL = "covariates", "curve", "total"


class NewSubjects(NamedTuple):
    """Subjects to predict, in the same order in both."""

    table: pd.DataFrame
    curve_set: CurveSet

    @property
    def curves(self) -> Correction:
        """The curves of the first activity."""
        return self.curve_set.corrections[0]


class Block(NamedTuple):
    """Columns for one refit."""

    columns: np.ndarray
    wanted: np.ndarray


class Term(ABC):
    """A named block of the design's columns. Its arrays are NumPy."""

    name: str
    columns: np.ndarray
    """Subjects × columns."""
    from_activity: bool = False
    """Whether the columns are scores of a curve, rather than values from the subjects' table."""

    @property
    def width(self) -> int:
        return self.columns.shape[-1]

    @property
    def n_coefficients(self) -> int:
        """The width, without any columns that only pad it."""
        return self.width

    @property
    def wanted(self) -> np.ndarray:
        """Which columns may have a coefficient other than zero."""
        return np.ones(self.width, bool)

    @property
    def penalty(self) -> np.ndarray | None:
        """Bends × columns: the sum of squares of this matrix times the coefficients is penalised."""
        return None

    @abstractmethod
    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        """The same columns, for subjects who were not in the fit."""

    def rebuilt(self, rescored: Rescored, kept: np.ndarray) -> Block:
        """The columns for a refit whose stage one gave other scores. The fit itself `kept` these columns."""
        return Block(self.columns, kept)


@dataclass(frozen=True, eq=False)
class Given(Term):
    """Columns that were computed elsewhere, as in a simulation."""

    name: str
    columns: np.ndarray
    from_activity: bool = False

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        raise TypeError(f"The columns of {self.name!r} were given as they are, and cannot be made for new subjects.")
