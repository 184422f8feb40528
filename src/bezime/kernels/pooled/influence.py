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
"""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.e_step import Expectations
from bezime.kernels.pooled.parameters import WorkingParameters

# Below this a direction is one that nobody observed. Its curves come from the prior, and not from any subject.
_LEAST_RELIABILITY = 0.05


def unshrinking(reliability: Float[ndarray, "basis basis"]) -> Float[ndarray, "basis basis"]:
    """The inverse of the cohort's mean Λ."""
    values, vectors = np.linalg.eigh(reliability)
    return (vectors / np.maximum(values, _LEAST_RELIABILITY)) @ vectors.T


def influence(
    expectations: Expectations,
    working: WorkingParameters,
    inverse: Float[ndarray, "basis basis"],
    slopes: Float[ndarray, "target basis"],
) -> tuple[Float[ndarray, "subject target"], Float[ndarray, "subject target basis"]]:
    """What multiplies each subject's d, and the two last parts of their term.

    `inverse` is from `unshrinking`, and `slopes` are the regression's on a curve's coefficients.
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
    days = np.maximum((expectations.epochs.sum(axis=2) > 0).sum(axis=1), 1)[:, None, None]
    scatter = evidence.mT @ evidence - to_day_units.T @ expected @ to_day_units
    scatter -= (effect[:, :, None] * effect[:, None] - reliability) / days
    noise = unshrunk @ covariance @ scatter @ covariance * (days / np.maximum(days - 1, 1))

    missed = unshrunk - slopes
    return effect @ missed.T, (missed @ reliability + noise) @ working.between_root.T


def day_errors(expectations: Expectations, working: WorkingParameters) -> Float[ndarray, "subject day basis"]:
    """Each day's share of the noise in a subject's coefficients, less the mean share of that subject's days."""
    effect, covariance, day_mean, _ = expectations.posterior
    seen = (expectations.epochs.sum(axis=2) > 0)[..., None]
    evidence = day_mean @ working.to_day_units - effect[:, None] / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return seen * evidence @ covariance @ working.between_root.T
