"""The draws of the density model."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from scipy.special import ndtr, ndtri

from bezime.bayes.density.expansion import expand
from bezime.bayes.density.likelihood import (
    Cohort,
    Mixture,
    Parameters,
    component_densities,
    log_likelihoods,
    mixture,
)
from bezime.bayes.density.problem import Problem, make_cohort, make_problem
from bezime.bayes.density.shape import COMPONENT_WEIGHTS, arms
from bezime.bayes.density.ties import tied_shares
from bezime.bayes.draws import Draws
from bezime.bayes.measurement import angle_belief, measure
from bezime.correction.growth import Growth
from bezime.runtime import on_device, take
from bezime.runtime import run as run_kernel
from bezime.terms.term import NewSubjects

# Steps of the bisection for a quantile, whose bracket starts about ten standard deviations wide.
_BISECTIONS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityDraws(Draws):
    growth: Growth
    """It gave the `latent` curves their factors, and gives new subjects theirs."""

    @property
    def runs(self) -> np.ndarray:
        return np.zeros(len(self.quantiles), int)

    def problem(self, run: int) -> Problem:
        return self._problem

    @cached_property
    def _problem(self) -> Problem:
        return make_problem(self.standardised, tied_shares(self.study), self.latent, self.priors)

    def arguments(self, run: int) -> tuple[tuple[Any, ...], np.ndarray]:
        expansion = expand(self._problem)
        return (self._problem, expansion), expansion.roughness

    @cached_property
    def coordinates(self) -> np.ndarray:
        parts, shape, _ = take(self.parameters, 0)
        return parts[:, :, :1] + arms(shape, ndtri(self.quantiles)) @ parts[:, :, 1:]

    def log_likelihoods(self, run: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for terms in self.in_batches(_log_likelihoods, run, self.flat(run)):
            yield terms, self._problem.weights * terms

    @cached_property
    def fitted(self) -> np.ndarray:
        """Not the `lines`: these are the quantiles given the counts, and so are further apart by what is unknown."""
        return self._quantiles(self.design.matrix, self._problem.cohort)

    def predict(self, subjects: NewSubjects) -> np.ndarray:
        matrix = self.regression.design.matrix_for(subjects)
        latent = measure(subjects.curves, self.growth.factors(subjects.curves))
        return self._quantiles(
            matrix, make_cohort(matrix @ self.units.transform, latent, self._problem.cohort.to_latent)
        )

    def _quantiles(self, matrix: np.ndarray, cohort: Cohort) -> np.ndarray:
        mean = jax.tree.map(lambda array: array.mean(axis=0), self.flat(0))
        found = run_kernel(_mixture, cohort, mean)
        standard = np.column_stack([mixture_quantile(found, quantile) for quantile in self.quantiles])
        return (matrix @ self.units.offset)[:, None] + self.units.unit * standard

    def draw_curves(self, run: int, parameters: Parameters, generator: np.random.Generator) -> np.ndarray:
        draws = range(len(parameters.roughness))
        return np.stack([self._draw_curve(take(parameters, index), generator) for index in draws])

    def _draw_curve(self, parameters: Parameters, generator: np.random.Generator) -> np.ndarray:
        """Choose each subject's component given their outcome. Within it, curve and outcome are nearly normal."""
        problem, outcomes, latent = self._problem, self._problem.outcomes, self.latent
        found = run_kernel(_mixture, problem.cohort, parameters)
        chances = np.vstack([run_kernel(_component_densities, outcomes, found), outcomes.wild]).cumsum(axis=0)
        chosen = (chances < generator.random(len(outcomes.values)) * chances[-1]).sum(axis=0)
        is_wild, chosen = chosen == len(COMPONENT_WEIGHTS), np.minimum(chosen, len(COMPONENT_WEIGHTS) - 1)
        mean, variance = (part[chosen, np.arange(len(chosen))] for part in (found.means, found.variances))
        variance = variance + outcomes.blur
        slopes = np.einsum(
            "sk,skl->sl", found.heights[chosen] @ parameters.parts @ problem.cohort.to_latent.T, latent.axes
        )

        # Draw both from the counts alone, then move the curve by its regression on the outcome that was really seen.
        departures = np.sqrt(latent.variances) * generator.standard_normal(slopes.shape)
        of_others = np.maximum(variance - (slopes**2 * latent.variances).sum(axis=1), 0)
        outcome = generator.normal(mean + (slopes * departures).sum(axis=1), np.sqrt(of_others))
        surprise = np.where(is_wild, 0, (outcomes.values - outcome) / variance)
        return latent.along_axes + departures + slopes * latent.variances * surprise[:, None]

    def draw_angles(self, run: int, parameters: Parameters, generator: np.random.Generator) -> np.ndarray:
        belief = run_kernel(angle_belief, self.latent, *self.latent.angle_moments)
        return generator.normal(belief.mean, np.sqrt(belief.variance), (len(parameters.roughness), *belief.mean.shape))

    def draw_outcomes(self, run: int, parameters: Parameters, generator: np.random.Generator) -> Iterator[np.ndarray]:
        cohort, subjects = on_device(self._problem.cohort), np.arange(len(self.study.ids))
        for index in range(len(parameters.roughness)):
            found = run_kernel(_mixture, cohort, take(parameters, index))
            chosen = np.searchsorted(COMPONENT_WEIGHTS[:-1].cumsum(), generator.random(len(subjects)))
            yield generator.normal(found.means[chosen, subjects], np.sqrt(found.variances[chosen, subjects]))[None]


def mixture_quantile(found: Mixture, quantile: float) -> np.ndarray:
    """Each subject's quantile, by bisection between the lowest and the highest of the components' own."""
    deviations = np.sqrt(found.variances)
    of_components = found.means + deviations * ndtri(quantile)
    low, high = of_components.min(axis=0), of_components.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = COMPONENT_WEIGHTS @ ndtr((middle - found.means) / deviations) < quantile
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2


_mixture, _component_densities = jax.jit(mixture), jax.jit(component_densities)


@jax.jit
def _log_likelihoods(problem: Problem, draws: Parameters) -> jax.Array:
    # One draw after another, as components × subjects × draws would be large.
    return jax.lax.map(partial(log_likelihoods, problem.cohort, problem.outcomes), draws)
