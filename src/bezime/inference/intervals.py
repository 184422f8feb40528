"""Intervals and bands for anything linear in the coefficients, from draws of their error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from bezime.inference.regression import Regression
from bezime.terms.term import COVARIATES, CURVE


class Band(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray
    standard_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Spread:
    """A regression's coefficients, and how far off they may be."""

    regression: Regression
    estimate: np.ndarray
    """Targets × the design's columns."""
    errors: np.ndarray
    """Draws × targets × columns. NaN where a draw has nothing to say."""
    level: float
    freedom: float
    """The degrees of freedom behind the errors' spread; infinite if it is known exactly."""
    label: str
    """What kind of band this gives, for tables and plots."""
    centre: np.ndarray | None = None
    """The coefficients whose errors these are, if not the estimate's own. Bands are stretched to hold the estimate."""
    is_normal: bool = False
    """Whether the errors are `normal_draws`, whose standard deviations are exact."""

    @property
    def has_bands(self) -> bool:
        return len(self.errors) > 0

    def theta(self) -> Band:
        """Targets × covariates."""
        parts = self._parts(COVARIATES)
        # A covariate at a time, as a draw may have nothing to say of some of them only.
        columns = [[column] for column in range(self.regression.design[COVARIATES].width)] or [[]]
        bands = [self._band(*(part[..., column] for part in parts)) for column in columns]
        return Band(*map(np.hstack, zip(*bands, strict=True)))

    def beta(self, over_times: np.ndarray | None = None, over_targets: np.ndarray | None = None) -> Band:
        """Targets × times, or combinations of them: the rows of `over_times` and of `over_targets`."""
        basis = self.regression.curve.basis
        functions = basis if over_times is None else over_times @ basis
        contrasts = np.eye(len(self.estimate)) if over_targets is None else over_targets
        parts = [contrasts @ part for part in self._parts(CURVE)]
        # A row at a time, as draws × times is large.
        bands = [self._band(*(part[..., [row], :] @ functions.T for part in parts)) for row in range(len(contrasts))]
        return Band(*map(np.concatenate, zip(*bands, strict=True)))

    def difference(self, index: int, baseline: int) -> Band:
        """One row: β for the target with this `index`, less β for the `baseline`."""
        targets = np.eye(len(self.estimate))
        return self.beta(over_targets=(targets[index] - targets[baseline])[None])

    def _parts(self, term: str) -> list[np.ndarray]:
        """One term's estimate, centre and errors."""
        centre = self.estimate if self.centre is None else self.centre
        return [self.regression.design.part(term, array) for array in (self.estimate, centre, self.errors)]

    def _band(self, estimate: np.ndarray, centre: np.ndarray, errors: np.ndarray) -> Band:
        return make_band(estimate, centre, errors, self.level, self.freedom, self.is_normal)


def normal_draws(root: np.ndarray, draws: int, generator: np.random.Generator) -> np.ndarray:
    """At least so many draws, whose sample mean is zero and whose sample covariance is exactly `root`' `root`."""
    noise = generator.standard_normal((max(draws, 2 * len(root)), len(root)))
    noise -= noise.mean(axis=0)
    standard = np.linalg.solve(np.linalg.cholesky(noise.T @ noise / (len(noise) - 1)), noise.T).T
    return np.tensordot(standard, root, 1)


def make_band(
    estimate: np.ndarray, centre: np.ndarray, errors: np.ndarray, level: float, freedom: float, is_normal: bool = False
) -> Band:
    """Symmetric about the centre, and simultaneous along the last axis. `errors` has draws on a first axis.

    Unless the errors are normal, widths are quantiles of their size rather than multiples of their standard deviation,
    which a few replicates with a barely reliable score can make as large as they please.
    """
    errors = errors[np.isfinite(errors).all(axis=(1, 2))]
    if len(errors) < 2 or not estimate.size:
        return Band(estimate, *[np.full_like(estimate, np.nan)] * 5)
    normal = stats.norm.isf((1 - level) / 2)
    deviation = errors.std(axis=0, ddof=1)
    scale = deviation if is_normal else np.quantile(np.abs(errors), level, axis=0) / normal
    largest = (np.abs(errors) / np.where(scale > 0, scale, np.inf)).max(axis=2)
    together = np.maximum(np.quantile(largest, level, axis=0), normal)[:, None]
    point, whole = scale * _widened(normal, freedom), scale * _widened(together, freedom)
    lower, whole_lower = np.minimum(centre - np.stack([point, whole]), estimate)
    upper, whole_upper = np.maximum(centre + np.stack([point, whole]), estimate)
    return Band(estimate, lower, upper, whole_lower, whole_upper, deviation)


def _widened(critical: np.ndarray, freedom: float) -> np.ndarray:
    """Student's critical value for the tail probability of a normal one."""
    # A value beyond 4 comes of heavy tails, not of a tiny probability, so it is widened only in proportion.
    moderate = np.minimum(critical, 4.0)
    return critical * stats.t.isf(stats.norm.sf(moderate), freedom) / moderate
