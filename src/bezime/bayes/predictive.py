"""Checks of a posterior: the calibration of its quantiles, and draws of each subject's curve, zeros and outcome."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from bezime.bayes.draws import Draws
from bezime.data.subjects.survey import effective_size
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.runtime import take

_GROUPS = ("least", "2", "3", "4", "most")


class QuantileCalibration(NamedTuple):
    groups: list[str]
    """The fifths of activity that hold any weight, and then "all"."""
    below: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    """Quantiles × groups: the weighted share of subjects, and the range that chance gives it 95% of the time."""


def calibration(draws: Draws) -> QuantileCalibration:
    survey, quantiles = draws.study.survey, draws.quantiles[:, None]
    levels = draws.latent.expected @ draws.basis.mean(axis=0)
    edges = np.quantile(levels, np.arange(1, 5) / 5, weights=survey.weights, method="inverted_cdf")
    fifths = np.searchsorted(edges, levels)
    members = {name: survey.weights * (fifths == fifth) for fifth, name in enumerate(_GROUPS)} | {"all": survey.weights}
    shares = {name: weights / weights.sum() for name, weights in members.items() if weights.any()}

    is_below = draws.study.response[:, None] <= draws.fitted
    below = np.column_stack([own @ is_below for own in shares.values()])
    variances = quantiles * (1 - quantiles) / [effective_size(own) for own in shares.values()]
    if survey.columns.clusters:
        # Subjects who are alike within clusters count for fewer. Too few clusters can also suggest more, by chance.
        totals = (survey.centred_totals(own[:, None] * (is_below - own @ is_below)) for own in shares.values())
        variances = np.maximum(variances, np.column_stack([(each**2).sum(axis=0) for each in totals]))
    subjects = np.maximum(np.round(quantiles * (1 - quantiles) / variances), 1)
    lower, upper = np.array(scipy.stats.binom.interval(0.95, subjects, quantiles)) / subjects
    return QuantileCalibration(list(shares), below, lower, upper)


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
