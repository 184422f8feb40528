"""What the residuals about the subjects' curves show: detail finer than the basis, and how much each subject varies."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.parameters import WorkingParameters


def fine_detail(
    residuals: Float[ndarray, "subject day bin"],
    epochs: Float[ndarray, "subject day bin"],
    basis: Float[ndarray, "bin basis"],
    covariance: Float[ndarray, "subject basis basis"],
) -> tuple[Float[ndarray, " subject"], Float[ndarray, " subject"]]:
    """The ratio of these two sums is the variance of subjects' true curves that is too fine for the basis.

    It shows as `residuals`, of the bins' totals, that agree from day to day. Without it they would disagree, by the
    estimates' own variance.
    """
    products, pairs = (part.sum(axis=1) ** 2 - (part**2).sum(axis=1) for part in (residuals, epochs))
    variance = covariance.reshape(len(pairs), -1) @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).T
    return (products + pairs * variance).sum(axis=1), pairs.sum(axis=1)


def scatter(
    residuals: Float[ndarray, "subject day bin"], epochs: Float[ndarray, "subject day bin"], working: WorkingParameters
) -> tuple[Float[ndarray, " subject"], Float[ndarray, " subject"]]:
    """Each subject's mean squared residual over the cohort's usual one, and how many bins that is the mean of."""
    usual = epochs * working.noise + epochs**2 * (working.functions**2).sum(axis=1)
    bins = np.minimum(epochs, 1).sum(axis=(1, 2))
    squares = (residuals**2 / np.where(usual > 0, usual, np.inf)).sum(axis=(1, 2))
    return squares / np.where(bins > 0, bins, np.inf), bins


def whole_days(
    residuals: Float[ndarray, "subject day bin"], epochs: Float[ndarray, "subject day bin"], working: WorkingParameters
) -> tuple[Float[ndarray, "subject day"], Float[ndarray, "subject day"]]:
    """Each day's mean residual an epoch, and its precision if the subject varies as much as is usual."""
    lengths = epochs.sum(axis=2)
    usual = (epochs * working.noise).sum(axis=2) + ((epochs @ working.functions) ** 2).sum(axis=2)
    means = residuals.sum(axis=2) / np.where(lengths > 0, lengths, np.inf)
    return means, lengths**2 / np.where(usual > 0, usual, np.inf)
