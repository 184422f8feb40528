"""The coefficients' covariance without resampling, for any outcome. It has three parts:

1. Sampling: the spread of the subjects' influences H⁻¹ d s, summed by cluster within strata, as in survey software.
2. Stage one: the same subjects also set the cohort's parameters, and so move everyone's curve.
3. The penalty's bias, as the prior behind the penalty expects it (Wahba; Marra and Wood).

See `linearisation` for the symbols.
"""

from typing import NamedTuple

import numpy as np

from bezime.inference.band_cautions import sandwich_cautions
from bezime.inference.estimate import Estimate
from bezime.inference.intervals import Spread, normal_draws
from bezime.inference.linearisation import Linearised, bias_root, linearise
from bezime.inference.stage_one_error import stage_one_error
from bezime.kernels.solvers.triangle import triangle_of

_DRAWS = 4000


class Sandwich(NamedTuple):
    root: np.ndarray
    """Rows × targets × the design's columns. Its cross-product is the covariance."""
    level: float
    refit_curves: bool
    notices: tuple[str, ...]

    def spread(self, estimate: Estimate) -> Spread:
        regression, errors = estimate.regression, normal_draws(self.root, _DRAWS, np.random.default_rng(0))
        errors[..., estimate.unbounded] = np.nan
        freedom = regression.study.survey.freedom
        return Spread(regression, estimate.fits.coefficients, errors, self.level, freedom, "sandwich", is_normal=True)


def sandwich(estimate: Estimate, level: float, refit_curves: bool) -> Sandwich:
    regression, parts = estimate.regression, linearise(estimate)
    survey, matrix = regression.study.survey, regression.design.matrix
    shares, notices = survey.shares, sandwich_cautions(estimate, parts)

    independent = [bias_root(parts, survey.weights)]
    if refit_curves:
        influences, root, cautions = stage_one_error(regression, estimate.fits.coefficients, pulls(estimate, parts))
        independent.append(root)
        notices += cautions
    else:
        influences = np.zeros((len(matrix), *estimate.fits.coefficients.shape))
    for target, part in enumerate(parts):
        influences[:, target] += (shares * _enlargement(estimate, part))[:, None] * (
            part.scores.contributions(matrix) @ part.bread
        )

    sampling = triangle_of(survey.centred_totals(_flat(influences)))
    triangle = triangle_of(np.vstack([sampling, *map(_flat, independent)]))
    # With its signs settled the root is unique, so that the simultaneous bands do not depend on the subjects' order.
    root = triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]
    return Sandwich(root.reshape(-1, *influences.shape[1:]), level, refit_curves, notices)


def pulls(estimate: Estimate, parts: list[Linearised]) -> list[np.ndarray]:
    """On the coefficients: see `stage_one_error`."""
    matrix = estimate.regression.design.matrix
    return [part.scores.curved(matrix) @ part.bread for part in parts]


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), array.shape[1] * array.shape[2])


def _enlargement(estimate: Estimate, part: Linearised) -> np.ndarray | float:
    """Of each subject's score, for their leverage. Without a penalty there is none, as in survey software."""
    if estimate.fits.freedom is None:
        return 1.0
    return 1 / np.sqrt(np.maximum(1 - part.leverage, 0.1))
