"""The regression, in the coordinates in which it is sampled.

The outcome is standardised. The *plain* columns, which the smoothing prior leaves alone (the covariates, and β's level
and slope), are made orthonormal. The *bends* are made orthogonal to them and to each other, with a prior that is the
same in every direction.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bezime.bayes.measurement import LatentCurves
from bezime.errors import InputError
from bezime.inference.regression import Regression
from bezime.inference.study import StudyData
from bezime.terms.design import CURVE, Design, FixedColumns, Term


class Rescaling(NamedTuple):
    """θ and β's spline coefficients are `offset + unit * transform @ coordinates`."""

    offset: np.ndarray
    unit: float
    transform: np.ndarray


def expected_curve(latent: LatentCurves, basis: np.ndarray) -> Term:
    """The scores of each subject's curve, as the counts alone give it."""
    return FixedColumns(CURVE, latent.expected @ (basis.T @ basis) / len(basis), from_activity=True)


def make_rescaling(study: StudyData, design: Design, cyclic: bool) -> Rescaling:
    """The `design` has the `expected_curve`."""
    shares = study.survey.shares
    transform, mean = _orthogonalise(design, shares, cyclic), shares @ study.response
    # The prior is centred on fitted values that all equal the outcome's mean.
    plain = transform[:, : _n_plain(design, cyclic)]
    offset = plain @ (mean * shares @ design.matrix @ plain)
    # SciPy's norm scales before it squares, so an outcome in any units is safe.
    return Rescaling(offset, float(linalg.norm(np.sqrt(shares) * (study.response - mean))), transform)


class Standardised(NamedTuple):
    outcome: np.ndarray
    """Less `design @ offset`, over `unit`."""
    shares: np.ndarray
    """The weights, which add up to 1."""
    plain: np.ndarray
    bends: np.ndarray
    """Subjects × columns: those without and with the smoothing prior."""
    to_latent: np.ndarray
    """From these coordinates to the outcome's slope on the cohort's standardised spline coefficients."""


def standardise(regression: Regression, design: Design, latent: LatentCurves, units: Rescaling) -> Standardised:
    study, basis, matrix = regression.study, regression.curve.basis, design.matrix
    plain, bends = np.split(matrix @ units.transform, [_n_plain(design, regression.correction.plan.cyclic)], axis=1)
    return Standardised(
        (study.response - matrix @ units.offset) / units.unit,
        study.survey.shares,
        plain,
        bends,
        latent.root @ (basis.T @ basis / len(basis)) @ design.part(CURVE, units.transform.T).T,
    )


def _n_plain(design: Design, cyclic: bool) -> int:
    """How many of the sampler's columns have no smoothing prior: the covariates, and β's level and any slope."""
    return design.without(CURVE).width + (1 if cyclic else 2)


def _shapes(size: int, cyclic: bool) -> np.ndarray:
    """Shapes × spline coefficients: those without a smoothing prior, then those with independent second differences."""
    if cyclic:
        # Around the clock nothing but a constant is straight. The other shapes are waves, smaller as they bend more.
        differences = np.roll(np.eye(size), 1, axis=1) - 2 * np.eye(size) + np.roll(np.eye(size), -1, axis=1)
        bending, waves = np.linalg.eigh(-differences)
        return np.vstack([np.ones(size), (waves[:, 1:] / bending[1:]).T])
    # Straight lines in time, whose coefficients lie at the Greville points; then changes of slope between them.
    knots = np.pad(np.linspace(0, 1, size - 2), 2, mode="edge")
    points = np.convolve(knots, np.ones(3) / 3, mode="valid")
    hinges = np.maximum(points[:, None] - points[1:-1], 0) * np.sqrt(points[2:] - points[:-2])
    return np.vstack([np.ones(size), points, hinges.T])


def _orthogonalise(design: Design, shares: np.ndarray, cyclic: bool) -> np.ndarray:
    """The matrix that takes the design to the sampler's columns."""
    free = _n_plain(design, cyclic)
    others = [design.embed(term.name, np.eye(term.width)) for term in design.without(CURVE).terms]
    shapes = design.embed(CURVE, _shapes(design[CURVE].width, cyclic))
    transform = np.vstack([*others, shapes]).T.copy()

    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * design.matrix @ transform).R
    if (np.abs(np.diag(triangle))[:free] < 1e-9 * np.linalg.norm(triangle, axis=0)[:free]).any():
        raise InputError(
            "β cannot be estimated, because the curves are the same for everyone, or collinear with the covariates. "
            "Check the activity, and take any covariate that is computed from it out of the formula."
        )
    _, singular, right = np.linalg.svd(triangle[free:, free:])
    rotation = right.T / np.linalg.norm(singular)
    inverse = np.linalg.inv(triangle[:free, :free])
    whitening = np.block(
        [[inverse, -inverse @ triangle[:free, free:] @ rotation], [np.zeros((design.width - free, free)), rotation]]
    )
    return transform @ whitening
