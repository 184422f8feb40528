"""What each subject's true daily total may be, given their pooled curve.

That curve is the best *linear* predictor, which is all that a straight line needs. A bent function needs the whole
posterior, and that is far from normal: an inactive person's days vary little, so linear shrinkage lifts them too far.
So the total is unshrunk again, and given a likelihood whose variance is a power of the truth (`variances`). Its prior
is learnt from the cohort, with no shape supposed, and follows the mean that the covariates suggest.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import boxcox, inv_boxcox, ndtr, ndtri

from bezime.correction.by_subject import map_rows
from bezime.correction.measurement_model import LEAST_LEVEL, Linearised
from bezime.correction.pooled.fitted import PooledFit, Totals
from bezime.correction.pooled.variances import learn_variance_function
from bezime.kernels.deconvolution import (
    LogPrior,
    chances_below,
    equal_shares,
    learn_prior,
    log_prior,
    prior_information,
    prior_penalty,
    prior_scores,
    quantiles_of,
)
from bezime.runtime import take
from bezime.threads import in_chunks

_POINTS, _PARTS = 80, 16
# As a share of the mean total. Added to each total, it leaves some noise to those who hardly move.
_OFFSET = 0.03
# The prior has few parameters, so a larger cohort is thinned to this many subjects to learn it.
_MOST_SUBJECTS = 5000
# The derivatives behind its standard errors are means, which so many subjects give to within a percent or two.
_MOST_FOR_SLOPES = 50_000
_STEP, _SUBJECTS_AT_ONCE = 1e-3, 1500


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
    log_noise: float = 0.0
    """Of a factor on the noise's variance. It is zero unless the model has been `moved`."""

    def errors(self, fit: PooledFit) -> np.ndarray:
        """Subjects × equally likely values of the true total, less the curve's."""

        def of_some(some: Totals) -> np.ndarray:
            found = equal_shares(self._posterior(some), self.grid, _PARTS) - some.estimate[:, None]
            # Off the grid the prior says nothing, and the linear predictor stands.
            normal = np.sqrt(some.variance)[:, None] * ndtri((np.arange(_PARTS) + 0.5) / _PARTS)
            return np.where(self.covers(some)[:, None], found, normal)

        return map_rows(of_some, fit.totals)

    def intervals(self, fit: PooledFit, level: float) -> np.ndarray:
        """Subjects × 3: the posterior mean of the true total, and the ends of its interval."""
        tails = np.array([1 - level, 1 + level]) / 2

        def of_some(some: Totals) -> np.ndarray:
            chances = self._posterior(some)
            found = np.column_stack([chances @ self.grid, quantiles_of(chances, self.grid, tails)])
            normal = some.estimate[:, None] + self._deviation(some) * np.append(0, ndtri(tails))
            return np.where(
                self._resolves(some)[:, None], found, normal.clip(0 if fit.parameters.nonnegative else None)
            )

        return map_rows(of_some, fit.totals)

    def shares_below(self, fit: PooledFit, totals: np.ndarray) -> Linearised:
        """The cohort's share of true totals under each of these."""

        def below(model: TotalsModel, some: Totals) -> np.ndarray:
            normal = ndtr((totals - some.estimate[:, None]) / model._deviation(some))
            found = chances_below(model._posterior(some), model.grid, totals)
            return np.where(self._resolves(some)[:, None], found, normal)

        def change(some: Totals, weights: np.ndarray) -> np.ndarray:
            before = below(self, some)
            return np.array([weights @ (below(model, some) - before) for model in nudged])

        shares, (_, influence, outside) = fit.cohort.weights / fit.cohort.weights.sum(), self.error(fit)
        estimate = shares @ (own := map_rows(partial(below, self), fit.totals))
        nudged = [self.moved(it) for it in _STEP * np.eye(len(outside))]
        slopes = _estimated_sum(change, fit) / fit.cohort.weights.sum() / _STEP
        return Linearised(estimate, own - estimate + influence @ slopes, outside @ slopes)

    def error(self, fit: PooledFit) -> Linearised:
        """Of the prior's parameters and of `log_noise`, in the cohort that this was learnt from."""
        weights, noisier = fit.cohort.weights, self._replace(log_noise=_STEP)

        def scores(model: TotalsModel, some: Totals) -> np.ndarray:
            found = prior_scores(self.prior, model.log_likelihood(some), self.covariate(some), self.tilts)
            return found * self.covers(some)[:, None]

        def curvatures(some: Totals, weights: np.ndarray) -> np.ndarray:
            """The information, and in a last row the scores' derivative in the noise."""
            given = self.prior, self.log_likelihood(some), self.covariate(some), self.tilts
            crossed = weights @ (scores(noisier, some) - scores(self, some)) / _STEP
            return np.vstack([prior_information(*given, weights * self.covers(some)), crossed])

        *information, crossed = _estimated_sum(curvatures, fit)
        # The penalty counts once for each lot of subjects of the size that the prior was learnt from.
        inverse = np.linalg.inv(information + prior_penalty(self.tilts) * -(-len(weights) // _MOST_SUBJECTS))
        _, of_noise, outside = fit.serial.linearised(lambda it: np.array([it.mean_error]))
        of_noise, outside = (part / max(fit.serial.solution.mean_error, 1e-300) for part in (of_noise, outside))
        centred = map_rows(partial(scores, self), fit.totals)
        centred -= weights @ centred / weights.sum()
        of_prior = (weights.sum() * centred + of_noise * crossed) @ inverse
        outside = np.append(outside * crossed @ inverse, outside)
        return Linearised(np.zeros(len(outside)), np.hstack([of_prior, of_noise]), outside)

    def moved(self, change: np.ndarray) -> Self:
        """By so much in each of the parameters of `error`."""
        added = log_prior(change[:-1], self.tilts)
        prior = LogPrior(self.prior.base + added.base, self.prior.tilt + added.tilt)
        return self._replace(prior=prior, log_noise=self.log_noise + change[-1])

    @property
    def tilts(self) -> np.ndarray:
        """Points × 2: the ways in which the covariates move the prior, on the scale on which the grid is even."""
        middle = np.interp(self.centre, self.grid, places := np.arange(len(self.grid)))
        standard = (places - middle) * np.interp(self.centre, self.grid, np.gradient(self.grid)) / self.spread
        return np.column_stack([standard, standard**2 / 2])

    def _posterior(self, totals: Totals) -> np.ndarray:
        return self.prior.posterior(self.log_likelihood(totals), self.covariate(totals))

    def _deviation(self, totals: Totals) -> np.ndarray:
        """Subjects × 1: of the truth about the linear predictor, for someone of that level."""
        level = np.maximum(totals.estimate + self.offset, 2 / 3 * self.offset) / self.unit
        return np.sqrt(totals.variance * level**self.power * np.exp(self.log_noise))[:, None]

    def _resolves(self, totals: Totals) -> np.ndarray:
        """Whether the grid is fine enough for a subject's posterior. That of a long recording is narrow, and normal."""
        return self.covers(totals) & (self._deviation(totals)[:, 0] > self._steps(totals))

    def _steps(self, totals: Totals) -> np.ndarray:
        return np.interp(totals.unshrunk, self.grid, np.gradient(self.grid))

    def covers(self, totals: Totals) -> np.ndarray:
        return (totals.unshrunk <= self.grid[-1]) & ((totals.unshrunk >= self.grid[0]) | (self.grid[0] == 0))

    def covariate(self, totals: Totals) -> np.ndarray:
        return (totals.expected - self.centre) / self.spread

    def log_likelihood(self, totals: Totals) -> np.ndarray:
        """Subjects × grid: Wedderburn's quasi-likelihood, which is the normal, Poisson or gamma one at 0, 1 or 2."""
        truth = (self.grid + self.offset) / self.unit
        seen = np.maximum(totals.unshrunk + self.offset, 2 / 3 * self.offset)[:, None] / self.unit
        # A likelihood must not be so narrow that it falls between two points.
        noise = totals.noise[:, None] * np.exp(self.log_noise)
        variance = np.maximum(noise, self._steps(totals)[:, None] ** 2 / seen**self.power) / self.unit**2
        return (seen * boxcox(truth, 1 - self.power) - boxcox(truth, 2 - self.power)) / variance


def learn_totals(fit: PooledFit) -> TotalsModel:
    totals, weights = _thinned(fit, _MOST_SUBJECTS)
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

    tilts, inside = model.tilts, model.covers(totals)
    prior, converged = learn_prior(
        model.log_likelihood(totals)[inside], model.covariate(totals)[inside], tilts, weights[inside]
    )
    return model._replace(prior=prior, converged=converged)


def _thinned(fit: PooledFit, most: int) -> tuple[Totals, np.ndarray]:
    """Subjects who count, evenly from the least active to the most, and their weights."""
    counted = np.flatnonzero(fit.cohort.weights > 0)
    chosen = counted[np.argsort(fit.totals.estimate[counted], kind="stable")][:: -(-len(counted) // most)]
    return take(fit.totals, chosen), fit.cohort.weights[chosen]


def _estimated_sum(work: Callable[[Totals, np.ndarray], np.ndarray], fit: PooledFit) -> np.ndarray:
    """Over the cohort, of what `work` makes of some subjects and their weights."""
    totals, weights = _thinned(fit, _MOST_FOR_SLOPES)
    parts = in_chunks(lambda rows: work(take(totals, rows), weights[rows]), len(weights), _SUBJECTS_AT_ONCE)
    return np.sum(list(parts), axis=0) * (fit.cohort.weights.sum() / weights.sum())
