"""Draws of each subject's curve and zero-inflation, made after the chains have run."""

from functools import partial

import jax
import numpy as np
from scipy import special, stats

from bezime.bayes.draws import Draws
from bezime.bayes.likelihood import Belief, Parameters, angle_belief, curve_belief, outcome_terms
from bezime.bayes.problem import Problem
from bezime.kernels.asymmetric_laplace import sides
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.runtime import run, take


def draw_coefficients(draws: Draws, quantile: int, number: int, generator: np.random.Generator) -> np.ndarray:
    """Draws × subjects × spline coefficients. Under the joint model each subject's outcome informs them too."""
    problem, parameters = _chosen(draws, quantile, number, generator)
    belief, residuals, slopes, deviation, weights = run(_curve_terms, problem, parameters)
    departures = np.sqrt(belief.variance) * generator.standard_normal(belief.mean.shape)
    if draws.model == "joint":
        # The outcome speaks only of the curve's share in it: a truncated normal on either side of the residual.
        sign = np.where(generator.random(residuals.shape) < special.expit(weights[:, 0] - weights[:, 1]), 1, -1)
        rate = np.where(sign > 0, problem.quantile, 1 - problem.quantile) / parameters.scale[:, None]
        bound = sign * residuals / deviation - rate * deviation
        share = sign * deviation * (rate * deviation + stats.truncnorm.rvs(-np.inf, bound, random_state=generator))
        departures += slopes * belief.variance * ((share - (slopes * departures).sum(axis=2)) / deviation**2)[..., None]
    latent = draws.latent
    coefficients = latent.mean + np.einsum("skl,dsl->dsk", latent.axes, belief.mean + departures) @ latent.root.T
    if not draws.correction.never_negative:
        return coefficients
    # The posterior is normal, but an amount is not negative. B-splines add up to one.
    flat = coefficients.reshape(-1, coefficients.shape[2])
    return nearest_nonnegative(flat, draws.basis, np.ones(flat.shape[1])).reshape(coefficients.shape)


def draw_zero_inflation(draws: Draws, quantile: int, number: int, generator: np.random.Generator) -> np.ndarray:
    """Draws × subjects × segments."""
    belief = run(_angle_terms, *_chosen(draws, quantile, number, generator))
    return np.sin(generator.normal(belief.mean, np.sqrt(belief.variance))) ** 2


def _chosen(draws: Draws, quantile: int, number: int, generator: np.random.Generator) -> tuple[Problem, Parameters]:
    parameters = draws.flat(quantile)
    available = len(parameters.scale)
    return draws.problem(quantile), take(parameters, generator.choice(available, number, replace=number > available))


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _curve_terms(problem: Problem, parameters: Parameters) -> tuple:
    belief = curve_belief(problem, parameters)
    residuals, slopes, deviation = outcome_terms(problem, parameters, belief)
    return belief, residuals, slopes, deviation, sides(residuals, deviation, parameters.scale, problem.quantile)


@jax.jit
@partial(jax.vmap, in_axes=(None, 0))
def _angle_terms(problem: Problem, parameters: Parameters) -> Belief:
    return angle_belief(problem, parameters)
