"""A fit near its optimum, where the coefficients' error is linear in the subjects' scores.

For one target, with D the design, w the weights (adding up to one), and s and c each subject's score and curvature:

    H = D' diag(w c) D + P        the curvature of the loss and of the penalty
    error = H⁻¹ (D' (w s) − P b)   noise, less the penalty's shrinkage of the true coefficients b

Where a subject's loss depends on others' predictors too, as in Cox's model, `Scores` gives what stands for these.
"""

from typing import NamedTuple

import numpy as np

from bezime.data.subjects.survey import effective_size
from bezime.inference.regression import Estimate
from bezime.kernels.solvers.qr import qr_triangle
from bezime.outcomes.outcome import FittedTarget, Scores


class Linearisation(NamedTuple):
    """The parts of the formula above, for one target. Columns that the fit did not keep have zeros."""

    scores: Scores
    leverage: np.ndarray
    """The diagonal of the hat matrix, were the fit by least squares."""
    bread: np.ndarray
    """H⁻¹."""
    bias: np.ndarray
    """Rows × columns. Its cross-product is the mean square of the penalty's bias, under the prior that it implies."""


def linearise(estimate: Estimate) -> list[Linearisation]:
    return [_for_target(estimate, target) for target in range(len(estimate.fits.coefficients))]


def bias_root(parts: list[Linearisation], weights: np.ndarray) -> np.ndarray:
    """Rows × targets × columns, whose cross-product is the mean square of the penalty's bias for all targets together.

    The targets' true β are alike but not the same, so their biases are taken to be as correlated as their scores are.
    """
    scores = np.sqrt(weights)[:, None] * np.column_stack([part.scores.values for part in parts])
    lengths = np.linalg.norm(scores, axis=0)
    mixing = np.linalg.qr(scores / np.where(lengths > 0, lengths, 1)).R
    rows = np.einsum("mt,tbc->mbtc", mixing, np.stack([part.bias for part in parts]))
    return rows.reshape(-1, *rows.shape[2:])


def _for_target(estimate: Estimate, target: int) -> Linearisation:
    regression, fits, study = estimate.regression, estimate.tuned, estimate.regression.study
    matrix, shares = regression.design.matrix, study.survey.shares
    penalty_root = np.zeros((0, matrix.shape[1]))
    if fits.strength is not None:
        penalty_root = np.sqrt(fits.strength[target]) * regression.design.penalty_root

    least_squares = _inverse_root(qr_triangle(np.sqrt(shares)[:, None] * matrix), penalty_root, fits.kept)
    leverage = shares * ((matrix @ least_squares) ** 2).sum(axis=1)
    width = 0.0 if fits.width is None else float(fits.width[target])
    fitted = FittedTarget(target, matrix @ fits.coefficients[target], regression.response, shares, leverage, width)
    scores = regression.outcome.scores(fitted).only(shares > 0)

    scaled_penalty = np.sqrt(shares @ scores.curvature) * penalty_root
    root = _inverse_root(scores.hessian_root(matrix, shares), scaled_penalty, fits.kept)
    bread = root @ root.T
    # The penalty's strength was chosen as the ratio of the working response's noise to the prior's variance.
    noise = shares @ scores.values**2 / effective_size(shares)
    return Linearisation(scores, leverage, bread, np.sqrt(noise) * penalty_root @ bread)


def _inverse_root(rows: np.ndarray, penalty_root: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Columns × kept columns: a root of the inverse of the cross-product of both matrices, stacked."""
    # By QR, so that the columns' units cannot matter.
    triangle = qr_triangle(np.vstack([rows, penalty_root])[:, kept])
    root = np.zeros((len(kept), len(triangle)))
    root[kept] = np.linalg.inv(triangle)
    return root
