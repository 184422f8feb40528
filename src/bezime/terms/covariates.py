"""The right-hand side of the formula, whose coefficients are θ."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from bezime.data.formula import Encoding, ModelFormula, encode_covariates
from bezime.errors import InputError, listed
from bezime.kernels.solvers.qr import REDUNDANT
from bezime.terms.design import COVARIATES, NewSubjects, Term


@dataclass(frozen=True, eq=False)
class Covariates(Term):
    """The formula's model matrix, with the `encoding` by which new subjects get the same columns."""

    model: ModelFormula
    encoding: Encoding
    columns: np.ndarray

    name = COVARIATES

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns' names, such as "Intercept" and "sex[T.Male]"."""
        return self.encoding.terms

    def columns_for(self, subjects: NewSubjects) -> np.ndarray:
        return self.encode(subjects.table)

    def encode(self, table: pd.DataFrame) -> np.ndarray:
        return encode_covariates(self.model, self.encoding, table)

    def require_independent(self, counted: np.ndarray) -> None:
        """Refuse columns that are collinear among the `counted` subjects, and name them."""
        triangle = self._triangle(counted)
        for column in np.flatnonzero(np.abs(np.diag(triangle)) <= 10 * REDUNDANT)[:1]:
            combination = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
            others = listed((self.labels[index] for index in np.flatnonzero(np.abs(combination) > 1e-6)), 10)
            cause = f"is collinear with {others}" if others else "is zero for every subject"
            raise InputError(
                f"The covariate {self.labels[column]} {cause}, so its coefficient cannot be estimated. Take a term "
                "out of the formula, or merge categories."
            )

    def confounded(self, counted: np.ndarray) -> np.ndarray:
        """The columns that the `counted` subjects cannot tell apart.

        That can be more than the ones that they lack: losing a factor's reference changes what all its columns mean.
        """
        return np.flatnonzero(np.linalg.norm(null_space(self._triangle(counted), REDUNDANT), axis=1) > 1e-6)

    def _triangle(self, counted: np.ndarray) -> np.ndarray:
        """R of the QR decomposition, with the columns scaled to one length."""
        lengths = np.linalg.norm(self.columns[counted], axis=0)
        return np.linalg.qr(self.columns[counted] / np.where(lengths > 0, lengths, 1)).R
