"""Curves as the cohort's, plus a subject's departure, plus a day's, each with a full covariance.

Days come as totals over short bins of time. A bin's mean has the curves' sum as its expectation and `noise / epochs`
as its variance, so a bin that was not observed needs no special case. Each level is worked in coordinates in which
its own prior is standard normal. Stacks of matrices have the stack innermost, so that they vectorise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import cholesky, eigh, invert_each, solve

# Subjects, and days, are taken to differ in any direction by at least this share of what obscures their differences.
# Maximum likelihood often says zero, and would then ignore what the data do show of such a direction.
LEAST_BETWEEN = 0.1
LEAST_WITHIN = 0.01


class Variation(NamedTuple):
    mean: Float[Array, " basis"]
    between: Float[Array, "basis basis"]
    within: Float[Array, "basis basis"]
    """A square root of each covariance: the matrix times its transpose."""
    noise: Float[Array, " bin"]
    """The variance of an epoch."""
    flat: Float[Array, " basis"]
    scale: Float[Array, ""]
    """The level curve at the mean of all the bins, and their variance. These settle hours that nobody observed."""


class Level(NamedTuple):
    """Sums over subjects, or over days."""

    count: Float[Array, "*part"]
    mean: Float[Array, "*part basis"]
    excess: Float[Array, "*part basis basis"]
    """The posterior second moment less the prior's: EM's step, and the gradient of the likelihood."""
    precision: Float[Array, "*part basis basis"]
    squared_precision: Float[Array, "*part basis basis"]


class Moments(NamedTuple):
    subjects: Level
    days: Level
    pearson: Float[Array, "*part"]
    freedom: Float[Array, "*part"]


class Posterior(NamedTuple):
    """Of the standardised departures."""

    subject_mean: Float[Array, "basis subject"]
    subject_covariance: Float[Array, "basis basis subject"]
    day_mean: Float[Array, "basis day subject"]
    """If the subject's departure were zero."""
    day_covariance: Float[Array, "basis basis day subject"]
    """Given the subject's departure."""


def posterior(
    totals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
) -> Posterior:
    subjects, days, _ = totals.shape
    size = basis.shape[1]
    functions, identity = basis @ variation.within, jnp.eye(size)
    weights, centred = (_by_bin(it / variation.noise) for it in (epochs, totals - epochs * (basis @ variation.mean)))
    products = (functions[:, :, None] * functions[:, None, :]).reshape(len(basis), -1)
    covariance = invert_each(identity[..., None] + (products.T @ weights).reshape(size, size, -1))
    mean = _times(covariance, functions.T @ centred).reshape(size, days, subjects)
    covariance = covariance.reshape(size, size, days, subjects)

    change = solve(variation.within, variation.between)
    precision = jnp.einsum("ka,kls,lb->abs", change, days * identity[..., None] - covariance.sum(axis=2), change)
    uncertainty = invert_each(identity[..., None] + precision)
    return Posterior(_times(uncertainty, change.T @ mean.sum(axis=1)), uncertainty, mean, covariance)


def coefficients(belief: Posterior, variation: Variation) -> Float[Array, "subject basis"]:
    return variation.mean + (variation.between @ belief.subject_mean).T


