"""What the residuals about the subjects' curves show: detail finer than the basis, and how much each subject varies."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.parameters import PooledParameters, WorkingParameters, over_rows

# As a share of the mean level. Without it a day of no activity would be an outlier.
_ROOT_OFFSET = 0.1


def bin_residuals(expectations: Expectations, working: WorkingParameters) -> Float[ndarray, "row day bin"]:
    """Of the bins' totals, about the curve of the subject's recording."""
    return expectations.totals - expectations.epochs * (expectations.state.coefficients @ working.basis.T)[:, None]


def fine_detail(
    residuals: Float[ndarray, "row day bin"],
    epochs: Float[ndarray, "row day bin"],
    basis: Float[ndarray, "bin basis"],
    covariance: Float[ndarray, "row basis basis"],
    owners: ndarray | None,
) -> tuple[Float[ndarray, " row"], Float[ndarray, " row"]]:
    """The ratio of these two sums is the variance of subjects' true curves that is too fine for the basis.

    It shows as `residuals`, of the bins' totals, that agree from day to day. Without it they would disagree, by the
    estimates' own variance.
    """
    products, pairs = (
        over_rows(part.sum(axis=1), owners) ** 2 - over_rows((part**2).sum(axis=1), owners)
        for part in (residuals, epochs)
    )
    variance = covariance.reshape(len(pairs), -1) @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).T
    return (products + pairs * variance).sum(axis=1), pairs.sum(axis=1)


def scatter(
    residuals: Float[ndarray, "row day bin"], epochs: Float[ndarray, "row day bin"], working: WorkingParameters
) -> tuple[Float[ndarray, " row"], Float[ndarray, " row"]]:
    """The sum of the squared residuals, each over the cohort's usual one, and how many bins that is the sum of."""
    usual = epochs * working.noise + epochs**2 * (working.functions**2).sum(axis=1)
    bins = np.minimum(epochs, 1).sum(axis=(1, 2))
    squares = (residuals**2 / np.where(usual > 0, usual, np.inf)).sum(axis=(1, 2))
    return squares, bins


def whole_days(
    residuals: Float[ndarray, "row day bin"], epochs: Float[ndarray, "row day bin"], working: WorkingParameters
) -> tuple[Float[ndarray, "row day"], Float[ndarray, "row day"]]:
    """Each day's mean residual an epoch, and its precision if the subject varies as much as is usual."""
    lengths = epochs.sum(axis=2)
    usual = (epochs * working.noise).sum(axis=2) + ((epochs @ working.functions) ** 2).sum(axis=2)
    means = residuals.sum(axis=2) / np.where(lengths > 0, lengths, np.inf)
    return means, lengths**2 / np.where(usual > 0, usual, np.inf)


class StandardisedDays(NamedTuple):
    values: Float[ndarray, "row day part"]
    """About the covariates' mean: each day's total, and then its shape. Each of the two has a variance of one."""
    roots: Float[ndarray, "row day"]
    """The total again, on the scale of its square root, on which the most active do not drown out the rest."""
    alternating: Float[ndarray, "row day"]
    """The total again, with every other bin's sign reversed. Only the noise of the epochs is left in it."""
    smooth: Float[ndarray, "row 2"]
    """Summed over the subject's days: the shares of the two variances that come from v."""
    level: Float[ndarray, " row"]
    noise: Float[ndarray, " row"]
    """The subject's recorded mean less the covariates', and the variance that independent days would give it."""


def standardised_days(
    expectations: Expectations, owners: ndarray | None, parameters: PooledParameters, work: WorkingParameters
) -> StandardisedDays:
    """Each is scaled about the subject's own curve, so that a day with gaps does not seem to differ from the others."""
    epochs, (effect, _, day_mean, day_reliability) = expectations.epochs, expectations.posterior
    means, precisions = whole_days(residuals := bin_residuals(expectations, work), epochs, work)
    lengths, own = epochs.sum(axis=2), effect @ work.to_day_units.T

    def over_days(values: ndarray) -> ndarray:
        return over_rows(values.sum(axis=1), owners)

    days, level = over_days(1.0 * (precisions > 0)).clip(1), own @ work.level_of_day
    totals = means * np.sqrt(precisions) + (level * over_days(np.sqrt(precisions)) / days)[:, None]
    of_total = ((epochs @ work.functions) ** 2).sum(axis=2) * precisions / np.where(lengths > 0, lengths, 1) ** 2

    roots, to_level = means, parameters.epoch_shares @ work.basis
    if parameters.nonnegative and (mean := to_level @ parameters.mean) > 0:
        usual = (expectations.state.coefficients @ to_level)[:, None]
        roots = np.subtract(*(np.sqrt(np.maximum(it / mean, 0) + _ROOT_OFFSET) for it in (usual + means, usual))) * mean
    signs = (-1.0) ** np.cumsum(parameters.epoch_shares > 0)
    alternating = (residuals - epochs * (day_mean @ work.functions.T)) @ signs / np.where(lengths > 0, lengths, 1)

    # A day's v is shrunk by its reliability Λ, so its shape has the variance Λ, of which Λ² is not noise.
    across = np.eye(len(work.level_of_day)) - np.outer(*[work.level_of_day] * 2) / (work.level_of_day**2).sum()
    of_shape = day_reliability @ across
    variances = np.einsum("rkdk->rd", of_shape)
    scales = 1 / np.sqrt(np.where(variances > 1e-12, variances, np.inf))
    habit = over_days(np.einsum("rk,rkdl->rdl", own, of_shape) * scales[..., None]) / days[:, None]
    shapes = day_mean @ across * scales[..., None] + habit[:, None]

    smooth = over_days(np.stack([of_total, np.einsum("rkdl,rkdl->rd", of_shape, of_shape) * scales**2], axis=2))
    noise = 1 / np.where((precision := over_days(precisions)) > 0, precision, np.inf)
    values = np.concatenate([totals[..., None], shapes], axis=2)
    roots, alternating = (part * np.sqrt(precisions) for part in (roots, alternating))
    return StandardisedDays(values, roots, alternating, smooth, level + over_days(means * precisions) * noise, noise)
