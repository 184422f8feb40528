"""A posterior's draws, and what follows from them. Nothing here needs the `bayes` extra."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import jax
import numpy as np

from bezime.bayes.likelihood import Parameters, all_log_likelihoods
from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors
from bezime.bayes.problem import Problem, Units, expected_curve, make_problem
from bezime.correction.curves import Correction
from bezime.data.exclusions import Exclusion
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression
from bezime.inference.study import Study
from bezime.outcomes.quantile import Quantile
from bezime.runtime import on_device, pad, run, take
from bezime.terms.design import Design

_DRAWS_AT_ONCE = 100
_ERROR_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Draws:
    regression: Regression
    """Its curves are the pooled estimate, around which the counts' likelihood was summarised."""
    latent: Latent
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
    """By quantile: `rhat`, `ess_bulk` and `divergences`. See `bayes.diagnosis.Mixing`."""

    @property
    def study(self) -> Study:
        return self.regression.study

    @property
    def correction(self) -> Correction:
        return self.regression.correction

    @property
    def quantiles(self) -> np.ndarray:
        return cast(Quantile, self.regression.outcome).axis.values

    @property
    def basis(self) -> np.ndarray:
        return self.regression.curve.basis

    @cached_property
    def design(self) -> Design:
        return self.regression.design.replacing(expected_curve(self.latent, self.basis))

    def problem(self, index: int) -> Problem:
        """That of the quantile with this index."""
        quantile = self.quantiles[index]
        return make_problem(self.regression, self.design, self.latent, self.units, quantile, self.priors)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Chains × draws × quantiles × the design's columns."""
        offset, unit, transform = self.units
        return np.moveaxis(offset + unit * self.parameters.coordinates @ transform.T, 0, 2)

    @property
    def mean(self) -> np.ndarray:
        return self.coefficients.mean(axis=(0, 1))

    @property
    def fitted(self) -> np.ndarray:
        return self.design.matrix @ self.mean.T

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
            errors = np.concatenate(self.coefficients) - self.mean
            return Spread(self.regression, self.mean, errors, level, np.inf, "raw credible")
        return Spread(self.regression, self.mean, self._errors, level, self.study.survey.freedom, "calibrated credible")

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
