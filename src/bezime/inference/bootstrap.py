"""Resample subjects, or clusters within strata, through both stages."""

from typing import NamedTuple

import numpy as np

from bezime.errors import InputError, counted
from bezime.inference.estimate import Estimate
from bezime.inference.intervals import Spread
from bezime.inference.refits import refit
from bezime.inference.regression import Regression
from bezime.progress import progress_bar
from bezime.terms.term import COVARIATES

# A penalised β is biased, which resampling cannot see. So its bands are those of a fit with so many more effective
# coefficients, whose bias is small beside its spread.
UNDERSMOOTHING = 2


class Bootstrap(NamedTuple):
    coefficients: np.ndarray
    """Replicates × targets × the design's columns. NaN for a covariate that a replicate could not estimate."""
    converged: np.ndarray
    complete: np.ndarray
    """Whether a replicate could estimate every covariate."""
    reliable: np.ndarray
    """Whether it kept every score that the fit itself did."""
    level: float
    seed: int
    refit_curves: bool
    centre: np.ndarray
    """The coefficients that the replicates repeat: the fit's own, or if that is penalised, an undersmoothed fit's."""

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(~(self.converged & self.complete)))

    @property
    def unreliable(self) -> int:
        return int(np.count_nonzero(self.converged & ~self.reliable))

    @property
    def notices(self) -> tuple[str, ...]:
        total, notices = counted(len(self.converged), "bootstrap replicate"), []
        if failed := np.count_nonzero(~self.converged):
            notices.append(f"{failed:,} of {total} failed to converge, and are left out. Raise max_iter.")
        if lacking := np.count_nonzero(self.converged & ~self.complete):
            notices.append(
                f"{lacking:,} of {total} failed to estimate a covariate, as when a rare category is drawn zero "
                "times. They count for β and the other terms. The intervals of a term that rests on one or two "
                "subjects or clusters are too narrow: merge rare categories, or do not quote those."
            )
        if self.unreliable:
            notices.append(
                f"{self.unreliable:,} of {total} lost a score's reliability. They are kept, with that coefficient "
                "at zero as in any fit, but the bands are then rough. Screen out non-wear, or lower n_basis; "
                "a very small study can lose scores for want of distinct subjects."
            )
        if len(self.converged) * (1 - self.level) < 5 - 1e-9:
            notices.append(f"{total} are too few for {100 * self.level:g}% bands, which will be too narrow. Use more.")
        return tuple(notices)

    def spread(self, estimate: Estimate) -> Spread:
        errors = self.coefficients - self.centre
        errors[~self.converged] = np.nan
        regression, freedom = estimate.regression, estimate.regression.study.survey.freedom
        return Spread(regression, estimate.fits.coefficients, errors, self.level, freedom, "bootstrap", self.centre)


def bootstrap(
    estimate: Estimate,
    replicates: int,
    seed: int,
    level: float,
    refit_curves: bool,
    batch_size: int | None,
    progress: bool,
) -> Bootstrap:
    regression, study = estimate.regression, estimate.regression.study
    centre, freedom = _centre(estimate)
    multiplicities = (_multiplicity(regression, seed, replicate) for replicate in range(replicates))
    results = []
    with progress_bar(replicates, "Bootstrap", progress) as bar:
        for result in refit(estimate, multiplicities, refit_curves, batch_size, freedom):
            results.append((result.coefficients, result.kept, result.converged))
            bar.update()
    coefficients, kept, converged = map(np.array, zip(*results, strict=True))
    converged &= np.isfinite(coefficients).all(axis=(1, 2))
    if np.count_nonzero(converged) < 2:
        raise InputError("The bootstrap's replicates did not converge. Mend what the fit's own notices point out.")

    as_fitted = kept | ~estimate.fits.kept
    complete = np.asarray(regression.design.part(COVARIATES, as_fitted).all(axis=1))
    reliable = np.asarray(as_fitted[:, regression.design.from_activity].all(axis=1))
    for replicate in np.flatnonzero(~complete).tolist():
        drawn = _multiplicity(regression, seed, replicate)[regression.curve.rows] * study.survey.weights > 0
        regression.design.part(COVARIATES, coefficients[replicate])[:, study.covariates.confounded(drawn)] = np.nan
    return Bootstrap(coefficients, converged, complete, reliable, level, seed, refit_curves, centre)


def _centre(estimate: Estimate) -> tuple[np.ndarray, np.ndarray | None]:
    """The coefficients that the replicates repeat, and under a penalty their effective number."""
    if estimate.fits.freedom is None:
        return estimate.fits.coefficients, None
    freedom = estimate.fits.freedom + UNDERSMOOTHING
    undersmoothed = estimate.with_freedom(freedom)
    if not undersmoothed.converged.all():
        raise InputError("The less penalised fit behind the bands did not converge. Look for extreme values.")
    return undersmoothed.coefficients, freedom


def _multiplicity(regression: Regression, seed: int, replicate: int) -> np.ndarray:
    """How many times a replicate counts each subject of the curves' cohort."""
    everyone, rows = len(regression.correction.cohort.ids), regression.curve.rows
    # A stream for each replicate, so that the batch size cannot matter.
    generator, counts = np.random.default_rng([seed, replicate]), np.zeros(everyone)
    counts[rows] = regression.study.survey.resample(generator)
    # Ready-made curves may have been learnt from subjects who are not in the regression.
    others = regression.curve.other_rows
    return counts + np.bincount(generator.choice(others, len(others)), minlength=everyone)
