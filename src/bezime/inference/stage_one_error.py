"""Stage one's part in the sandwich. An error in the cohort's parameters moves every curve, and the fit follows.

If it moves the subjects' predictors by m, the coefficients move by −H⁻¹ D' (w c m), in the symbols of `linearisation`.
"""

from typing import NamedTuple

import numpy as np

from bezime import devices
from bezime.inference.estimate import Estimate
from bezime.inference.linearisation import Linearised
from bezime.kernels.solvers.triangle import triangle_of
from bezime.progress import progress_bar
from bezime.terms.term import CURVE

_PERTURBATIONS = 24
# The share of a bootstrap's change in the weights that a perturbation makes, as in Fay's method.
_PERTURBED_BY = 0.5


class Perturbed(NamedTuple):
    root: np.ndarray
    """Rows × targets × columns, whose cross-product is stage one's part of the covariance."""
    notices: tuple[str, ...]


def influences_through_curves(estimate: Estimate, parts: list[Linearised]) -> np.ndarray:
    """Subjects × targets × columns, from the formula in `kernels.pooled.influence`, for curves that have one."""
    design, weights = estimate.regression.design, estimate.regression.study.survey.weights
    known = estimate.regression.correction.influence(design.part(CURVE, estimate.fits.coefficients))
    shares, matrix = weights / weights.sum(), design.matrix

    root = least_squares_root(matrix, shares)
    whitened, influences = matrix @ root, np.empty((len(matrix), len(parts), design.width))
    for target, part in enumerate(parts):
        terms = known.along_row[:, [target]] * matrix
        design.part(CURVE, terms)[:] -= known.offset[:, target]
        # A subject's term is D' (w m), for an m that is linear in the design. This turns it into D' (w c m).
        curved = root @ (whitened.T * (shares * part.curvature) @ matrix)
        influences[:, target] = terms @ (curved @ part.bread)
    influences *= -shares[:, None, None]
    return influences


def least_squares_root(matrix: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """This times its transpose is a generalised inverse of D' diag(w) D, whatever the units of the columns."""
    sizes = np.sqrt(shares @ matrix**2 + np.finfo(float).tiny)
    return np.linalg.pinv(triangle_of(np.sqrt(shares)[:, None] * matrix) / sizes, rtol=1e-9) / sizes[:, None]


def perturb_stage_one(estimate: Estimate, parts: list[Linearised]) -> Perturbed:
    """For any method: a numerical derivative, from stage one alone with the subjects' weights disturbed.

    Given the days, the outcome's errors have a mean of zero, so this part is uncorrelated with the sampling part.
    """
    regression, weights = estimate.regression, estimate.regression.study.survey.weights
    matrix, curve = regression.design.matrix, regression.curve
    slopes = regression.design.part(CURVE, estimate.fits.coefficients)
    pulls = np.stack([weights / weights.sum() * part.curvature for part in parts])
    breads = np.stack([part.bread for part in parts])

    multiplicities = (1 + _PERTURBED_BY * (regression.resample(0, it) - 1) for it in range(_PERTURBATIONS))
    rows, unconverged = [], 0
    with progress_bar(_PERTURBATIONS, "Sandwich", True) as bar, devices.alone():
        for scores, _, converged in regression.correction.rescored(multiplicities):
            moves = slopes @ (scores[curve.rows] - curve.columns).T
            rows.append(np.einsum("tc,tcd->td", (pulls * moves) @ matrix, breads))
            unconverged += not converged
            bar.update()

    notice = (
        f"Stage one did not converge in {unconverged} of the {_PERTURBATIONS} reweighted fits that show its "
        "uncertainty, so the sandwich's bands are approximate. Raise max_iter."
    )
    return Perturbed(np.stack(rows) / (_PERTURBED_BY * np.sqrt(_PERTURBATIONS)), (notice,) if unconverged else ())
