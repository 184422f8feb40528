"""What a term must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float

from bezime.correction.curves import Correction
from bezime.runtime import pad

COVARIATES, CURVE = "covariates", "curve"


class NewSubjects(NamedTuple):
    """Subjects to predict, in the same order in both."""

    table: pd.DataFrame
    curves: Correction


class Block(NamedTuple):
    """Columns for one refit."""

    columns: Float[Array, "subject column"]
    wanted: Bool[Array, " column"]
    converged: Bool[Array, ""]
    """Whether whatever made the columns did."""


class Resampler(Protocol):
    """A pytree, so that it can be passed to a jitted function, whose `block` is pure JAX."""

    def block(self, multiplicity: Float[Array, " subject"]) -> Block:
        """The columns as they would have been, had the cohort held each subject `multiplicity` times."""


class Fixed(NamedTuple):
    """The resampler of columns that do not depend on who else is in the cohort."""

    columns: Float[Array, "subject column"]
    wanted: Bool[Array, " column"]

    def block(self, multiplicity: Float[Array, " subject"]) -> Block:
        return Block(self.columns, self.wanted, jnp.array(True))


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

    def resampler(self, rows: int, kept: np.ndarray) -> Resampler:
        """For refits, padded to so many `rows`. The fit itself `kept` these columns."""
        return self.held_fixed(rows, kept)

    def held_fixed(self, rows: int, kept: np.ndarray) -> Resampler:
        """For refits that leave the columns as they are."""
        return Fixed(pad(self.columns, rows), kept)


@dataclass(frozen=True, eq=False)
class Given(Term):
    """Columns that were computed elsewhere, as in a simulation."""

    name: str
    columns: np.ndarray
    from_activity: bool = False

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        raise TypeError(f"The columns of {self.name!r} were given as they are, and cannot be made for new subjects.")
