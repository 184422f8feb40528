"""The test of whether β is zero at every time.

It fits the model without the curve, and flips the sign of each cluster's contribution at random. If β is zero the
response has nothing to do with stage one, which therefore need not be repeated.
"""

from typing import NamedTuple

import numpy as np

from bezime.errors import InputError
from bezime.inference.estimate import Estimate
from bezime.inference.regression import Regression
from bezime.terms.curve import Curve
from bezime.terms.term import CURVE

_SIGNS_AT_ONCE = 2**22
_SMOOTHEST_SHAPES = 4


class SignFlipTest(NamedTuple):
    at: float | None
    """What was tested: see `Outcome.under_test`."""
    statistic: float
    p_value: float
    replicates: int
    seed: int


def significance(estimate: Estimate, at: float | None, replicates: int, seed: int) -> SignFlipTest:
    regression, study, curve = estimate.regression, estimate.regression.study, estimate.regression.curve
    tested, kept = regression.outcome.under_test(at), regression.design.part(CURVE, estimate.fits.kept)
    if not kept.any():
        raise InputError("No score differs between subjects, so there is no β to test. See the fit's notices.")
    reduced, shares = regression.design.without(CURVE), study.survey.weights / study.survey.weights.sum()
    scores = tested.scores_for_test(reduced, study.response, study.survey.weights)

    # What the curve adds to the other terms, in orthonormal directions.
    information = shares * scores.curvature
    added = reduced.residuals(curve.columns @ _shapes(curve, kept), information)
    left, singular, right = np.linalg.svd(np.sqrt(information)[:, None] * added, full_matrices=False)
    # The squared length of their sum is the score statistic.
    contributions = (scores.values * np.sqrt(shares / scores.curvature))[:, None] * left
    if tested.tests_size_of_beta and not curve.penalised:
        # The paper's statistic, ∫ β̂², where β̂ is by least squares and so a sum over subjects too. It gives the
        # noisiest shapes the most weight, and so has far less power than the score statistic.
        length = np.linalg.qr(curve.basis[:, kept] / np.sqrt(len(curve.basis))).R
        contributions = contributions / singular @ right @ length.T

    allowance = _clustered_freedom(regression) if scores.are_ranks else 1.0
    statistic, p_value = _flip_signs(study.survey.by_cluster(contributions), allowance, replicates, seed)
    return SignFlipTest(at, statistic, p_value, replicates, seed)


def _shapes(curve: Curve, kept: np.ndarray) -> np.ndarray:
    """The curve's columns × the shapes of β that the test looks for."""
    shapes = np.eye(len(kept))[:, kept]
    if curve.penalty is None:
        return shapes
    # A rich basis would spend the test's power on shapes that the data can hardly show.
    return shapes @ np.linalg.svd(curve.penalty @ shapes).Vh[-_SMOOTHEST_SHAPES:].T


def _clustered_freedom(regression: Regression) -> float:
    """The usual factor by which a clustered variance allows for the coefficients that were fitted."""
    study, fitted = regression.study, regression.design.without(CURVE).width
    clusters = len(np.unique(study.survey.clusters[study.survey.weights > 0]))
    return clusters / (clusters - 1) * (study.counted - 1) / (study.counted - fitted)


def _flip_signs(totals: np.ndarray, allowance: float, replicates: int, seed: int) -> tuple[float, float]:
    """The squared length of the sum of the clusters' `totals`, and its p-value."""
    generator, step = np.random.default_rng(seed), max(_SIGNS_AT_ONCE // len(totals), 1)
    observed, as_large = (totals.sum(axis=0) ** 2).sum(), 0
    for first in range(0, replicates, step):
        # Signs, where the paper writes Bernoulli(0.5): multipliers of 0 and 1 reject a true null far too often.
        signs = np.where(generator.random((min(step, replicates - first), len(totals))) < 0.5, -1.0, 1.0)
        as_large += int((allowance * ((signs @ totals) ** 2).sum(axis=1) >= observed * (1 - 1e-10)).sum())
    return float(observed), (1 + as_large) / (1 + replicates)
