"""What the pooled method is given, and what it estimates."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Real
from numpy import ndarray

from bezime.kernels.zero_inflation import CURVE_CAP, CURVE_FLOOR


class Bins(NamedTuple):
    """Bins lie inside segments, each of which has as many: some may only pad it."""

    totals: Float[Array, "subject day bin"]
    epochs: Real[Array, "subject day bin"]
    """Those that are surely valid."""
    zeros: Real[Array, "subject day segment part"] | None
    """Those that may be structural. None if every zero is taken at its word."""


class State(NamedTuple):
    """Each subject's estimates."""

    coefficients: Float[Array, "subject basis"]
    zero_inflation: Float[Array, "subject segment"] | None


class Variation(NamedTuple):
    """The parameters of the model in `two_level`."""

    mean: Float[ndarray, " basis"]
    slopes: Float[ndarray, "covariate basis"]
    """Of the mean curve on the covariates, which are centred and standardised."""
    between: Float[ndarray, "basis basis"]
    within: Float[ndarray, "basis basis"]
    """A square root of each covariance: the matrix times its transpose."""
    noise: Float[ndarray, " bin"]
    """The variance of an epoch."""
    flat: Float[ndarray, " basis"]
    scale: Float[ndarray, ""]
    """The level curve at the mean of all the bins, and their variance. These settle hours that nobody observed."""

    def prior_mean(self, covariates: ndarray) -> ndarray:
        """The coefficients that are expected of each subject before any of their days is seen."""
        return self.mean + covariates @ self.slopes


class Population(NamedTuple):
    """The cohort's parameters."""

    variation: Variation
    shares: Float[ndarray, " bin"]
    """Of the cohort's epochs."""
    bouts: Bool[ndarray, ""]
    """Whether every zero is taken for structural."""
    amounts: Bool[ndarray, ""]
    """Whether the measure is never negative. If so, neither are the curves, and their noise grows with their level."""


class Model(NamedTuple):
    """The cohort's parameters in the form that the E step uses, worked out once for all blocks of subjects."""

    basis: Float[Array, "bin basis"]
    noise: Float[Array, " bin"]
    between: Float[Array, "basis basis"]
    functions: Float[Array, "bin basis"]
    """What a day's departure v adds to each bin's mean."""
    products: Float[Array, "pair bin"]
    """Of each pair of those functions, over the noise: what one epoch adds to the precision of v."""
    to_day_units: Float[Array, "basis basis"]
    """From a subject's departure u to the v that would move the curve as far."""
    rate_per_mean: Float[Array, ""]
    least_rate: Float[Array, ""]
    """See `zero_rates`."""
    bouts: Bool[Array, ""]

    def zero_rates(self, coefficients: Array | ndarray) -> Array | ndarray:
        """Subjects × bins, in NumPy or in JAX: minus the logarithm of a valid epoch's chance of zero."""
        return (coefficients @ self.basis.T * self.rate_per_mean).clip(self.least_rate, CURVE_CAP)


def make_model(population: Population, basis: Float[ndarray, "bin basis"]) -> Model:
    variation, shares = population.variation, population.shares
    functions = basis @ variation.within
    products = (functions[:, :, None] * functions[:, None, :]).reshape(len(basis), -1).T / variation.noise
    # The chance of zero is the negative binomial's, or at least the Poisson's.
    level = shares @ basis @ variation.mean
    excess = max(shares @ variation.noise / level - 1, 1e-9) if level else 1e-9
    return Model(
        basis,
        variation.noise,
        variation.between,
        functions,
        np.ascontiguousarray(products),
        np.linalg.solve(variation.within, variation.between),
        rate_per_mean=np.asarray(np.log1p(excess) / excess),
        least_rate=np.where(population.bouts, CURVE_CAP, CURVE_FLOOR),
        bouts=np.asarray(population.bouts),
    )
