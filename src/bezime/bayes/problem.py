"""One quantile's regression, in the coordinates in which it is sampled.

The outcome is standardised. The columns that the smoothing prior leaves alone (the covariates, and β's level and
slope) are made orthonormal; the others are made orthogonal to them and to each other, with a prior that is the same in
every direction. Least squares then says, coordinate by coordinate, roughly where the posterior is and how wide.
"""

from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors
from bezime.errors import InputError
from bezime.regression.study import Study


class Problem(NamedTuple):
    outcome: np.ndarray
    """Less `design @ offset`, over `unit`."""
    weights: np.ndarray
    """With a mean of 1 over the subjects that count."""
    quantile: np.ndarray
    plain: np.ndarray
    bends: np.ndarray
    """Subjects × columns: those without and with the smoothing prior."""
    plain_guess: np.ndarray
    bends_guess: np.ndarray
    bends_size: np.ndarray
    """Each column's mean square. They add up to 1."""
    scale_guess: np.ndarray
    information: np.ndarray
    """A guess at the likelihood's precision for a column of mean square 1."""
    priors: np.ndarray
    to_latent: np.ndarray
    """From these coordinates to the outcome's slope on the cohort's standardised spline coefficients."""
    to_axes: np.ndarray
    """`latent.axes` as basis × (subject and axis), in which order no gradient has to transpose it."""
    latent: Latent
    angle_mean: np.ndarray
    angle_spread: np.ndarray


class Units(NamedTuple):
    """θ and β's spline coefficients are `offset + unit * transform @ coordinates`."""

    offset: np.ndarray
    unit: float
    transform: np.ndarray


def full_design(study: Study, latent: Latent, basis: np.ndarray) -> np.ndarray:
    return np.column_stack([study.covariates, latent.expected @ (basis.T @ basis) / len(basis)])


def make_units(study: Study, latent: Latent, basis: np.ndarray) -> Units:
    design, shares = full_design(study, latent, basis), study.survey.weights / study.survey.weights.sum()
    transform, mean = _orthogonalise(design, shares, basis.shape[1]), shares @ study.outcome
    # The prior is centred on fitted values that all equal the outcome's mean.
    plain = transform[:, : 2 - basis.shape[1]]
    return Units(
        plain @ (mean * shares @ design @ plain), float(np.sqrt(shares @ (study.outcome - mean) ** 2)), transform
    )


def make_problem(
    study: Study, latent: Latent, basis: np.ndarray, units: Units, quantile: float, priors: Priors
) -> Problem:
    design, shares = full_design(study, latent, basis), study.survey.weights / study.survey.weights.sum()
    plain, bends = np.split(design @ units.transform, [2 - basis.shape[1]], axis=1)
    outcome, sizes = (study.outcome - design @ units.offset) / units.unit, np.maximum(shares @ bends**2, 1e-14)
    plain_guess, bends_guess = (shares * outcome) @ plain, (shares * outcome) @ bends / sizes
    residuals = outcome - plain @ plain_guess - bends @ bends_guess
    shift = np.quantile(residuals, quantile, weights=shares, method="inverted_cdf")
    loss = shares @ ((residuals - shift) * (quantile - (residuals < shift)))
    to_latent = latent.root @ (basis.T @ basis / len(basis)) @ units.transform[-basis.shape[1] :]
    return Problem(
        outcome,
        shares * study.counted,
        np.asarray(quantile),
        plain,
        bends,
        plain_guess + shift * shares @ plain,
        bends_guess,
        sizes,
        np.maximum(loss, 1e-9),
        study.counted / np.maximum(shares @ residuals**2, 1e-18),
        np.array(astuple(priors), np.float64),
        to_latent,
        latent.axes.swapaxes(0, 1).reshape(basis.shape[1], -1),
        latent,
        *latent.angle_moments,
    )


def _orthogonalise(design: np.ndarray, shares: np.ndarray, size: int) -> np.ndarray:
    """The matrix that takes the design to the sampler's columns."""
    free = design.shape[1] - size + 2
    # Straight lines in time, whose coefficients lie at the Greville points; then changes of slope between them.
    knots = np.pad(np.linspace(0, 1, size - 2), 2, mode="edge")
    points = np.convolve(knots, np.ones(3) / 3, mode="valid")
    hinges = np.maximum(points[:, None] - points[1:-1], 0) * np.sqrt(points[2:] - points[:-2])
    transform = np.eye(design.shape[1])
    transform[-size:, -size:] = np.column_stack([np.ones(size), points, hinges])

    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * design @ transform).R
    if (np.abs(np.diag(triangle))[:free] < 1e-9 * np.linalg.norm(triangle, axis=0)[:free]).any():
        raise InputError("The curves are the same for everyone, or collinear with the covariates. Check the activity.")
    _, singular, right = np.linalg.svd(triangle[free:, free:])
    rotation = right.T / np.linalg.norm(singular)
    inverse = np.linalg.inv(triangle[:free, :free])
    whitening = np.block(
        [[inverse, -inverse @ triangle[:free, free:] @ rotation], [np.zeros((size - 2, free)), rotation]]
    )
    return transform @ whitening
