"""Intervals and bands for anything linear in the coefficients, from draws of their error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats


class Band(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    simultaneous_lower: np.ndarray
    simultaneous_upper: np.ndarray
    standard_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Spread:
    """Coefficients, quantiles × (covariates, then basis functions), and how far off they may be."""

    estimate: np.ndarray
    errors: np.ndarray
    """Draws × quantiles × coefficients. NaN where a draw has nothing to say."""
    basis: np.ndarray
    level: float
    freedom: float
    """The degrees of freedom behind the errors' spread; infinite if it is known exactly."""
    label: str
    """What kind of band this gives, for tables and plots."""

    @property
    def n_covariates(self) -> int:
        return self.estimate.shape[1] - self.basis.shape[1]

    def theta(self) -> Band:
        """Quantiles × terms."""
        return self._band(self.estimate[:, : self.n_covariates], self.errors[..., : self.n_covariates])

    def beta(self, over_times: np.ndarray | None = None, over_quantiles: np.ndarray | None = None) -> Band:
        """Quantiles × times, or combinations of them: the rows of `over_times` and of `over_quantiles`."""
        functions = self.basis if over_times is None else over_times @ self.basis
        contrasts = np.eye(len(self.estimate)) if over_quantiles is None else over_quantiles
        estimate, errors = (contrasts @ part[..., self.n_covariates :] for part in (self.estimate, self.errors))
        # A row at a time, as draws × times is large.
        rows = [
            self._band(estimate[[row]] @ functions.T, errors[:, [row]] @ functions.T) for row in range(len(contrasts))
        ]
        return Band(*map(np.concatenate, zip(*rows, strict=True)))

    def _band(self, estimate: np.ndarray, errors: np.ndarray) -> Band:
        """Symmetric about the estimate, and simultaneous along the last axis.

        Widths are quantiles of the errors' size rather than multiples of their standard deviation, which a few
        replicates with a barely reliable score can make as large as they please.
        """
        errors = errors[np.isfinite(errors).all(axis=(1, 2))]
        if len(errors) < 2 or not estimate.size:
            return Band(estimate, *[np.full_like(estimate, np.nan)] * 5)
        normal = stats.norm.isf((1 - self.level) / 2)
        scale = np.quantile(np.abs(errors), self.level, axis=0) / normal
        largest = (np.abs(errors) / np.where(scale > 0, scale, np.inf)).max(axis=2)
        together = np.maximum(np.quantile(largest, self.level, axis=0), normal)[:, None]
        point, whole = scale * self._widened(normal), scale * self._widened(together)
        return Band(
            estimate, estimate - point, estimate + point, estimate - whole, estimate + whole, errors.std(axis=0, ddof=1)
        )

    def _widened(self, critical: np.ndarray) -> np.ndarray:
        """Student's critical value for the tail probability of a normal one."""
        # A value beyond 4 comes of heavy tails, not of a tiny probability, so it is widened only in proportion.
        moderate = np.minimum(critical, 4.0)
        return critical * stats.t.isf(stats.norm.sf(moderate), self.freedom) / moderate
