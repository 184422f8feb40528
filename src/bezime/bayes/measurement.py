"""Gaussian summaries of what the counts say about each subject's curve and zero-inflation.

The validity of each zero is summed out of the zero-inflated likelihood, which is then expanded to second order around
BE-ZIME's estimate. After this nothing depends on days × times.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from bezime.correction.curves import Correction
from bezime.data.activity import Activity
from bezime.data.ids import id_keys
from bezime.data.values import is_observed
from bezime.kernels.two_level import Evidence, TwoLevelFit, fit_two_level, subject_evidence
from bezime.kernels.zero_inflation import CURVE_FLOOR
from bezime.runtime import pad, padded_size, run, take

_BLOCK = 64


class Latent(NamedTuple):
    """A subject's spline coefficients are `mean + root @ axes @ x`. In the cohort, x is standard normal; the counts
    add the log-likelihood `linear * x - precision * x**2 / 2`, coordinate by coordinate."""

    mean: np.ndarray
    root: np.ndarray
    axes: np.ndarray
    """Subjects × basis × basis, orthogonal."""
    precision: np.ndarray
    linear: np.ndarray
    angle: np.ndarray
    """Subjects × segments: arcsin √π, on which scale the likelihood is nearly normal."""
    angle_precision: np.ndarray
    """Zero for a segment without information."""

    @property
    def expected(self) -> np.ndarray:
        """Subjects × basis: the coefficients' posterior mean, given the counts alone."""
        return self.mean + np.einsum("skl,sl->sk", self.axes, self.linear / (1 + self.precision)) @ self.root.T

    @property
    def angle_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """For each segment, the subjects' mean angle and its true standard deviation."""
        known = self.angle_precision > 0
        count = np.maximum(known.sum(axis=0), 1)
        mean = (known * self.angle).sum(axis=0) / count
        noise = (known / np.where(known, self.angle_precision, 1)).sum(axis=0) / count
        excess = (known * (self.angle - mean) ** 2).sum(axis=0) / count - noise
        return mean, np.sqrt(np.maximum(excess, noise / np.sqrt(count)) + 1e-8)


def measure(activity: Activity, correction: Correction) -> tuple[Latent, bool]:
    """The summaries, and whether the cohort's covariances converged."""
    days, angle, angle_precision = day_evidence(activity, correction)
    subjects, size = len(angle), padded_size(len(angle))
    cohort, evidence = run(_learn, pad(days, size), pad(np.ones(subjects), size), correction.plan.settings.max_iter)
    evidence = take(evidence, slice(subjects))
    values, vectors = np.linalg.eigh(cohort.between)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    precision, axes = np.linalg.eigh(root @ evidence.precision @ root)
    linear = np.einsum("sk,skl->sl", (evidence.linear - evidence.precision @ cohort.mean) @ root, axes)
    return Latent(cohort.mean, root, axes, np.maximum(precision, 0), linear, angle, angle_precision), bool(
        cohort.converged
    )


