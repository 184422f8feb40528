"""The draws of the modular and the joint model."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import special, stats

from bezime.bayes.draws import Draws
from bezime.bayes.laplace.likelihood import Parameters, all_log_likelihoods, curve_belief, outcome_terms
from bezime.bayes.laplace.problem import Problem, make_problem
from bezime.bayes.measurement import Belief, angle_belief
from bezime.kernels.asymmetric_laplace import sides
from bezime.runtime import run as run_kernel
from bezime.terms.term import NewSubjects


class LaplaceDraws(Draws):
    @property
    def runs(self) -> np.ndarray:
        return np.arange(len(self.quantiles))

    def problem(self, run: int) -> Problem:
        return make_problem(self.standardised, self.latent, self.quantiles[run], self.priors)

    def arguments(self, run: int) -> tuple[tuple[Any, ...], float]:
        return (self.problem(run),), self.priors.roughness * np.exp(-2)

    @property
    def coordinates(self) -> np.ndarray:
        return np.moveaxis(self.parameters.coordinates, 0, 2)

    def log_likelihoods(self, run: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.in_batches(partial(all_log_likelihoods, self.model), run, self.flat(run))

    def predict(self, subjects: NewSubjects) -> np.ndarray:
        return self.regression.design.matrix_for(subjects) @ self.mean.T

    def draw_curves(self, run: int, parameters: Parameters, generator: np.random.Generator) -> np.ndarray:
        problem = self.problem(run)
        belief, residuals, slopes, deviation, weights = run_kernel(_curve_terms, problem, parameters)
        departures = np.sqrt(belief.variance) * generator.standard_normal(belief.mean.shape)
        if self.model == "modular":
            return belief.mean + departures
        # The outcome depends on the curve only through `share`, the curve's part in the predictor. Draw that from its
        # posterior, a mixture of two truncated normals that meet at the residual, and condition the curve on it.
        sign = np.where(generator.random(residuals.shape) < special.expit(weights[:, 0] - weights[:, 1]), 1, -1)
        rate = np.where(sign > 0, problem.quantile, 1 - problem.quantile) / parameters.scale[:, None]
        bound = sign * residuals / deviation - rate * deviation
        share = sign * deviation * (rate * deviation + stats.truncnorm.rvs(-np.inf, bound, random_state=generator))
        departures += slopes * belief.variance * ((share - (slopes * departures).sum(axis=2)) / deviation**2)[..., None]
        return belief.mean + departures

    def draw_angles(self, run: int, parameters: Parameters, generator: np.random.Generator) -> np.ndarray:
        belief = run_kernel(_angle_terms, self.problem(run), parameters)
        return generator.normal(belief.mean, np.sqrt(belief.variance))

    def draw_outcomes(self, run: int, parameters: Parameters, generator: np.random.Generator) -> Iterator[np.ndarray]:
        quantile = self.quantiles[run]
        for centres, deviations, scales in self.in_batches(_outcome_terms, run, parameters):
            above, below = generator.standard_exponential((2, *centres.shape))
            outcomes = centres + scales[:, None] * (above / quantile - below / (1 - quantile))
            yield outcomes if self.model == "modular" else generator.normal(outcomes, deviations)


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _curve_terms(problem: Problem, parameters: Parameters) -> tuple:
    belief = curve_belief(problem, parameters)
    residuals, slopes, deviation = outcome_terms(problem, parameters, belief)
    return belief, residuals, slopes, deviation, sides(residuals, deviation, parameters.scale, problem.quantile)


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _outcome_terms(problem: Problem, parameters: Parameters) -> tuple:
    residuals, _, deviation = outcome_terms(problem, parameters, curve_belief(problem, parameters))
    return problem.outcome - residuals, deviation, parameters.scale


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _angle_terms(problem: Problem, parameters: Parameters) -> Belief:
    return angle_belief(problem.latent, parameters.angle_mean, parameters.angle_spread)
