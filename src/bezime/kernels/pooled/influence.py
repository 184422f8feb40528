"""How each subject moves a regression on the curves, through the cohort's parameters.

Calibration is right when the design's rows d are uncorrelated with what the curves miss, Σ d·(x − x̂)'b = 0, where b
is the regression's slope on a curve x. Fitting the cohort's parameters solves that equation, with each subject's term
estimated from their own days. The terms' spread is therefore stage one's share of the regression's variance.

In units of the subjects' departures u, write û and C for a subject's posterior mean and covariance, Λ = I − C for
their reliability, and a = mean(Λ)⁻¹ b. The subject's term is

    d·û'(a − b)  −  Λ(a − b)  −  (their days' noise in û, less what was expected of it)·a,

of which the last two parts belong to the curve's columns only. It is exact to first order when everyone is observed
alike, and otherwise takes the effect on others to be that on a typical subject.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from bezime.kernels.pooled.expectation import Beliefs
from bezime.kernels.pooled.state import Model

# Below this a direction is one that nobody observed. Its curves come from the prior, and not from any subject.
_LEAST_RELIABILITY = 0.05


class Influence(NamedTuple):
    """A subject's term is their row of the design times `along_row`, less `offset` in the curve's columns."""

    along_row: Float[ndarray, "subject target"]
    offset: Float[ndarray, "subject target basis"]


def unshrinking(reliability: Float[ndarray, "basis basis"]) -> Float[ndarray, "basis basis"]:
    """The inverse of the cohort's mean Λ."""
    values, vectors = np.linalg.eigh(reliability)
    return (vectors / np.maximum(values, _LEAST_RELIABILITY)) @ vectors.T


def influence(
    beliefs: Beliefs, model: Model, inverse: Float[ndarray, "basis basis"], slopes: Float[ndarray, "target basis"]
) -> Influence:
    """`inverse` is from `unshrinking`, and `slopes` are the regression's on a curve's coefficients."""
    slopes = slopes @ model.between
    unshrunk = slopes @ inverse
    departure, covariance, day_mean, day_precision = beliefs.posterior
    subjects, size = departure.shape
    reliability, to_day_units = np.eye(size) - covariance, model.to_day_units

    # What each day says of the subject's departure, beyond the estimate, and how much it can say.
    pulls, side_by_side = day_mean @ to_day_units, day_precision.reshape(subjects, size, -1)
    passed_on = (to_day_units @ covariance @ to_day_units.T @ side_by_side).reshape(subjects, -1, size)
    expected = np.einsum("skdl->skl", day_precision) - passed_on.mT @ day_precision.reshape(passed_on.shape)

    # The scatter of those pulls about their mean, less its expectation.
    days = np.maximum((beliefs.epochs.sum(axis=2) > 0).sum(axis=1), 1)[:, None, None]
    scatter = pulls.mT @ pulls - to_day_units.T @ expected @ to_day_units
    scatter -= (departure[:, :, None] * departure[:, None] - reliability) / days
    noise = unshrunk @ covariance @ scatter @ covariance * (days / np.maximum(days - 1, 1))

    missed = unshrunk - slopes
    return Influence(departure @ missed.T, (missed @ reliability + noise) @ model.between.T)


def day_errors(beliefs: Beliefs, model: Model) -> Float[ndarray, "subject day basis"]:
    """Each day's share of the noise in a subject's coefficients, less the mean share of that subject's days."""
    departure, covariance, day_mean, _ = beliefs.posterior
    seen = (beliefs.epochs.sum(axis=2) > 0)[..., None]
    pulls = day_mean @ model.to_day_units - departure[:, None] / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return seen * pulls @ covariance @ model.between.T