def day_evidence(activity: Activity, correction: Correction) -> tuple[Evidence, np.ndarray, np.ndarray]:
    """Each day's evidence on its spline coefficients, then each subject's on the zero-inflation."""
    basis, parts = correction.layout.basis, []
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)

    def gram(weights: np.ndarray) -> np.ndarray:
        return (weights.reshape(-1, len(basis)) @ products).reshape(*weights.shape[:-1], basis.shape[1], -1)

    for values, observed, curves, inflation in _blocks(activity, correction):
        by_chance = np.exp(-np.clip(curves, CURVE_FLOOR, 200)) * (correction.meaning == "worn")
        structural = inflation / (inflation + (1 - inflation) * by_chance + 1e-300)
        if correction.meaning != "worn":
            structural = np.full_like(curves, correction.meaning == "moving")
        valid = observed * np.where(values == 0, 1 - structural[:, None], 1)
        # Not knowing which zeros are valid loses this share of the information (Louis's formula, in expectation).
        informative = valid * (1 - structural * by_chance * curves.clip(0))[:, None]
        linear = (values + (informative - valid) * curves[:, None]) @ basis

        sums, count = values.sum(axis=1) @ basis, valid.sum(axis=(1, 2))
        own = np.linalg.pinv(gram(valid.sum(axis=1)), rtol=1e-10, hermitian=True)
        squares = (values**2).sum(axis=(1, 2)) - np.einsum("sk,skl,sl->s", sums, own, sums)
        level = (
            np.abs(values).sum(axis=(1, 2)) / count if correction.plan.settings.family == "poisson" else 1 + 0 * count
        )
        zeros = _zero_counts(values, observed, by_chance, correction.plan.edges)
        parts.append((gram(informative), linear, squares, np.maximum(count - basis.shape[1], 0), level, *zeros))
    precision, linear, squares, freedom, level, *zeros = map(np.concatenate, zip(*parts, strict=True))

    # Quasi-Poisson: the variance is proportional to the subject's level, with a factor of 1 for Poisson counts.
    variance = level * max((squares / level).sum() / max(freedom.sum(), 1), 1e-6 * level.mean())
    evidence = Evidence(precision / variance[:, None, None, None], linear / variance[:, None, None])
    return evidence, *_angles(correction, *zeros)


def _blocks(activity: Activity, correction: Correction) -> Iterator[tuple[np.ndarray, ...]]:
    """For a few subjects at a time: their values and where they count, and BE-ZIME's curves and zero-inflation."""
    rows = id_keys(activity.ids).get_indexer(id_keys(correction.cohort.ids))
    inflation, lengths = correction.result.subjects.zero_inflation, np.diff(correction.plan.edges)
    for index, (block, curves) in enumerate(
        zip(activity._blocks(rows, _BLOCK), correction.value_blocks(_BLOCK), strict=True)
    ):
        by_time = 0 * curves if inflation is None else inflation[index * _BLOCK :][:_BLOCK].repeat(lengths, axis=1)
        observed = is_observed(block) & np.isfinite(by_time)[:, None]
        yield np.where(observed, block, 0.0), observed, curves, np.nan_to_num(by_time)


def _zero_counts(
    values: np.ndarray, observed: np.ndarray, by_chance: np.ndarray, edges: np.ndarray
) -> list[np.ndarray]:
    """Subjects × days × segments: the epochs observed, the zeros, and the zeros that chance alone would give."""
    parts = (observed, observed & (values == 0), observed * by_chance[:, None])
    return [np.add.reduceat(part, edges[:-1], axis=2, dtype=np.float64) for part in parts]


def _angles(correction: Correction, *counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    observed, zeros, by_chance = counts
    if correction.result.subjects.zero_inflation is None:
        return np.zeros((len(observed), 0)), np.zeros((len(observed), 0))
    inflation, total = np.nan_to_num(correction.result.subjects.zero_inflation), observed.sum(axis=1)
    share, chance = (part.sum(axis=1) / np.maximum(total, 1) for part in (zeros, by_chance))
    # Real zeros come in runs, so days differ far more than independent minutes would.
    binomial = observed * (share * (1 - share))[:, None]
    pearson = ((zeros - observed * share[:, None]) ** 2 / np.where(binomial > 0, binomial, np.inf)).sum()
    clumping = max(pearson / max(np.maximum((binomial > 0).sum(axis=1) - 1, 0).sum(), 1), 1)
    # At zero the information on this scale vanishes, so it is taken a standard error away.
    away = np.maximum(inflation, np.sqrt((chance + 1e-12) / np.maximum(total, 1)))
    precision = 4 * total * away * (1 - chance) / (away + (1 - away) * chance) / clumping
    return np.arcsin(np.sqrt(inflation)), precision


@partial(jax.jit, static_argnums=2)
def _learn(days: Evidence, multiplicity: Array, max_iter: int) -> tuple[TwoLevelFit, Evidence]:
    cohort = fit_two_level(days, multiplicity, max_iter)
    return cohort, subject_evidence(days, cohort.within)
