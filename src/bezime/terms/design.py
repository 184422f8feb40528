"""The design matrix as named terms side by side, and what a term must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.curves import Correction
from bezime.terms.curve_set import CurveSet, ReplicateScores

COVARIATES, CURVE, TOTAL = "covariates", "curve", "total"


class NewSubjects(NamedTuple):
    """Subjects to predict, in the same order in both."""

    table: pd.DataFrame
    curve_set: CurveSet

    @property
    def curves(self) -> Correction:
        """The curves of the first activity."""
        return self.curve_set.corrections[0]


class RefitColumns(NamedTuple):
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
    def penalty_root(self) -> np.ndarray | None:
        """Rows × columns: the sum of squares of this matrix times the coefficients is penalised."""
        return None

    @abstractmethod
    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        """The same columns, for subjects who were not in the fit."""

    def rebuilt(self, replicate: ReplicateScores, kept: np.ndarray) -> RefitColumns:
        """The columns for a refit whose stage one gave other scores. The fit itself `kept` these columns."""
        return RefitColumns(self.columns, kept)


@dataclass(frozen=True, eq=False)
class FixedColumns(Term):
    """Columns that were computed elsewhere, as in a simulation."""

    name: str
    columns: np.ndarray
    from_activity: bool = False

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        raise TypeError(f"The columns of {self.name!r} were given as they are, and cannot be made for new subjects.")


@dataclass(frozen=True, eq=False)
class Design:
    """The design matrix. Anything with an entry for each column, along its last axis, is taken apart here by name."""

    terms: tuple[Term, ...]

    def __getitem__(self, name: str) -> Term:
        return self.terms[self.names.index(name)]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(term.name for term in self.terms)

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def n_coefficients(self) -> int:
        return sum(term.n_coefficients for term in self.terms)

    @property
    def matrix(self) -> np.ndarray:
        """Subjects × columns."""
        return np.concatenate([term.columns for term in self.terms], axis=-1)

    @property
    def wanted(self) -> np.ndarray:
        """Which columns may have a coefficient other than zero."""
        return np.concatenate([term.wanted for term in self.terms])

    @property
    def from_activity(self) -> np.ndarray:
        """Which columns are made from a curve."""
        return np.concatenate([np.full(term.width, term.from_activity) for term in self.terms])

    @property
    def penalty_root(self) -> np.ndarray | None:
        """Every term's `penalty_root`, in the design's columns. None if no term has one."""
        penalties = [self.embed(term.name, term.penalty_root) for term in self.terms if term.penalty_root is not None]
        return np.concatenate(penalties) if penalties else None

    def part(self, name: str, by_column: np.ndarray) -> np.ndarray:
        """A view of one term's entries, such as its coefficients."""
        return by_column[..., self._place(name)]

    def embed(self, name: str, part: np.ndarray) -> np.ndarray:
        """One term's entries in their place, with zeros for the other terms."""
        by_column = np.zeros((*part.shape[:-1], self.width), part.dtype)
        by_column[..., self._place(name)] = part
        return by_column

    def without(self, name: str) -> "Design":
        return Design(tuple(term for term in self.terms if term.name != name))

    def only(self, name: str) -> "Design":
        return Design((self[name],))

    def replacing(self, new: Term) -> "Design":
        """With `new` in the place of the term of its name."""
        return Design(tuple(new if term.name == new.name else term for term in self.terms))

    def matrix_for(self, subjects: NewSubjects) -> np.ndarray:
        return np.concatenate([term.columns_for(subjects) for term in self.terms], axis=-1)

    def rebuilt(self, replicate: ReplicateScores, kept: np.ndarray) -> RefitColumns:
        """See `Term.rebuilt`."""
        blocks = [term.rebuilt(replicate, self.part(term.name, kept)) for term in self.terms]
        return RefitColumns(np.hstack([it.columns for it in blocks]), np.concatenate([it.wanted for it in blocks]))

    def _place(self, name: str) -> slice:
        index = self.names.index(name)
        first = sum(term.width for term in self.terms[:index])
        return slice(first, first + self.terms[index].width)
