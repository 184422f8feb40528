"""The coefficients' covariance without resampling, for any outcome. It has three parts:

1. Sampling: the spread of the subjects' influences H⁻¹ d s, summed by cluster within strata, as in survey software.
   For a Cox model the influences are the dfbeta residuals, and this part is Lin and Wei's robust variance.
2. Stage one: the same subjects also set the cohort's parameters, and so move everyone's curve.
3. The penalty's bias, as the prior behind the penalty expects it (Wahba; Marra and Wood).

See `linearisation` for the symbols.
"""

from typing import NamedTuple

import numpy as np

from bezime.inference.band_cautions import sandwich_cautions
from bezime.inference.intervals import SamplingDistribution, normal_draws
from bezime.inference.linearisation import Linearisation, bias_root, linearise
from bezime.inference.regression import Estimate
from bezime.inference.stage_one_error import distribution_error, influences_through_response, stage_one_error
from bezime.kernels.solvers.qr import qr_triangle

_DRAWS = 4000


class Sandwich(NamedTuple):
    """The sandwich estimate of the coefficients' covariance matrix, with the options and cautions that go with it."""

    root: np.ndarray
    """Rows × targets × the design's columns. Its cross-product is the covariance."""
    level: float
    refit_curves: bool
    notices: tuple[str, ...]

    def distribution(self, estimate: Estimate) -> SamplingDistribution:
        regression, errors = estimate.regression, normal_draws(self.root, _DRAWS, np.random.default_rng(0))
        errors[..., estimate.unbounded] = np.nan
        coefficients, dof = estimate.fits.coefficients, regression.study.survey.degrees_of_freedom
        return SamplingDistribution(regression, coefficients, errors, self.level, dof, "sandwich", is_normal=True)


def sandwich(estimate: Estimate, level: float, refit_curves: bool) -> Sandwich:
    """For bands of this confidence `level`. `refit_curves`, named as the bootstrap's is, includes part 2."""
    regression, parts = estimate.regression, linearise(estimate)
    survey, matrix, coefficients = regression.study.survey, regression.design.matrix, estimate.fits.coefficients
    shares, notices = survey.shares, sandwich_cautions(estimate, parts)

    independent, to_predictors = [bias_root(parts, survey.weights)], sensitivities(estimate, parts)
    if refit_curves:
        influences, root, cautions = stage_one_error(regression, coefficients, to_predictors)
        independent += [root, distribution_error(regression, coefficients, to_predictors)]
        notices += cautions
    else:
        influences = np.zeros((len(matrix), *coefficients.shape))
    influences += influences_through_response(regression, to_predictors)
    for target, part in enumerate(parts):
        weights = shares * _leverage_correction(estimate, part)
        influences[:, target] += weights[:, None] * (part.scores.contributions(matrix) @ part.bread)

    sampling = qr_triangle(survey.centred_totals(_flat(influences)))
    triangle = qr_triangle(np.vstack([sampling, *map(_flat, independent)]))
    # With its signs settled the root is unique, so that the simultaneous bands do not depend on the subjects' order.
    root = triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]
    return Sandwich(root.reshape(-1, *influences.shape[1:]), level, refit_curves, notices)


def sensitivities(estimate: Estimate, parts: list[Linearisation]) -> list[np.ndarray]:
    """Of the coefficients to each subject's linear predictor: see `stage_one_error`."""
    matrix = estimate.regression.design.matrix
    return [part.scores.curved(matrix) @ part.bread for part in parts]


def _flat(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), array.shape[1] * array.shape[2])


def _leverage_correction(estimate: Estimate, part: Linearisation) -> np.ndarray | float:
    """Of each subject's score, for their leverage. Without a penalty there is none, as in survey software."""
    if estimate.fits.effective_df is None:
        return 1.0
    return 1 / np.sqrt(np.maximum(1 - part.leverage, 0.1))
