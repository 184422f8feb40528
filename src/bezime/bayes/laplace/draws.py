"""The draws of the modular and the joint model."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import scipy
from numpy.random import Generator
from scipy import special

from bezime.bayes.draws import Draws
from bezime.bayes.laplace import likelihood
from bezime.bayes.laplace.likelihood import LaplaceData, LaplaceParameters
from bezime.bayes.measurement import NormalPosterior, angle_posterior
from bezime.runtime import run as run_kernel
from bezime.terms.design import NewSubjects


class ModularDraws(Draws):
    """An asymmetric Laplace likelihood for each quantile, given the curves that the counts alone suggest."""

    model, divergence_remedy = "modular", "target_accept=0.95"
    effect_on_curves = "did not inform"

    def problem(self, run: int) -> LaplaceData:
        return likelihood.laplace_data(self.standardised, self.latent, self.quantiles[run], self.priors)

    def arguments(self, run: int) -> tuple[tuple[Any, ...], float]:
        return (self.problem(run),), self.priors.roughness * np.exp(-2)

    @property
    def coordinates(self) -> np.ndarray:
        return np.moveaxis(self.parameters.coordinates, 0, 2)

    def hyperparameters(self) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
        by_run = {"scale": self.units.unit * self.parameters.scale, "roughness": self.parameters.roughness}
        return {name: (np.moveaxis(values, 0, 2), {"quantile": self.quantiles}) for name, values in by_run.items()}

    def log_likelihoods(self, run: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.in_batches(_modular_log_likelihoods, run, self.flat(run))

    def predict(self, subjects: NewSubjects) -> np.ndarray:
        return self.regression.design.matrix_for(subjects) @ self.mean.T

    def draw_curves(self, run: int, parameters: LaplaceParameters, generator: Generator) -> np.ndarray:
        curves = run_kernel(_curve_terms, self.problem(run), parameters)[0]
        return curves.mean + np.sqrt(curves.variance) * generator.standard_normal(curves.mean.shape)

    def draw_angles(self, run: int, parameters: LaplaceParameters, generator: Generator) -> np.ndarray:
        angles = run_kernel(_angle_terms, self.problem(run), parameters)
        return generator.normal(angles.mean, np.sqrt(angles.variance))

    def draw_outcomes(self, run: int, parameters: LaplaceParameters, generator: Generator) -> Iterator[np.ndarray]:
        quantile = self.quantiles[run]
        for centres, deviations, scales in self.in_batches(_outcome_terms, run, parameters):
            above, below = generator.standard_exponential((2, *centres.shape))
            outcomes = centres + scales[:, None] * (above / quantile - below / (1 - quantile))
            yield self._with_curves_error(outcomes, deviations, generator)

    def _with_curves_error(self, outcomes: np.ndarray, deviations: np.ndarray, generator: Generator) -> np.ndarray:
        """Here the Laplace error stands for that too."""
        return outcomes

    def description(self, cite: Callable[[str], str]) -> str:
        return (
            f"with an asymmetric Laplace likelihood for each quantile {cite('asymmetric laplace')}, in which the "
            f"outcome {self.effect_on_curves} the curves."
        )


class JointDraws(ModularDraws):
    """The same likelihood given the true curves, so that the outcome informs them too."""

    model, divergence_remedy = "joint", Draws.divergence_remedy
    effect_on_curves = "also informed"

    def log_likelihoods(self, run: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return self.in_batches(_joint_log_likelihoods, run, self.flat(run))

    def draw_curves(self, run: int, parameters: LaplaceParameters, generator: Generator) -> np.ndarray:
        problem = self.problem(run)
        curves, residuals, slopes, deviation, weights = run_kernel(_curve_terms, problem, parameters)
        errors = np.sqrt(curves.variance) * generator.standard_normal(curves.mean.shape)
        # The outcome depends on the curve only through `share`, the curve's part in the predictor. Draw that from its
        # posterior, a mixture of two truncated normals that meet at the residual, and condition the curve on it.
        sign = np.where(generator.random(residuals.shape) < special.expit(weights[:, 0] - weights[:, 1]), 1, -1)
        rate = np.where(sign > 0, problem.quantile, 1 - problem.quantile) / parameters.scale[:, None]
        bound = sign * residuals / deviation - rate * deviation
        share = (
            sign * deviation * (rate * deviation + scipy.stats.truncnorm.rvs(-np.inf, bound, random_state=generator))
        )
        errors += slopes * curves.variance * ((share - (slopes * errors).sum(axis=2)) / deviation**2)[..., None]
        return curves.mean + errors

    def _with_curves_error(self, outcomes: np.ndarray, deviations: np.ndarray, generator: Generator) -> np.ndarray:
        return generator.normal(outcomes, deviations)


_modular_log_likelihoods = jax.jit(jax.vmap(likelihood.modular_log_likelihoods, (None, 0)))
_joint_log_likelihoods = jax.jit(jax.vmap(likelihood.joint_log_likelihoods, (None, 0)))


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _curve_terms(problem: LaplaceData, parameters: LaplaceParameters) -> tuple:
    posterior = likelihood.curve_posterior(problem, parameters)
    residuals, slopes, deviation = likelihood.outcome_terms(problem, parameters, posterior)
    return (
        posterior,
        residuals,
        slopes,
        deviation,
        likelihood.sides(residuals, deviation, parameters.scale, problem.quantile),
    )


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _outcome_terms(problem: LaplaceData, parameters: LaplaceParameters) -> tuple:
    residuals, _, deviation = likelihood.outcome_terms(
        problem, parameters, likelihood.curve_posterior(problem, parameters)
    )
    return problem.outcome - residuals, deviation, parameters.scale


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _angle_terms(problem: LaplaceData, parameters: LaplaceParameters) -> NormalPosterior:
    return angle_posterior(problem.latent, parameters.angle_mean, parameters.angle_spread)
