"""The pooled method's model, and the posterior that it gives for a subject. In coefficients on the basis,

    a day's curve = mean + covariates @ slopes + between @ u + within @ v,

where u is the subject's departure and v the day's, both of mean zero and unit variance. With the covariates in the
model a subject's posterior mean is E[curve | days, covariates], which is what regression calibration needs.

Days come as totals over short bins of time. A bin's mean has the curves' sum as its expectation and `noise / epochs`
as its variance, so a bin that was not observed needs no special case. While they are being inverted, stacks of
matrices have the stack innermost, so that they vectorise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.arithmetic import add_up
from bezime.kernels.linear import invert_each
from bezime.kernels.pooled.state import Model


class Posterior(NamedTuple):
    """Of the departures u and v."""

    subject_mean: Float[Array, "subject basis"]
    subject_covariance: Float[Array, "subject basis basis"]
    day_mean: Float[Array, "subject day basis"]
    day_precision: Float[Array, "subject basis day basis"]
    """How much the day says of its v: the identity less v's covariance, given the subject's departure.

    With the axes in this order, each sum that the M step needs is a product of matrices.
    """


def posterior(
    totals: Float[Array, "subject day bin"],
    epochs: Float[Array, "subject day bin"],
    expected: Float[Array, "subject basis"],
    model: Model,
) -> Posterior:
    """`expected` is each subject's `prior_mean`."""
    subjects, days, _ = totals.shape
    size, to_day_units = expected.shape[1], model.to_day_units
    identity = jnp.eye(size)[..., None]

    # Each day alone, as if the subject's curve were the expected one: a Bayesian regression of its bins on the basis.
    residuals = _by_bin((totals - epochs * (expected @ model.basis.T)[:, None]) / model.noise)
    day_covariance = invert_each(identity + (model.products @ _by_bin(epochs)).reshape(size, size, -1))
    alone = _multiply_each(day_covariance, model.functions.T @ residuals).reshape(size, days, subjects)
    day_precision = (identity - day_covariance).reshape(size, size, days, subjects)

    # Then the subject, with the days' departures integrated out. Their evidence adds up over days.
    subject_covariance = invert_each(identity + _change_units(add_up(day_precision, axis=2), to_day_units.T))
    subject_mean = _multiply_each(subject_covariance, to_day_units.T @ add_up(alone, axis=1))

    # Then each day again, from the subject's own curve.
    day_mean = alone - _multiply_each(day_precision, (to_day_units @ subject_mean)[:, None])
    return Posterior(subject_mean.T, subject_covariance.T, day_mean.T, day_precision.transpose(3, 0, 2, 1))


def _multiply_each(matrices: Float[Array, "basis basis *stack"], vectors: Array) -> Float[Array, "basis *stack"]:
    """Each of a stack of symmetric matrices times its own vector."""
    return add_up(matrices, vectors[:, None], axis=0)


def _change_units(
    matrices: Float[Array, "basis basis subject"], transform: Float[Array, "basis basis"]
) -> Float[Array, "basis basis subject"]:
    """`transform @ matrix @ transform.T`, for each of a stack of symmetric matrices."""
    return jnp.tensordot(transform, jnp.tensordot(transform, matrices, 1).swapaxes(0, 1), 1)


def _by_bin(array: Float[Array, "subject day bin"]) -> Float[Array, "bin record"]:
    return array.T.reshape(array.shape[2], -1)
