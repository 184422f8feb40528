"""What each subject's true daily total may be, given their pooled curve.

That curve is the best *linear* predictor, which is all that a straight line needs. A bent function needs the whole
posterior, and that is far from normal: an inactive person's days vary little, so linear shrinkage lifts them too far.
So the total is unshrunk again, and given a likelihood whose variance is a power of the truth (`variances`). Its prior
is learnt from the cohort, with no shape supposed, and follows the mean that the covariates suggest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtri

from bezime.correction.by_subject import collect, map_rows
from bezime.correction.measurement_model import LEAST_LEVEL
from bezime.correction.pooled.fitted import PooledFit
from bezime.correction.pooled.variances import learn_variance_function
from bezime.kernels.deconvolution import LogPrior, equal_shares, learn_prior

_POINTS, _PARTS = 80, 16
# As a share of the mean total. Added to each total, it leaves some noise to those who hardly move.
_OFFSET = 0.03
# The prior has few parameters, so a larger cohort is thinned to this many subjects to learn it.
_MOST_SUBJECTS = 5000


class _Totals(NamedTuple):
    """Each subject's."""

    estimate: np.ndarray
    variance: np.ndarray
    """Of the truth around the estimate, for someone who varies as much as is usual."""
    expected: np.ndarray
    """From the covariates alone."""
    unshrunk: np.ndarray
    noise: np.ndarray
    """The variance of that around the truth, likewise."""


class TotalsModel(NamedTuple):
    """The cohort's distribution of true totals on a `grid`, and the likelihood of an observed total given those."""

    grid: np.ndarray
    power: float
    offset: float
    unit: float
    """The noise's variance is the usual one times ((total + offset) / unit) ** power."""
    centre: float
    spread: float
    """Of the totals that the covariates suggest."""
    prior: LogPrior
    converged: bool

    def errors(self, fit: PooledFit) -> np.ndarray:
        """Subjects × equally likely values of the true total, less the curve's."""
        totals = _totals(fit)

        def of_block(first: int) -> np.ndarray:
            some = _Totals(*(part[first : first + _MOST_SUBJECTS] for part in totals))
            chances = self.prior.posterior(self.log_likelihood(some), self.covariate(some))
            found = equal_shares(chances, self.grid, _PARTS) - some.estimate[:, None]
            # Off the grid the prior says nothing, and the linear predictor stands.
            normal = np.sqrt(some.variance)[:, None] * ndtri((np.arange(_PARTS) + 0.5) / _PARTS)
            return np.where(self.covers(some)[:, None], found, normal)

        return collect(map(of_block, range(0, len(totals.estimate), _MOST_SUBJECTS)), len(totals.estimate))

    def covers(self, totals: _Totals) -> np.ndarray:
        return (totals.unshrunk <= self.grid[-1]) & ((totals.unshrunk >= self.grid[0]) | (self.grid[0] == 0))

    def covariate(self, totals: _Totals) -> np.ndarray:
        return (totals.expected - self.centre) / self.spread

    def log_likelihood(self, totals: _Totals) -> np.ndarray:
        """Subjects × grid: Wedderburn's quasi-likelihood, which is the normal, Poisson or gamma one at 0, 1 or 2."""
        truth = (self.grid + self.offset) / self.unit
        seen = np.maximum(totals.unshrunk + self.offset, 2 / 3 * self.offset)[:, None] / self.unit
        # A likelihood must not be so narrow that it falls between two points.
        steps = np.interp(totals.unshrunk, self.grid, np.gradient(self.grid))[:, None]
        variance = np.maximum(totals.noise[:, None], steps**2 / seen**self.power) / self.unit**2
        return (seen * boxcox(truth, 1 - self.power) - boxcox(truth, 2 - self.power)) / variance


def learn_totals(fit: PooledFit) -> TotalsModel:
    totals = _totals(fit)
    weights = fit.cohort.weights
    counted = np.flatnonzero(weights > 0)
    chosen = counted[np.argsort(totals.estimate[counted], kind="stable")][:: -(-len(counted) // _MOST_SUBJECTS)]
    totals, weights = _Totals(*(part[chosen] for part in totals)), weights[chosen]

    mean = float(np.average(totals.estimate, weights=weights))
    # The variance was learnt as a power of (level + LEAST_LEVEL). Convert it to the power of (level + _OFFSET) that
    # grows as fast at the mean level.
    power = learn_variance_function(fit).power * (1 + _OFFSET) / (1 + LEAST_LEVEL)
    deviation = np.sqrt(np.average((totals.estimate - mean) ** 2 + totals.variance, weights=weights))
    low, high = np.quantile(totals.unshrunk, [0.001, 0.999], method="nearest") + np.array([-0.5, 0.5]) * deviation
    # A measure that can be negative has noise of one size, so its origin may as well lie below the grid.
    low, offset = (max(low, 0.0), _OFFSET * mean) if fit.parameters.nonnegative else (low, 2 * (high - low) - low)
    origin = 0.0 if fit.parameters.nonnegative else -offset
    roots = np.linspace(np.sqrt(low - origin), np.sqrt(high - origin), _POINTS)

    # The usual noise is a mean over the true totals, which spread more widely than the estimates do.
    widening = deviation / max(np.sqrt(np.average((totals.estimate - mean) ** 2, weights=weights)), 1e-3 * deviation)
    like_the_truth = np.clip(mean + widening * (totals.estimate - mean), low, high) + offset
    typical = like_the_truth.mean()
    unit = typical * inv_boxcox(np.average(boxcox(like_the_truth / typical, power), weights=weights), power)
    centre = float(np.average(totals.expected, weights=weights))
    flat = LogPrior(np.zeros(_POINTS), np.zeros(_POINTS))
    model = TotalsModel(roots**2 + origin, power, float(offset), float(unit), centre, float(deviation), flat, False)

    standard = (roots - np.sqrt(mean - origin)) * 2 * np.sqrt(mean - origin) / deviation
    tilts, inside = np.column_stack([standard, standard**2 / 2]), model.covers(totals)
    prior, converged = learn_prior(
        model.log_likelihood(totals)[inside], model.covariate(totals)[inside], tilts, weights[inside]
    )
    return model._replace(prior=prior, converged=converged)


def _totals(fit: PooledFit) -> _Totals:
    to_total = fit.layout.basis.sum(axis=0)
    of_departures = to_total @ fit.parameters.between_root
    variance = map_rows(lambda it: it @ of_departures @ of_departures, fit.residuals.covariance)
    reliability = np.clip(1 - variance / (of_departures @ of_departures), 1e-3, 1)
    estimate, expected = fit.coefficients @ to_total, fit.prior_means @ to_total
    return _Totals(estimate, variance, expected, expected + (estimate - expected) / reliability, variance / reliability)
