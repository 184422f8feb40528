"""A quadratic approximation to the log-likelihood, which tells the sampler where to look. It changes no posterior."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import minimize

from bezime.bayes.density.problem import CoefficientLayout, DensityData
from bezime.runtime import on_device, run

_ROUNDS, _ROUGHNESS_ROUNDS = 3, 10
# In standard errors, for the differences of gradients that give the curvature.
_NUDGE = 1e-3


class QuadraticApproximation(NamedTuple):
    """`DensityData.log_factors` is about `linear @ c - c @ information @ c / 2`, in the free coefficients c."""

    linear: np.ndarray
    information: np.ndarray
    roughness: np.ndarray
    """Near its posterior's middle."""


def expand(problem: DensityData) -> QuadraticApproximation:
    """Around the posterior's mode, which is found in turn with the roughness."""
    layout, shared, mode = problem.layout, on_device(problem), problem.guess
    typical = np.array([np.exp(layout.prior_means.sum()), 0.1])
    roughness = np.minimum(typical, layout.roughness_priors)
    for _ in range(_ROUNDS):
        scales = layout.scales(roughness)
        steps = np.minimum(problem.steps, scales)
        mode = _mode(shared, layout.prior_means, scales, mode, steps)
        gradient, information = _derivatives(shared, mode, steps)
        linear = gradient + information @ mode
        roughness = _update_roughness(layout, linear, information, roughness)
    return QuadraticApproximation(linear, information, roughness)


@jax.jit
@jax.value_and_grad
def _log_factors(coefficients: Float[Array, " coefficient"], problem: DensityData) -> Float[Array, ""]:
    return problem.log_factors(problem.layout.parameters(coefficients, problem.layout.roughness_priors))


def _mode(
    problem: DensityData, means: np.ndarray, scales: np.ndarray, start: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    def objective(move: np.ndarray) -> tuple[float, np.ndarray]:
        coefficients = start + steps * move
        value, gradient = run(_log_factors, coefficients, problem)
        standard = (coefficients - means) / scales
        return standard @ standard / 2 - value, steps * (standard / scales - gradient)

    found = minimize(objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"gtol": 0.01, "ftol": 0})
    return start + steps * found.x


def _derivatives(problem: DensityData, at: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and the negative Hessian without any directions in which the log-likelihood curves upwards."""
    _, gradient = run(_log_factors, at, problem)
    nudged = np.array([run(_log_factors, at + nudge, problem)[1] for nudge in np.diag(_NUDGE * steps)])
    curvature = (gradient - nudged) * steps / _NUDGE
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return gradient, (vectors * np.maximum(values, 0)) @ vectors.T / np.outer(steps, steps)


def _update_roughness(
    layout: CoefficientLayout, linear: np.ndarray, information: np.ndarray, roughness: np.ndarray
) -> np.ndarray:
    """EM steps, were the likelihood normal. They are too few to reach zero, which is a mode but not the middle."""
    for _ in range(_ROUGHNESS_ROUNDS):
        scales = layout.scales(roughness)
        covariance = np.linalg.inv(scales[:, None] * information * scales + np.eye(len(scales)))
        mean = covariance @ (scales * linear + layout.prior_means / scales)
        growth = (mean**2 + np.diag(covariance)) @ layout.bends / layout.bends.sum(axis=0)
        roughness = np.minimum(roughness * np.sqrt(growth), 2 * layout.roughness_priors)
    return roughness
