"""How each subject moves a regression on the curves, through the cohort's parameters.

Calibration is right when the design's rows d are uncorrelated with what the curves miss, Σ d·(x − x̂)'b = 0, where b
is the regression's slope on a curve x. Fitting the cohort's parameters solves that equation, with each subject's term
estimated from their own days. The terms' spread is therefore stage one's share of the regression's variance.

In units of the subjects' random effects u, write û and C for a subject's posterior mean and covariance, Λ = I − C for
their reliability, and a = mean(Λ)⁻¹ b. The subject's term is

    d·û'(a − b)  −  Λ(a − b)  −  (their days' noise in û, less what was expected of it)·a,

of which the last two parts belong to the curve's columns only. To see it, note that û is Λu plus noise, so û'a is
unbiased for u'b, and û'(a − b) for (u − û)'b. The curve's columns of d hold the same noise as û, and the last two parts
take out its product with itself. The term is exact to first order when everyone is observed alike, and otherwise takes
the effect on others to be that on a typical subject. It ignores the bounds on the covariances and on the curves.

Where part of u passes (see `persistence`), the curve is Kû, which puts K'b in place of b, and K before the last two
parts. What passes is taken to be in proportion to the noise of the days, so a subject's own scatter adds to it.
"""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.parameters import WorkingParameters, over_rows
from bezime.kernels.pooled.persistence import Habits

# Below this a direction is one that nobody observed. Its curves come from the prior, and not from any subject.
_LEAST_RELIABILITY = 0.05


def unshrinking(reliability: Float[ndarray, "basis basis"]) -> Float[ndarray, "basis basis"]:
    """The inverse of the cohort's mean Λ."""
    values, vectors = np.linalg.eigh(reliability)
    return (vectors / np.maximum(values, _LEAST_RELIABILITY)) @ vectors.T


def influence(
    expectations: Expectations,
    owners: ndarray | None,
    habits: Habits,
    own_passing: Float[ndarray, "row basis basis"],
    working: WorkingParameters,
    inverse: Float[ndarray, "basis basis"],
    slopes: Float[ndarray, "target basis"],
) -> tuple[Float[ndarray, "row target"], Float[ndarray, "row target basis"]]:
    """What multiplies each subject's d, and the last parts of their term.

    Args:
        own_passing: By how much the subject's own scatter would raise the covariance of what passes.
        inverse: From `unshrinking`.
        slopes: The regression's, on a curve's coefficients.
    """
    slopes = slopes @ working.between_root
    unshrunk = slopes @ inverse
    effect, covariance, day_mean, day_reliability = expectations.posterior
    subjects, size = effect.shape
    reliability, to_day_units = np.eye(size) - covariance, working.to_day_units

    # What each day says of the subject's random effect, beyond the estimate, and how much it can say.
    evidence, side_by_side = day_mean @ to_day_units, day_reliability.reshape(subjects, size, -1)
    passed_on = (to_day_units @ covariance @ to_day_units.T @ side_by_side).reshape(subjects, -1, size)
    expected = np.einsum("skdl->skl", day_reliability) - passed_on.mT @ day_reliability.reshape(passed_on.shape)

    # The scatter of that evidence about its mean, less its expectation.
    days = over_rows((expectations.epochs.sum(axis=2) > 0).sum(axis=1), owners).clip(1)[:, None, None]
    scatter = over_rows(evidence.mT @ evidence - to_day_units.T @ expected @ to_day_units, owners)
    scatter -= (effect[:, :, None] * effect[:, None] - reliability) / days
    noise = unshrunk @ covariance @ scatter @ covariance * (days / np.maximum(days - 1, 1))

    missed, variance = unshrunk - slopes @ habits.gain, reliability + reliability @ habits.excess @ reliability
    offset = (missed @ variance + noise + slopes @ own_passing @ reliability) @ habits.gain.mT
    return np.einsum("rk,rtk->rt", effect, missed), offset @ working.between_root.T


def day_errors(
    expectations: Expectations, owners: ndarray | None, habits: Habits, working: WorkingParameters
) -> Float[ndarray, "row day basis"]:
    """Each day's share of the noise in a subject's coefficients, less the mean share of that subject's days."""
    effect, covariance, day_mean, _ = expectations.posterior
    seen = (expectations.epochs.sum(axis=2) > 0)[..., None]
    evidence = day_mean @ working.to_day_units - (effect / over_rows(seen.sum(axis=1), owners).clip(1))[:, None]
    return seen * evidence @ covariance @ habits.gain.mT @ working.between_root.T
