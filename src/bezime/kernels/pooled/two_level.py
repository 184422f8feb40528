"""The pooled method's model, and the posterior that it gives for a subject. In coefficients on the basis,

    a day's curve = mean + between @ u + within @ v,

where u is the subject's departure and v the day's, both standard normal.

Days come as totals over short bins of time. A bin's mean has the curves' sum as its expectation and `noise / epochs`
as its variance, so a bin that was not observed needs no special case. Stacks of matrices have the stack innermost, so
that they vectorise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import invert_each, solve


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


class Posterior(NamedTuple):
    """Of the departures u and v."""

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

    # Each day alone, as if the subject's curve were the cohort's: a Bayesian regression of its bins on the basis.
    weights = _by_bin(epochs / variation.noise)
    residuals = _by_bin((totals - epochs * (basis @ variation.mean)) / variation.noise)
    products = (functions[:, :, None] * functions[:, None, :]).reshape(len(basis), -1)
    day_covariance = invert_each(identity[..., None] + (products.T @ weights).reshape(size, size, -1))
    day_mean = multiply_each(day_covariance, functions.T @ residuals).reshape(size, days, subjects)
    day_covariance = day_covariance.reshape(size, size, days, subjects)

    # Then the subject, with the days' departures integrated out. Their evidence adds up over days.
    to_day_units = solve(variation.within, variation.between)
    evidence = days * identity[..., None] - day_covariance.sum(axis=2)
    precision = jnp.einsum("ka,kls,lb->abs", to_day_units, evidence, to_day_units)
    subject_covariance = invert_each(identity[..., None] + precision)
    subject_mean = multiply_each(subject_covariance, to_day_units.T @ day_mean.sum(axis=1))
    return Posterior(subject_mean, subject_covariance, day_mean, day_covariance)


def coefficients(belief: Posterior, variation: Variation) -> Float[Array, "subject basis"]:
    return variation.mean + (variation.between @ belief.subject_mean).T


def covariance_of_coefficients(belief: Posterior, variation: Variation) -> Float[Array, "subject basis basis"]:
    return jnp.einsum("ka,abs,lb->skl", variation.between, belief.subject_covariance, variation.between)


def multiply_each(matrices: Float[Array, "basis basis *stack"], vectors: Array) -> Float[Array, "basis *stack"]:
    """Each of a stack of symmetric matrices times its own vector."""
    return (matrices * vectors[:, None]).sum(axis=0)


def _by_bin(array: Float[Array, "subject day bin"]) -> Float[Array, "bin record"]:
    return array.T.reshape(array.shape[2], -1)
