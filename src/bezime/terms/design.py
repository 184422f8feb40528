"""Terms side by side. Anything with an entry for each column, along its last axis, is taken apart here, by name."""

from dataclasses import dataclass

import numpy as np

from bezime.terms.curve_set import Rescored
from bezime.terms.term import Block, NewSubjects, Term


@dataclass(frozen=True, eq=False)
class Design:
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
    def penalty(self) -> np.ndarray | None:
        """Bends × columns: every term's penalty. None if no term has one."""
        penalties = [self.embed(term.name, term.penalty) for term in self.terms if term.penalty is not None]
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

    def rebuilt(self, rescored: Rescored, kept: np.ndarray) -> Block:
        """See `Term.rebuilt`."""
        blocks = [term.rebuilt(rescored, self.part(term.name, kept)) for term in self.terms]
        return Block(np.hstack([it.columns for it in blocks]), np.concatenate([it.wanted for it in blocks]))

    def _place(self, name: str) -> slice:
        index = self.names.index(name)
        first = sum(term.width for term in self.terms[:index])
        return slice(first, first + self.terms[index].width)
