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
    centre: np.ndarray | None = None
    """The coefficients whose errors these are, if not the estimate's own. Bands are stretched to hold the estimate."""

    @property
    def n_covariates(self) -> int:
        return self.estimate.shape[1] - self.basis.shape[1]

    def theta(self) -> Band:
        """Quantiles × terms."""
        # A term at a time, as a draw may have nothing to say of some terms only.
        terms = [slice(term, term + 1) for term in range(self.n_covariates)] or [slice(0)]
        return Band(
            *map(np.hstack, zip(*(self._band(*(it[..., term] for it in self._parts)) for term in terms), strict=True))
        )

    def beta(self, over_times: np.ndarray | None = None, over_quantiles: np.ndarray | None = None) -> Band:
        """Quantiles × times, or combinations of them: the rows of `over_times` and of `over_quantiles`."""
        functions = self.basis if over_times is None else over_times @ self.basis
        contrasts = np.eye(len(self.estimate)) if over_quantiles is None else over_quantiles
        parts = [contrasts @ part[..., self.n_covariates :] for part in self._parts]
        # A row at a time, as draws × times is large.
        rows = [self._band(*(part[..., [row], :] @ functions.T for part in parts)) for row in range(len(contrasts))]
        return Band(*map(np.concatenate, zip(*rows, strict=True)))

    @property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.estimate, self.estimate if self.centre is None else self.centre, self.errors

    def _band(self, estimate: np.ndarray, centre: np.ndarray, errors: np.ndarray) -> Band:
        """Symmetric about the centre, and simultaneous along the last axis.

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
        lower, whole_lower = np.minimum(centre - np.stack([point, whole]), estimate)
        upper, whole_upper = np.maximum(centre + np.stack([point, whole]), estimate)
        return Band(estimate, lower, upper, whole_lower, whole_upper, errors.std(axis=0, ddof=1))

    def _widened(self, critical: np.ndarray) -> np.ndarray:
        """Student's critical value for the tail probability of a normal one."""
        # A value beyond 4 comes of heavy tails, not of a tiny probability, so it is widened only in proportion.
        moderate = np.minimum(critical, 4.0)
        return critical * stats.t.isf(stats.norm.sf(moderate), self.freedom) / moderate
