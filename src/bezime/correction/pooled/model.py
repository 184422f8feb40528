"""The pooled fit as the rest of the library sees it."""

from typing import Self

import numpy as np

from bezime.correction.measurement_model import (
    CurvePosterior,
    Influence,
    MeasurementModel,
    PrincipalComponents,
    VarianceFunction,
)
from bezime.correction.pooled import totals, variances
from bezime.correction.pooled.fitted import PooledFit
from bezime.kernels.pooled.influence import unshrinking


class PooledModel(MeasurementModel):
    def __init__(self, fit: PooledFit) -> None:
        self.fit, self.is_nonnegative = fit, bool(fit.parameters.nonnegative)
        self.is_conditional = "covariates" in fit.cohort.summaries
        self.is_from_format_1 = not len(fit.parameters.mean_slopes)

    def days_observed(self) -> np.ndarray:
        summaries = self.fit.cohort.summaries
        return np.count_nonzero((summaries["zeros"] | summaries["others"]).any(axis=(2, 3)), axis=1)

    def standard_errors(self, rows: slice | list[int] = slice(None)) -> np.ndarray:
        return variances.standard_errors(self.fit, rows, posterior_alone=self.is_from_format_1)

    def posterior(self) -> CurvePosterior:
        return CurvePosterior(self.fit.prior_means, self.fit.parameters.between_root, self.fit.residuals.covariance)

    def variance_factors(self) -> np.ndarray:
        return variances.variance_factors(self.fit)

    def zero_counts(self) -> list[np.ndarray]:
        summaries = self.fit.cohort.summaries
        zeros = summaries["zeros"] * summaries["others"].any(axis=(1, 3), keepdims=True)
        observed = zeros + summaries["others"]
        by_chance = observed * self.fit.residuals.chance_of_zero.reshape(observed[:, :1].shape)
        return [part.sum(axis=3, dtype=np.float64) for part in (observed, zeros, by_chance)]

    def principal_components(self) -> PrincipalComponents:
        parameters, root = self.fit.parameters, np.linalg.cholesky(self.fit.cohort.gram).T
        # The covariates are standardised, so their slopes are a root of the covariance that they explain.
        whole = np.hstack([parameters.between_root, parameters.mean_slopes.T])
        directions, deviations, _ = np.linalg.svd(root @ whole, full_matrices=False)
        functions = self.fit.layout.basis @ np.linalg.solve(root, directions)
        # The sign is arbitrary; this one makes a high score on the first component more activity.
        signs = np.where(functions.sum(axis=0) < 0, -1, 1)
        scores = (self.fit.coefficients - parameters.mean) @ root.T @ directions
        return PrincipalComponents((functions * signs).T, deviations**2, scores * signs)

    def variance_function(self) -> VarianceFunction:
        return variances.learn_variance_function(self.fit)

    def totals_distribution(self) -> totals.TotalsModel:
        return totals.learn_totals(self.fit)

    def total_errors(self, distribution: totals.TotalsModel) -> np.ndarray:
        return distribution.errors(self.fit)

    def influence(self, slopes: np.ndarray) -> Influence:
        return self.fit.influence(slopes)

    def shared_noise(self, other: Self, slopes: np.ndarray) -> np.ndarray:
        ours, theirs = self.fit, other.fit
        seen, also_seen = (np.asarray(it.day_errors.any(axis=2)) for it in (ours, theirs))
        same = _same_days(ours.day_numbers, theirs.day_numbers, seen[:, :, None] & also_seen[:, None])
        if not same.any():
            return np.zeros((len(same), len(slopes), theirs.coefficients.shape[1]))
        first, second = (1 / np.maximum(days.sum(axis=1), 1) for days in (seen, also_seen))
        # The errors were taken about each subject's means, which leaves this share of their covariance.
        left = 1 - first - second + same.sum(axis=(1, 2)) * first * second
        # Our own errors are those of shrunken scores, and must be those of unbiased ones.
        to_scores = ours.parameters.between_root.T @ ours.cohort.gram
        unshrunk = np.linalg.solve(to_scores, unshrinking(ours.parameters.reliability) @ to_scores)
        errors = ours.day_errors @ (unshrunk @ slopes.T)
        return errors.mT @ (same @ theirs.day_errors) / np.where(left > 1e-9, left, np.inf)[:, None, None]


def _same_days(ours: np.ndarray | None, theirs: np.ndarray | None, both_seen: np.ndarray) -> np.ndarray:
    """Subjects × our days × their days.

    Where no number matches, as when one activity has dates and the other was made from its array, the days are taken to
    be in step. If they are in truth other days, their covariance comes out near zero.
    """
    if ours is not None and theirs is not None and (same := both_seen & (ours[:, :, None] == theirs[:, None])).any():
        return same
    return both_seen & (np.eye(both_seen.shape[1], both_seen.shape[2]) > 0)
