"""What the pooled method is given, and what it estimates."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float, Real

from bezime.kernels.pooled.two_level import Variation


class Bins(NamedTuple):
    """Bins lie inside segments, each of which has as many: some may only pad it."""

    totals: Float[Array, "subject day bin"]
    epochs: Real[Array, "subject day bin"]
    """Those that are surely valid."""
    zeros: Real[Array, "subject day segment part"] | None
    """Those that may be structural. None if every zero is taken at its word."""
    covariates: Float[Array, "subject covariate"]
    """Centred and standardised. Columns of zeros may pad them."""


class Population(NamedTuple):
    """The cohort's parameters."""

    variation: Variation
    shares: Float[Array, " bin"]
    """Of the cohort's epochs."""
    bouts: Bool[Array, ""]
    """Whether every zero is taken for structural."""
    amounts: Bool[Array, ""]
    """Whether the measure is never negative. If so, neither are the curves, and their noise grows with their level."""


class State(NamedTuple):
    """Each subject's estimates."""

    coefficients: Float[Array, "subject basis"]
    zero_inflation: Float[Array, "subject segment"] | None
