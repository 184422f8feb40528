"""A posterior's draws, and what follows from them. Nothing here needs the `bayes` extra."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np

from bezime.bayes.likelihood import Parameters, all_log_likelihoods
from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors
from bezime.bayes.problem import Problem, Units, full_design, make_problem
from bezime.correction.curves import Correction
from bezime.data.exclusions import Exclusion
from bezime.regression.intervals import Spread
from bezime.regression.study import Study
from bezime.runtime import on_device, pad, run, take

_DRAWS_AT_ONCE = 100
_ERROR_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Draws:
    study: Study
    correction: Correction
    """The pooled estimate, around which the counts' likelihood was summarised."""
    latent: Latent
    quantiles: np.ndarray
    model: str
    priors: Priors
    seed: int
    units: Units
    parameters: Parameters
    """Each is quantiles × chains × draws, then its own shape."""
    statistics: dict[str, np.ndarray]
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...] = ()
    mixing: dict[str, np.ndarray] = field(default_factory=dict)
    """The fields of `bayes.diagnosis.Mixing`."""

    @property
    def basis(self) -> np.ndarray:
        return self.correction.layout.basis

    def problem(self, quantile: int) -> Problem:
        return make_problem(self.study, self.latent, self.basis, self.units, self.quantiles[quantile], self.priors)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Chains × draws × quantiles × (covariates, then basis functions)."""
        offset, unit, transform = self.units
        return np.moveaxis(offset + unit * self.parameters.coordinates @ transform.T, 0, 2)

    @property
    def mean(self) -> np.ndarray:
        return self.coefficients.mean(axis=(0, 1))

    @property
    def fitted(self) -> np.ndarray:
        return full_design(self.study, self.latent, self.basis) @ self.mean.T

    def flat(self, quantile: int) -> Parameters:
        """The draws at one quantile, chain after chain."""
        return jax.tree.map(lambda array: np.concatenate(array[quantile]), self.parameters)

    def log_likelihoods(self, quantile: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`bayes.likelihood.log_likelihoods`, for a few of the flat draws at a time."""
        problem, parameters = on_device(self.problem(quantile)), self.flat(quantile)
        for first in range(0, len(parameters.scale), _DRAWS_AT_ONCE):
            some = take(parameters, slice(first, first + _DRAWS_AT_ONCE))
            results = run(all_log_likelihoods, self.model, problem, pad(some, _DRAWS_AT_ONCE, 1))
            yield take(results, slice(len(some.scale)))

    def spread(self, level: float, calibrated: bool) -> Spread:
        if not calibrated:
            return Spread(
                self.mean, np.concatenate(self.coefficients) - self.mean, self.basis, level, np.inf, "raw credible"
            )
        return Spread(self.mean, self._errors, self.basis, level, self.study.survey.freedom, "calibrated credible")

    @cached_property
    def _errors(self) -> np.ndarray:
        """Normal draws of the posterior mean's sampling error, by the infinitesimal jackknife."""
        halves = np.concatenate([self._influence(index) for index in range(len(self.quantiles))], axis=2)
        first, second = map(self.study.survey.centred_totals, halves)
        # The halves' Monte Carlo errors are independent, so unlike a square their product does not grow with them.
        values, vectors = np.linalg.eigh(first.T @ second + second.T @ first)
        root = (vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.T
        errors = np.random.default_rng(self.seed).standard_normal((_ERROR_DRAWS, len(root))) @ root
        return self.units.unit * errors.reshape(_ERROR_DRAWS, *self.mean.shape) @ self.units.transform.T

    def _influence(self, quantile: int) -> np.ndarray:
        """From each half of the draws, subjects × coordinates: their covariance with the subject's log-likelihood."""
        halves = np.array_split(self.flat(quantile).coordinates, 2)
        first, second = ((half - half.mean(axis=0)) / (len(half) - 1) for half in halves)
        centred = np.stack([np.pad(first, ((0, len(second)), (0, 0))), np.pad(second, ((len(first), 0), (0, 0)))])
        total = np.zeros((2, len(self.study.ids), centred.shape[2]))
        for index, (_, terms) in enumerate(self.log_likelihoods(quantile)):
            total += terms.T @ centred[:, index * _DRAWS_AT_ONCE :][:, : len(terms)]
        return total
