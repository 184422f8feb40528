"""Regress the outcome's quantiles on the covariates and the curves' scores."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import jax
import numpy as np

from bezime.correction.curves import Correction
from bezime.data.ids import id_keys
from bezime.errors import InputError, listed, one_or_several, require_share
from bezime.kernels.solvers.interior_point import Rows
from bezime.kernels.solvers.quantiles import QuantileFits, Roughness, fit_quantiles
from bezime.regression.penalty import roughness
from bezime.regression.study import Study
from bezime.runtime import pad, padded_size, run

Joint = bool | Literal["gcrq"]

_fit_quantiles = jax.jit(fit_quantiles)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Both stages' result. The design's columns are the covariates, then the scores."""

    study: Study
    correction: Correction
    quantiles: np.ndarray
    joint: Joint
    fits: QuantileFits

    @cached_property
    def rows(self) -> np.ndarray:
        """Where each subject of the study is among the curves, which may cover others too."""
        return rows_of(self.study, self.correction)

    @property
    def n_covariates(self) -> int:
        return self.study.covariates.shape[1]

    @property
    def design(self) -> np.ndarray:
        return np.column_stack([self.study.covariates, self.correction.scores[self.rows]])

    @property
    def theta(self) -> np.ndarray:
        return np.array(self.fits.coefficients[:, : self.n_covariates])

    @property
    def beta(self) -> np.ndarray:
        return np.array(self.fits.coefficients[:, self.n_covariates :] @ self.correction.layout.basis.T)

    @property
    def roughness(self) -> Roughness | None:
        """What was penalised, if anything was."""
        if self.fits.freedom is None:
            return None
        return roughness(self.correction.layout.basis, self.n_covariates, self.study.survey.weights)

    @property
    def beta_freedom(self) -> np.ndarray | None:
        return None if self.fits.freedom is None else self.fits.freedom - self.n_covariates

    @property
    def bic(self) -> float:
        """The sum over quantiles of log(mean check loss) + p log(n) / 2n."""
        subjects, coefficients = self.study.counted, self.n_covariates + self.correction.n_basis
        losses = np.maximum(self.fits.loss, np.finfo(float).tiny)
        return float(np.sum(np.log(losses) + coefficients * np.log(subjects) / (2 * subjects)))

    def with_freedom(self, freedom: np.ndarray) -> QuantileFits:
        """A penalised stage two again, with so many effective coefficients at each quantile."""
        varied = varied_columns(self.joint, self.n_covariates, self.correction.n_basis, len(self.quantiles))
        data, rough = Rows(self.design, self.study.outcome, self.study.survey.weights), self.roughness
        return solve(data, self.quantiles, self.fits.kept, varied, rough and rough._replace(freedom=freedom))

    def predict(self, covariates: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.column_stack([covariates, scores]) @ np.asarray(self.fits.coefficients).T


def rows_of(study: Study, correction: Correction) -> np.ndarray:
    if np.array_equal(study.ids, correction.cohort.ids):
        return np.arange(len(study.ids))
    return id_keys(correction.cohort.ids).get_indexer(id_keys(study.ids))


def tidy_quantiles(quantiles: float | Iterable[float]) -> np.ndarray:
    """The distinct quantiles, ascending."""
    given = one_or_several(quantiles)
    if not given:
        raise InputError("Give at least one quantile, as in quantiles=(0.25, 0.5, 0.75).")
    return np.unique([require_share("A quantile", quantile, 0.5) for quantile in given])


def quantile_index(quantiles: np.ndarray, quantile: float) -> int:
    matches = np.flatnonzero(np.isclose(quantiles, require_share("A quantile", quantile, 0.5)))
    if not matches.size:
        raise InputError(f"The quantile {quantile} was not fitted. Choose from {listed(quantiles, 20)}.")
    return int(matches[0])


def tidy_joint(joint: object) -> Joint:
    if isinstance(joint, bool | np.bool_):
        return bool(joint)
    if joint == "gcrq":
        return "gcrq"
    raise InputError(f"joint must be True, False or 'gcrq', not {joint!r}.")


def varied_columns(joint: Joint, covariates: int, scores: int, quantiles: int) -> np.ndarray | None:
    """The columns in which the joint fit takes corners, or None for separate fits."""
    if joint is False or quantiles == 1:
        return None
    return np.repeat([joint == "gcrq", True], [covariates, scores])


def regress(
    study: Study, correction: Correction, quantiles: np.ndarray, joint: Joint, penalty: bool = False
) -> Estimate:
    design = np.column_stack([study.covariates, correction.scores[rows_of(study, correction)]])
    covariates = study.covariates.shape[1]
    # A penalty bridges a score that carries nothing; held at zero, it would drag its neighbours down.
    wanted = np.concatenate([np.ones(covariates, bool), correction.usable | penalty])
    varied = varied_columns(joint, covariates, len(correction.usable), len(quantiles))
    data = Rows(design, study.outcome, study.survey.weights)
    rough = roughness(correction.layout.basis, covariates, study.survey.weights) if penalty else None
    return Estimate(study, correction, quantiles, joint, solve(data, quantiles, wanted, varied, rough))


def solve(
    data: Rows, quantiles: np.ndarray, wanted: np.ndarray, varied: np.ndarray | None, rough: Roughness | None = None
) -> QuantileFits:
    return run(_fit_quantiles, pad(data, padded_size(len(data.target))), quantiles, wanted, varied, rough)


def regression_notices(estimate: Estimate) -> tuple[str, ...]:
    notices = []
    if (failed := ~np.asarray(estimate.fits.converged)).any():
        notices.append(
            f"The quantile regression did not converge at {listed(estimate.quantiles[failed])}. "
            "Look for extreme values in the outcome, the covariates and the weights."
        )
    redundant = np.flatnonzero(estimate.correction.usable & ~np.asarray(estimate.fits.kept[estimate.n_covariates :]))
    if redundant.size:
        notices.append(
            f"Score {listed(redundant + 1, 12)} is the same for everyone, or collinear with the other terms, and gets "
            "a coefficient of zero. Narrow the window to hours in which subjects differ, or lower n_basis."
        )
    return tuple(notices)
