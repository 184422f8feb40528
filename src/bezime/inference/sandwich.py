"""The coefficients' covariance without resampling, for any outcome. It has three parts:

1. Sampling: the spread of the subjects' influences H⁻¹ d s, summed by cluster within strata, as in survey software.
   For a Cox model the influences are the dfbeta residuals, and this part is Lin and Wei's robust variance.
2. Stage one: the same subjects also set the cohort's parameters, and so move everyone's curve.
3. The penalty's bias, as the prior behind the penalty expects it (Wahba; Marra and Wood).

See `linearisation` for the symbols. With imputed covariates, Rubin's rules combine the completed tables' covariances.
"""

from typing import NamedTuple

import numpy as np

from bezime.data.subjects.replicates import ReplicateWeights
from bezime.inference.band_cautions import sandwich_cautions
from bezime.inference.intervals import SamplingDistribution, normal_draws
from bezime.inference.linearisation import Linearisation, bias_root, linearise
from bezime.inference.refits import refit
from bezime.inference.regression import Estimate, for_each_imputation
from bezime.inference.stage_one_error import (
    StageOneError,
    distribution_error,
    influences_through_response,
    stage_one_error,
)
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
        return SamplingDistribution(
            regression, coefficients, errors, self.level, dof, "sandwich", is_normal=True, between=estimate.between
        )


class Errors(NamedTuple):
    """Of some estimates, by their source. Each array ends in targets × estimates."""

    influences: np.ndarray
    """A row for each subject, times their share of the weight."""
    stage_one: np.ndarray
    """Rows whose cross-product is the rest of part 2."""
    bias: np.ndarray
    """The same for part 3."""


def sandwich(estimate: Estimate, level: float, refit_curves: bool) -> Sandwich:
    """For bands of this confidence `level`. `refit_curves`, named as the bootstrap's is, includes part 2."""
    each, notices = estimate.completed, list[str]()

    def within(own: Estimate) -> np.ndarray:
        regression, parts = own.regression, linearise(own)
        survey, to_predictors = regression.study.survey, sensitivities(own, parts)
        influences, stage_one, cautions = _stage_one(own, to_predictors, refit_curves)
        sampling = survey.centred_totals(_flat(_with_stage_two(influences, own, parts, to_predictors)))
        if (given := survey.replicates) is not None and not (regression.outcome.has_kink and given.kind == "jackknife"):
            direct = _with_stage_two(np.zeros_like(influences), own, parts, to_predictors)
            cautions += _add_refits(sampling, own, given, _flat(direct))
        rows = [qr_triangle(sampling), _flat(bias_root(parts, survey.weights)), _flat(stage_one)]
        if own is each[0]:
            # The imputations share their distribution of totals, so one of them can give its error for all.
            shared = distribution_error(regression, own.fits.coefficients, to_predictors) if refit_curves else stage_one
            rows.append(np.sqrt(len(each)) * _flat(shared))
            notices.extend(sandwich_cautions(estimate, parts) + cautions)
        return np.vstack(rows) / np.sqrt(len(each))

    triangle = qr_triangle(np.vstack([*for_each_imputation(within, each), _flat(estimate.between)]))
    # With its signs settled the root is unique, so that the simultaneous bands do not depend on the subjects' order.
    root = triangle * np.where(np.diag(triangle) < 0, -1, 1)[:, None]
    return Sandwich(root.reshape(-1, *estimate.fits.coefficients.shape), level, refit_curves, tuple(notices))


def errors_of(estimate: Estimate, gradient: np.ndarray, direct: np.ndarray, distribution_weight: float) -> Errors:
    """Of functions of one target's coefficients, whose `gradient` is functions × columns.

    `direct` has the sensitivities that they have apart from the coefficients, as through a baseline hazard. The
    imputations share their `distribution_error`, so one of them can count it for all, by its `distribution_weight`.
    """
    regression = estimate.regression
    parts = [it._replace(bread=it.bread @ gradient.T, bias=it.bias @ gradient.T) for it in linearise(estimate)]
    to_predictors = [sensitivities(estimate, parts)[0] + direct]
    influences, stage_one, _ = _stage_one(estimate, to_predictors, refit_curves=True)
    if distribution_weight:
        shared = distribution_weight * distribution_error(regression, estimate.fits.coefficients, to_predictors)
        stage_one = np.concatenate([stage_one, shared])
    influences = _with_stage_two(influences, estimate, parts, to_predictors)
    return Errors(influences, stage_one, bias_root(parts, regression.study.survey.weights))


def _stage_one(estimate: Estimate, to_predictors: list[np.ndarray], refit_curves: bool) -> StageOneError:
    if refit_curves:
        return stage_one_error(estimate.regression, estimate.fits.coefficients, to_predictors)
    nothing = np.zeros((len(to_predictors[0]), len(to_predictors), to_predictors[0].shape[1]))
    return StageOneError(nothing, nothing[:0])


def _with_stage_two(
    influences: np.ndarray, estimate: Estimate, parts: list[Linearisation], to_predictors: list[np.ndarray]
) -> np.ndarray:
    """Add those that the subjects have while the curves stay as they are. In place, since the array can be large."""
    regression = estimate.regression
    matrix, shares = regression.design.matrix, regression.study.survey.shares
    influences += influences_through_response(regression, to_predictors)
    for target, part in enumerate(parts):
        weights = shares * _leverage_correction(estimate, part)
        influences[:, target] += weights[:, None] * (part.scores.contributions(matrix) @ part.bread)
    return influences


def _add_refits(
    sampling: np.ndarray, estimate: Estimate, given: ReplicateWeights, direct: np.ndarray
) -> tuple[str, ...]:
    """Refit stage two with each replicate's weights, as survey software does, in place of its `direct` influences.

    A replicate that cannot be fitted keeps its linear approximation, and the notice that is returned says so.
    """
    regression, fits, failed = estimate.regression, estimate.fits, 0
    multiplicities = np.ones((len(given.factors), len(regression.correction.cohort.ids)))
    multiplicities[:, regression.curve_set.rows] = given.factors
    beyond_linear = fits.coefficients.ravel() + (given.factors - 1) @ direct
    for row, found in zip(beyond_linear, refit(estimate, multiplicities, None, estimate.tuned.strength), strict=True):
        is_sound = found.converged and (found.kept | ~fits.kept).all()
        row[:] = found.coefficients.ravel() - row if is_sound else 0
        failed += not is_sound
    sampling += given.deviations(beyond_linear)
    notice = (
        f"{failed:,} of the {len(beyond_linear):,} replicates could not be fitted, as when one leaves out all of a "
        "rare category. A linear approximation stands in for those."
    )
    return (notice,) if failed else ()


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
