"""Gaussian summaries of what the counts say about each subject's curve and zero-inflation.

They come from the pooled method, whose weights sum out the validity of each zero. After this nothing depends on
days × times.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bezime.correction.curves import Correction
from bezime.correction.zeros.runs import wear_of


class Latent(NamedTuple):
    """A subject's spline coefficients are `mean + root @ axes @ x`. Among those with their covariates, x is
    standard normal; the counts add the log-likelihood `linear * x - precision * x**2 / 2`, coordinate by coordinate.
    Both log-densities are then divided by the subject's `factor`."""

    mean: np.ndarray
    """Subjects × basis."""
    root: np.ndarray
    axes: np.ndarray
    """Subjects × basis × basis, orthogonal."""
    precision: np.ndarray
    linear: np.ndarray
    angle: np.ndarray
    """Subjects × segments: arcsin √π, on which scale the likelihood is nearly normal."""
    angle_precision: np.ndarray
    """Zero for a segment without information."""
    factor: np.ndarray
    """By which each subject's variances exceed the usual ones, as the active vary more."""

    @property
    def expected(self) -> np.ndarray:
        """Subjects × basis: the coefficients' posterior mean, given the counts alone."""
        return self.mean + np.einsum("skl,sl->sk", self.axes, self.along_axes) @ self.root.T

    @property
    def along_axes(self) -> np.ndarray:
        """Subjects × axes: the posterior mean of x, given the counts alone."""
        return self.linear / (1 + self.precision)

    @property
    def variances(self) -> np.ndarray:
        """Subjects × axes: its variances."""
        return self.factor[:, None] / (1 + self.precision)

    @property
    def angle_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For each segment, the subjects' mean angle and its true standard deviation."""
        known = self.angle_precision > 0
        count = np.maximum(known.sum(axis=0), 1)
        mean = (known * self.angle).sum(axis=0) / count
        noise = (known / np.where(known, self.angle_precision, 1)).sum(axis=0) / count
        excess = (known * (self.angle - mean) ** 2).sum(axis=0) / count - noise
        return mean, np.sqrt(np.maximum(excess, noise / np.sqrt(count)) + 1e-8)


class Belief(NamedTuple):
    """Independent normal distributions, given the counts, and the counts' log-likelihood up to a constant."""

    mean: Float[Array, "subject axis"]
    variance: Float[Array, "subject axis"]
    evidence: Float[Array, " subject"]


def update(mean: Array, spread: Array, precision: Array, linear: Array | float) -> Belief:
    """From a normal prior, by the log-likelihood `linear * x - precision * x**2 / 2`."""
    kept = 1 / (1 + precision * spread**2)
    score = linear - precision * mean
    evidence = mean * (linear + score) + spread**2 * kept * score**2 + jnp.log(kept)
    return Belief(mean + spread**2 * kept * score, spread**2 * kept, evidence.sum(axis=1) / 2)


def angle_belief(latent: Latent, mean: Float[Array, " segment"], spread: Float[Array, " segment"]) -> Belief:
    """The posterior of each subject's angles, given the cohort's `mean` and `spread`."""
    # Measured from the subject's own estimate, so that the evidence is not a difference of large numbers.
    belief = update(mean - latent.angle, spread, latent.angle_precision, 0.0)
    return belief._replace(mean=belief.mean + latent.angle)


def measure(correction: Correction, factor: np.ndarray) -> Latent:
    population, uncertainty = correction.result.population, correction.uncertainty
    directions, deviations, _ = np.linalg.svd(population["between"])
    root, inverse = ((directions * deviations**power) @ directions.T for power in (1, -1))
    rotation = inverse @ population["between"]
    variances, axes = np.linalg.eigh(rotation @ uncertainty.covariance @ rotation.T)
    prior_means = correction.prior_means
    means = np.einsum("sk,skl->sl", (correction.result.subjects.coordinates - prior_means) @ inverse, axes)
    precision = np.maximum(1 / variances - 1, 0)
    angles = _angles(correction, uncertainty.chance_of_zero)
    return Latent(prior_means, root, axes, precision, means * (1 + precision), *angles, factor)


def _zero_counts(correction: Correction, chance_of_zero: np.ndarray) -> list[np.ndarray]:
    """Subjects × days × segments: the epochs observed, the zeros, and the zeros that chance alone would give."""
    summaries = correction.cohort.summaries
    if correction.plan.runs is not None:
        wear = wear_of(summaries)
        return [wear.recorded, wear.not_worn, np.zeros_like(wear.not_worn)]
    zeros = summaries["zeros"] * summaries["others"].any(axis=(1, 3), keepdims=True)
    observed = zeros + summaries["others"]
    by_chance = observed * chance_of_zero.reshape(observed[:, :1].shape)
    return [part.sum(axis=3, dtype=np.float64) for part in (observed, zeros, by_chance)]


def _angles(correction: Correction, chance_of_zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if correction.zero_inflation is None:
        return np.zeros((len(chance_of_zero), 0)), np.zeros((len(chance_of_zero), 0))
    observed, zeros, by_chance = _zero_counts(correction, chance_of_zero)
    inflation, total = np.nan_to_num(correction.zero_inflation), observed.sum(axis=1)
    share, chance = (part.sum(axis=1) / np.maximum(total, 1) for part in (zeros, by_chance))
    # Real zeros come in runs, so days differ far more than independent minutes would.
    binomial = observed * (share * (1 - share))[:, None]
    pearson = ((zeros - observed * share[:, None]) ** 2 / np.where(binomial > 0, binomial, np.inf)).sum()
    clumping = max(pearson / max(np.maximum((binomial > 0).sum(axis=1) - 1, 0).sum(), 1), 1)
    # At zero the information on this scale vanishes, so it is taken a standard error away.
    away = np.maximum(inflation, np.sqrt((chance + 1e-12) / np.maximum(total, 1)))
    precision = 4 * total * away * (1 - chance) / (away + (1 - away) * chance) / clumping
    return np.arcsin(np.sqrt(inflation)), precision
