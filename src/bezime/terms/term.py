"""What a term must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.curves import Correction

COVARIATES, CURVE = "covariates", "curve"


class NewSubjects(NamedTuple):
    """Subjects to predict, in the same order in both."""

    table: pd.DataFrame
    curves: Correction


class Block(NamedTuple):
    """Columns for one refit."""

    columns: np.ndarray
    wanted: np.ndarray
    converged: bool
    """Whether whatever made the columns did."""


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

    def resampled(
        self, multiplicities: Iterable[np.ndarray], kept: np.ndarray, batch_size: int | None
    ) -> Iterator[Block]:
        """For each array of multiplicities: the columns, had the cohort held each subject so many times.

        The fit itself `kept` these columns. By default they do not depend on who else is in the cohort.
        """
        return (Block(self.columns, kept, True) for _ in multiplicities)


@dataclass(frozen=True, eq=False)
class Given(Term):
    """Columns that were computed elsewhere, as in a simulation."""

    name: str
    columns: np.ndarray
    from_activity: bool = False

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        raise TypeError(f"The columns of {self.name!r} were given as they are, and cannot be made for new subjects.")
