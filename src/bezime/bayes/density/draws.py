"""The draws of the density model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import jax
import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from bezime.bayes.density import likelihood
from bezime.bayes.density.expansion import expand
from bezime.bayes.density.likelihood import DensityParameters, NormalMixture, Predictors
from bezime.bayes.density.problem import DensityData, density_data, predictors_of, tied_shares
from bezime.bayes.density.shape import COMPONENT_WEIGHTS, arms
from bezime.bayes.draws import Draws
from bezime.bayes.measurement import angle_posterior, latent_curves
from bezime.bayes.priors import Priors
from bezime.correction.curves import measurement_model_of
from bezime.correction.measurement_model import VarianceFunction
from bezime.errors import InputError, caution, naming
from bezime.inference.regression import Regression, assemble
from bezime.inference.study import StudyData
from bezime.runtime import on_device, take
from bezime.runtime import run as run_kernel
from bezime.terms.design import NewSubjects

# Steps of the bisection for a quantile, whose bracket starts about ten standard deviations wide.
_BISECTIONS = 40
# Shares of the subjects who have one value of the outcome, which a continuous distribution can only approximate.
_MOST_TIED, _NOTABLE_AT_A_LIMIT = 0.5, 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityDraws(Draws):
    """One distribution of the outcome given the true curve, from which every quantile is read."""

    model, has_run_per_quantile, sampler = "density", False, "Hamiltonian Monte Carlo"
    # The model has a component for wild values, but its priors are in the outcome's standard deviations.
    harm_of_outliers = "loosens the priors"

    variance_function: VarianceFunction
    """It gave the `latent` curves their factors, and gives new subjects theirs."""

    @classmethod
    def before_sampling(cls, regression: Regression, priors: Priors, seed: int) -> Self:
        # Totals are skewed, so their posterior mean is not the linear predictor, and the difference looks like spread.
        curve_set = regression.curve_set.with_total_posteriors()
        regression = assemble(regression.study, curve_set, False, False, regression.dose_responses)
        function = measurement_model_of(regression.correction).variance_function()
        factors = function.factors(regression.correction.levels)
        return cls._with_curves(regression, factors, priors=priors, seed=seed, variance_function=function)

    @classmethod
    def require_suitable(cls, study: StudyData) -> None:
        commonest = study.response[tied_shares(study).argmax()]
        if (share := _share_at(study, commonest)) >= _MOST_TIED:
            raise InputError(
                f"{study.model.outcome_name} is {commonest:g} for {share:.0%} of the subjects, and the density model "
                "is for a continuous outcome. Use the modular model, at quantiles away from that value."
            )

    @classmethod
    def outcome_cautions(cls, study: StudyData) -> list[str]:
        counted = study.response[study.survey.weights > 0]
        return [
            caution(
                f"{study.model.outcome_name} is at its {name} value, {value:g}, for {share:.0%} of the subjects. In "
                "the density model such a floor or ceiling can bias every quantile, not only those near it. Compare "
                "with model='modular', which fits each quantile separately."
            )
            for name, value in (("lowest", counted.min()), ("highest", counted.max()))
            if (share := _share_at(study, value)) >= _NOTABLE_AT_A_LIMIT
        ]

    def crossing_notice(self, some: str, ids: np.ndarray) -> str:
        return (
            f"For {some}, the activity or the covariates are so extreme that the quantiles given by β and θ would "
            "cross, so β and θ do not describe them. Their fitted quantiles are still in order. Check their activity, "
            f"or transform the outcome or a skewed covariate.{naming(ids)}"
        )

    def description(self, cite: Callable[[str], str]) -> str:
        return (
            "which gives the outcome one conditional distribution, of a learnt shape, whose median and whose lower and "
            "upper scales are linear in the covariates and the true curve. Each subject's curve was integrated out, "
            "and every quantile was read from that distribution."
        )

    def hyperparameters(self) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
        return {"roughness": (self.parameters.roughness[0], {"of": ["median", "spread"]})}

    def problem(self, run: int) -> DensityData:
        return self._problem

    @cached_property
    def _problem(self) -> DensityData:
        return density_data(self.standardised, tied_shares(self.study), self.latent, self.priors)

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
        latent = latent_curves(subjects.curve_set, self.variance_function.factors(subjects.curves.levels))
        cohort = predictors_of(matrix @ self.units.transform, latent, self._problem.cohort.to_latent)
        return self._quantiles(matrix, cohort)

    def _quantiles(self, matrix: np.ndarray, cohort: Predictors) -> np.ndarray:
        mean = jax.tree.map(lambda array: array.mean(axis=0), self.flat(0))
        found = run_kernel(_mixture, cohort, mean)
        standard = np.column_stack([mixture_quantile(found, quantile) for quantile in self.quantiles])
        return (matrix @ self.units.offset)[:, None] + self.units.unit * standard

    def draw_curves(self, run: int, parameters: DensityParameters, generator: Generator) -> np.ndarray:
        draws = range(len(parameters.roughness))
        return np.stack([self._draw_curve(take(parameters, index), generator) for index in draws])

    def _draw_curve(self, parameters: DensityParameters, generator: Generator) -> np.ndarray:
        """Choose each subject's component given their outcome. Within it, curve and outcome are nearly normal."""
        problem, outcomes, latent = self._problem, self._problem.outcomes, self.latent
        found = run_kernel(_mixture, problem.cohort, parameters)
        chances = np.vstack([run_kernel(_component_densities, outcomes, found), outcomes.wild]).cumsum(axis=0)
        chosen = (chances < generator.random(len(outcomes.values)) * chances[-1]).sum(axis=0)
        is_wild, chosen = chosen == len(COMPONENT_WEIGHTS), np.minimum(chosen, len(COMPONENT_WEIGHTS) - 1)
        mean, variance = (part[chosen, np.arange(len(chosen))] for part in (found.means, found.variances))
        variance = variance + outcomes.blur
        on_basis = found.heights[chosen] @ parameters.parts @ problem.cohort.to_latent.T
        slopes = np.einsum("sk,skl->sl", on_basis, latent.axes)

        # Draw both from the counts alone, then move the curve by its regression on the outcome that was really seen.
        departures = np.sqrt(latent.variances) * generator.standard_normal(slopes.shape)
        of_others = np.maximum(variance - (slopes**2 * latent.variances).sum(axis=1), 0)
        outcome = generator.normal(mean + (slopes * departures).sum(axis=1), np.sqrt(of_others))
        surprise = np.where(is_wild, 0, (outcomes.values - outcome) / variance)
        return latent.along_axes + departures + slopes * latent.variances * surprise[:, None]

    def draw_angles(self, run: int, parameters: DensityParameters, generator: Generator) -> np.ndarray:
        angles = run_kernel(angle_posterior, self.latent, *self.latent.angle_moments)
        return generator.normal(angles.mean, np.sqrt(angles.variance), (len(parameters.roughness), *angles.mean.shape))

    def draw_outcomes(self, run: int, parameters: DensityParameters, generator: Generator) -> Iterator[np.ndarray]:
        cohort, subjects = on_device(self._problem.cohort), np.arange(len(self.study.ids))
        for index in range(len(parameters.roughness)):
            found = run_kernel(_mixture, cohort, take(parameters, index))
            chosen = np.searchsorted(COMPONENT_WEIGHTS[:-1].cumsum(), generator.random(len(subjects)))
            yield generator.normal(found.means[chosen, subjects], np.sqrt(found.variances[chosen, subjects]))[None]


def _share_at(study: StudyData, value: float) -> float:
    """Weighted. One subject is no tie, however heavy."""
    weights = study.survey.weights[study.response == value]
    return float(weights.sum() / study.survey.weights.sum()) if np.count_nonzero(weights) > 1 else 0.0


def mixture_quantile(found: NormalMixture, quantile: float) -> np.ndarray:
    """Each subject's quantile, by bisection between the lowest and the highest of the components' own."""
    deviations = np.sqrt(found.variances)
    of_components = found.means + deviations * ndtri(quantile)
    low, high = of_components.min(axis=0), of_components.max(axis=0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = COMPONENT_WEIGHTS @ ndtr((middle - found.means) / deviations) < quantile
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2


_mixture, _component_densities = jax.jit(likelihood.mixture), jax.jit(likelihood.component_densities)


@jax.jit
def _log_likelihoods(problem: DensityData, draws: DensityParameters) -> jax.Array:
    # One draw after another, as components × subjects × draws would be large.
    return jax.lax.map(partial(likelihood.log_likelihoods, problem.cohort, problem.outcomes), draws)
