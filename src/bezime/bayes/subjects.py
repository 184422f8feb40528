"""Draws of each subject's curve, zero-inflation and outcome, made after the chains have run."""

from typing import Any

import numpy as np

from bezime.bayes.draws import Draws
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.runtime import take


def some_parameters(draws: Draws, run: int, number: int, generator: np.random.Generator) -> Any:
    parameters = draws.flat(run)
    available = len(parameters.roughness)
    return take(parameters, generator.choice(available, number, replace=number > available))


def draw_coefficients(draws: Draws, run: int, number: int, generator: np.random.Generator) -> np.ndarray:
    """Draws × subjects × spline coefficients. Except under the modular model, each subject's outcome informs them."""
    along_axes, latent = draws.draw_curves(run, some_parameters(draws, run, number, generator), generator), draws.latent
    coefficients = latent.mean + np.einsum("skl,dsl->dsk", latent.axes, along_axes) @ latent.root.T
    if not draws.correction.never_negative:
        return coefficients
    # A normal draw can dip below zero, which an amount cannot. B-splines add up to one, so the constant curve has
    # coefficients of one.
    flat = coefficients.reshape(-1, coefficients.shape[2])
    return nearest_nonnegative(flat, draws.basis, np.ones(flat.shape[1])).reshape(coefficients.shape)


def draw_zero_inflation(draws: Draws, run: int, number: int, generator: np.random.Generator) -> np.ndarray:
    """Draws × subjects × segments."""
    return np.sin(draws.draw_angles(run, some_parameters(draws, run, number, generator), generator)) ** 2


def draw_outcomes(draws: Draws, run: int, parameters: Any, generator: np.random.Generator) -> np.ndarray:
    """For each draw of the `parameters`, a new outcome for each subject, given their covariates and counts."""
    outcomes = np.concatenate(list(draws.draw_outcomes(run, parameters, generator)))
    outcomes *= draws.units.unit
    outcomes += draws.design.matrix @ draws.units.offset
    return outcomes