def moments(
    totals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
    belief: Posterior,
    multiplicity: Float[Array, " subject"],
) -> Moments:
    """The E step's sums, counting each subject `multiplicity` times."""
    identity, change = jnp.eye(basis.shape[1]), solve(variation.within, variation.between)
    own = change @ belief.subject_mean
    doubt = jnp.einsum("ka,abs,lb->kls", change, belief.subject_covariance, change)
    day_precision = identity[..., None, None] - belief.day_covariance
    day_mean = belief.day_mean - _times(day_precision, own[:, None])
    # What is not known of the subject's curve is not known of the days' departures from it either.
    passed_on = jnp.einsum("kads,als->klds", day_precision, doubt)
    shared = jnp.einsum("kads,lads->kl", passed_on * multiplicity, day_precision)

    def level(mean: Array, precision: Array, counted: Array) -> Level:
        mean, precision, counted = mean.reshape(len(mean), -1), precision.reshape(*identity.shape, -1), counted.ravel()
        total = precision @ counted
        squared = jnp.einsum("kan,lan->kl", precision * counted, precision)
        return Level(counted.sum(), mean @ counted, (mean * counted) @ mean.T - total, total, squared)

    subjects = level(belief.subject_mean, identity[..., None] - belief.subject_covariance, multiplicity)
    days = level(day_mean, day_precision, (epochs.sum(axis=2) > 0).T * multiplicity)

    fitted = basis @ variation.mean + jnp.einsum("bk,kds->sdb", basis @ variation.within, own[:, None] + day_mean)
    # A bin of much less than an epoch is a zero that was probably structural, and is that much less an observation.
    pearson = (totals - epochs * fitted) ** 2 / (jnp.maximum(epochs, 1e-12) * variation.noise)
    used = jnp.trace(days.precision - shared) + jnp.trace(passed_on).sum(axis=0) @ multiplicity
    return Moments(
        subjects,
        days._replace(excess=days.excess + shared),
        multiplicity @ pearson.sum(axis=(1, 2)),
        multiplicity @ jnp.minimum(epochs, 1).sum(axis=(1, 2)) - used,
    )


def improve(variation: Variation, sums: Moments, pace: Float[Array, ""]) -> tuple[Variation, Float[Array, ""]]:
    """The share `pace` of the M step, and the whole step's squared length, relative to the variation in the data."""
    subjects, weak = sums.subjects, variation.between.T / variation.scale
    pull = subjects.mean + weak @ (variation.flat - variation.mean)
    shift = solve(subjects.precision + weak @ variation.between, pull)
    # About the new mean.
    excess = subjects.excess - jnp.outer(pull, pull) / subjects.count
    between, moved = _long_step(
        subjects._replace(excess=excess), variation.between, variation.scale, LEAST_BETWEEN, pace
    )
    within, shifted = _long_step(sums.days, variation.within, variation.scale, LEAST_WITHIN, pace)
    rescaled = (sums.pearson + 1) / (jnp.maximum(sums.freedom, 0) + 1)
    improved = variation._replace(
        mean=variation.mean + variation.between @ shift * pace,
        between=between,
        within=within,
        noise=variation.noise * rescaled**pace,
    )
    lengths = [moved, shifted, len(shift) * (rescaled - 1) ** 2, shift @ pull / subjects.count]
    return improved, jnp.stack(lengths).max()


def _long_step(
    level: Level, present: Float[Array, "basis basis"], scale: Float[Array, ""], least: float, pace: Array
) -> tuple[Float[Array, "basis basis"], Float[Array, ""]]:
    """From the `present` root of a covariance to the next.

    EM would add `excess`, and take thousands of rounds where a variance is small. This takes the same direction in a
    metric that bounds Fisher's information from above (by Lieb's concavity theorem), so it is long but safe.
    """
    faint = 0.03 * present.T @ present / scale
    values, vectors = eigh(level.squared_precision / level.count + faint @ faint)
    root, inverse = ((vectors * jnp.maximum(values, 1e-14) ** power) @ vectors.T for power in (0.25, -0.25))
    values, vectors = eigh(root @ root + inverse @ level.excess @ inverse / level.count)
    values = jnp.maximum(values, least / (1 + least))
    step = (vectors * values) @ vectors.T - root @ root
    return present @ inverse @ cholesky(root @ root + pace * step), (step**2).sum()


def _times(matrices: Float[Array, "basis basis *stack"], vectors: Array) -> Float[Array, "basis *stack"]:
    """For symmetric matrices."""
    return (matrices * vectors[:, None]).sum(axis=0)


def _by_bin(array: Float[Array, "subject day bin"]) -> Float[Array, "bin record"]:
    return array.T.reshape(array.shape[2], -1)
