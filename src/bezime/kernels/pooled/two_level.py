"""The pooled method's model, and the posterior that it gives for a subject. In coefficients on the basis,

    a day's curve = mean + covariates @ slopes + between @ u + within @ v,

where u is the subject's departure and v the day's, both of mean zero and unit variance. With the covariates in the
model a subject's posterior mean is E[curve | days, covariates], which is what regression calibration needs.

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
    slopes: Float[Array, "covariate basis"]
    """Of the mean curve on the covariates, which are centred and standardised."""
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
    expected: Float[Array, "subject basis"],
    basis: Float[Array, "bin basis"],
    variation: Variation,
) -> Posterior:
    """`expected` is each subject's `prior_mean`."""
    subjects, days, _ = totals.shape
    size = basis.shape[1]
    functions, identity = basis @ variation.within, jnp.eye(size)

    # Each day alone, as if the subject's curve were the expected one: a Bayesian regression of its bins on the basis.
    weights = _by_bin(epochs / variation.noise)
    residuals = _by_bin((totals - epochs * (expected @ basis.T)[:, None]) / variation.noise)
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


def prior_mean(covariates: Float[Array, "subject covariate"], variation: Variation) -> Float[Array, "subject basis"]:
    """The coefficients that are expected of a subject before any of their days is seen."""
    return variation.mean + covariates @ variation.slopes


def coefficients(
    belief: Posterior, expected: Float[Array, "subject basis"], variation: Variation
) -> Float[Array, "subject basis"]:
    return expected + (variation.between @ belief.subject_mean).T


def day_departures(
    belief: Posterior, variation: Variation
) -> tuple[Float[Array, "basis day subject"], Float[Array, "basis basis day subject"]]:
    """The posterior mean of each day's v, from the subject's own curve, and how much the day says of it."""
    subject_mean = solve(variation.within, variation.between) @ belief.subject_mean
    precision = jnp.eye(len(subject_mean))[..., None, None] - belief.day_covariance
    return belief.day_mean - multiply_each(precision, subject_mean[:, None]), precision


def covariance_of_coefficients(belief: Posterior, variation: Variation) -> Float[Array, "subject basis basis"]:
    return jnp.einsum("ka,abs,lb->skl", variation.between, belief.subject_covariance, variation.between)


def multiply_each(matrices: Float[Array, "basis basis *stack"], vectors: Array) -> Float[Array, "basis *stack"]:
    """Each of a stack of symmetric matrices times its own vector."""
    return (matrices * vectors[:, None]).sum(axis=0)


def _by_bin(array: Float[Array, "subject day bin"]) -> Float[Array, "bin record"]:
    return array.T.reshape(array.shape[2], -1)
