"""What the residuals about the subjects' curves show: detail finer than the basis, and how each subject's days vary."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.arithmetic import add_up, divide
from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.influence import excess_noise
from bezime.kernels.pooled.parameters import WorkingParameters, over_rows

# As a share of the mean level. Without it a day of no activity would be an outlier.
_ROOT_OFFSET = 0.1


class Residuals(NamedTuple):
    """Each subject's, of the bins' totals about the curve of their recording."""

    scatter: Float[Array, " row"]
    bins: Float[Array, " row"]
    """The mean of the squared residuals, each over the cohort's usual one, and how many bins that is the mean of."""
    fine_products: Float[Array, " row"]
    fine_pairs: Float[Array, " row"]
    """See `_fine_detail`."""
    recorded: Float[Array, " row"]
    exposure: Float[Array, "row basis"]
    """Over the epochs of the subject's mean day: the sum of what was recorded, and of each basis function."""
    excess_noise: Float[Array, "row basis basis"]
    """See `influence.excess_noise`."""


class WholeDays(NamedTuple):
    means: Float[Array, "row day"]
    """The mean residual an epoch."""
    precisions: Float[Array, "row day"]
    """Of that mean, if the subject varies as much as is usual."""


class StandardisedDays(NamedTuple):
    seen: Bool[Array, "row day"]
    values: Float[Array, "row day part"]
    """About the covariates' mean: each day's total, and then its shape. Each of the two has a variance of one."""
    roots: Float[Array, "row day"]
    """The total again, on the scale of its square root, on which the most active do not drown out the rest."""
    alternating: Float[Array, "row day"]
    """The total again, with every other bin's sign reversed. Only the noise of the epochs is left in it."""
    smooth: Float[Array, "row 2"]
    """Summed over the subject's days: the shares of the two variances that come from v."""
    level: Float[Array, " row"]
    noise: Float[Array, " row"]
    """The subject's recorded mean less the covariates', and the variance that independent days would give it."""


def examine_residuals(
    expectations: Expectations, owners: Int[Array, " row"] | None, working: WorkingParameters
) -> tuple[Residuals, WholeDays, StandardisedDays]:
    """All that is ever needed of a block's days once the cohort's parameters are known."""
    state, totals, epochs, posterior = expectations
    residuals, lengths = totals - epochs * (state.coefficients @ working.basis.T)[:, None], epochs.sum(axis=2)

    def over_days(values: Array) -> Array:
        return over_rows(add_up(values, axis=1), owners)

    usual = epochs * working.noise + epochs**2 * (working.functions**2).sum(axis=1)
    squares, bins = (over_days(part.sum(axis=2)) for part in (divide(residuals**2, usual), jnp.minimum(epochs, 1)))
    days = jnp.maximum(over_days((lengths > 0).astype(float)), 1)
    by_subject = Residuals(
        divide(squares, bins),
        bins,
        *_fine_detail(residuals, epochs, working.basis @ working.between_root, posterior.subject_covariance, owners),
        over_days(totals.sum(axis=2)) / days,
        over_days(epochs) @ working.basis / days[:, None],
        excess_noise(expectations, owners, working),
    )

    from_effect = ((epochs @ working.functions) ** 2).sum(axis=2)
    variances = epochs @ working.noise + from_effect
    whole = WholeDays(divide(residuals.sum(axis=2), lengths), divide(lengths**2, variances))
    smooth_share = divide(from_effect, variances)
    return by_subject, whole, _standardised(expectations, residuals, whole, smooth_share, owners, working)


def _fine_detail(
    residuals: Float[Array, "row day bin"],
    epochs: Float[Array, "row day bin"],
    basis: Float[Array, "bin basis"],
    covariance: Float[Array, "row basis basis"],
    owners: Int[Array, " row"] | None,
) -> tuple[Float[Array, " row"], Float[Array, " row"]]:
    """The ratio of these two sums is the variance of subjects' true curves that is too fine for the basis.

    It shows as `residuals` that agree from day to day. Without it they would disagree, by the estimates' own variance.
    """
    products, pairs = (
        over_rows(add_up(part, axis=1), owners) ** 2 - over_rows(add_up(part, part, axis=1), owners)
        for part in (residuals, epochs)
    )
    variance = covariance.reshape(len(pairs), -1) @ (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1).T
    return (products + pairs * variance).sum(axis=1), pairs.sum(axis=1)


def _standardised(
    expectations: Expectations,
    residuals: Float[Array, "row day bin"],
    whole: WholeDays,
    smooth_share: Float[Array, "row day"],
    owners: Int[Array, " row"] | None,
    work: WorkingParameters,
) -> StandardisedDays:
    """Each is scaled about the subject's own curve, so that a day with gaps does not seem to differ from the others."""
    epochs, (effect, _, day_mean, day_reliability) = expectations.epochs, expectations.posterior
    (means, precisions), lengths, own = whole, epochs.sum(axis=2), effect @ work.to_day_units.T

    def over_days(values: Array) -> Array:
        return over_rows(add_up(values, axis=1), owners)

    days, level = jnp.maximum(over_days((precisions > 0).astype(float)), 1), own @ work.level_of_day
    totals = means * jnp.sqrt(precisions) + (level * over_days(jnp.sqrt(precisions)) / days)[:, None]

    usual, mean = (expectations.state.coefficients @ (work.epoch_shares @ work.basis))[:, None], work.mean_amount
    of_day, of_usual = (jnp.sqrt(jnp.maximum(divide(it, mean), 0) + _ROOT_OFFSET) for it in (usual + means, usual))
    roots = jnp.where(mean > 0, (of_day - of_usual) * mean, means)
    signs = 1.0 - 2 * (jnp.cumsum(work.epoch_shares > 0) % 2)
    alternating = divide((residuals - epochs * (day_mean @ work.functions.T)) @ signs, lengths)

    # A day's v is shrunk by its reliability Λ, so its shape has the variance Λ, of which Λ² is not noise.
    across = jnp.eye(len(work.level_of_day)) - jnp.outer(*[work.level_of_day] * 2) / (work.level_of_day**2).sum()
    of_shape = day_reliability.matrices @ across
    traces = jnp.stack([(day_reliability.matrices * across).sum(axis=(1, 2)), (of_shape**2).sum(axis=(1, 2))], axis=1)
    variances, smooth = jnp.moveaxis(day_reliability.of_each_day(traces), 2, 0)
    scales = 1 / jnp.sqrt(jnp.where(variances > 1e-12, variances, jnp.inf))
    habit = over_days(day_reliability.times(own[:, None] * scales[..., None])) / days[:, None]
    shapes = (day_mean * scales[..., None] + habit[:, None]) @ across

    noise = divide(1, over_days(precisions))
    return StandardisedDays(
        lengths >= 0.5,
        jnp.concatenate([totals[..., None], shapes], axis=2),
        roots * jnp.sqrt(precisions),
        alternating * jnp.sqrt(precisions),
        over_days(jnp.stack([smooth_share, smooth * scales**2], axis=2)),
        level + over_days(means * precisions) * noise,
        noise,
    )
