"""Where the pooled method's EM algorithm starts."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real
from numpy import ndarray

from bezime.kernels.arithmetic import add_up, divide
from bezime.kernels.pooled.state import Population, Variation

# Simulated counts have a dispersion near 1, and real steps near 100. Past this one, movement comes in bouts, and the
# shape of the positive counts says nothing of how many zeros are valid.
BOUTS = 10.0
_PRIOR_PAIRS = 100


class BinSums(NamedTuple):
    """Over subjects and days."""

    epochs: Float[Array, " bin"]
    totals: Float[Array, " bin"]
    squares: Float[Array, " bin"]
    """Of the bins' means, each weighted by its epochs."""
    steps: Float[Array, " pair"]
    """The squared differences of neighbouring bins' means, each scaled to have the noise as its expectation."""
    pairs: Float[Array, " pair"]
    negatives: Float[Array, ""]


def sum_bins(
    totals: Float[Array, "subject day bin"],
    epochs: Real[Array, "subject day bin"],
    multiplicity: Float[Array, " subject"],
) -> BinSums:
    epochs = epochs.astype(float)
    means = divide(totals, epochs)
    # Two neighbouring bins have nearly the same mean, so their squared difference is noise times (1/n₁ + 1/n₂).
    pairs = divide(epochs[..., 1:] * epochs[..., :-1], epochs[..., 1:] + epochs[..., :-1])
    parts = epochs, totals, totals * means, pairs * jnp.diff(means) ** 2, (pairs > 0).astype(float)
    return BinSums._make([*(multiplicity @ add_up(part, axis=1) for part in parts), (totals.min() < 0).astype(float)])


def initial_population(sums: BinSums, constant: Float[ndarray, " basis"], covariates: int, counts: bool) -> Population:
    """A level curve, wide covariances, and the noise that the differences between neighbouring bins suggest.

    `constant` has the coefficients of the curve that is 1 throughout. `counts` is False for a continuous measure.
    """
    epochs = sums.epochs.sum()
    level = sums.totals.sum() / epochs
    scale = max(sums.squares.sum() / epochs - level**2, 0) + 1e-6 * level**2

    squares, number = (np.convolve(by_pair, np.ones(2)) for by_pair in (sums.steps, sums.pairs))
    overall = (squares.sum() / number.sum() if number.any() else scale) + 1e-3 * scale
    # The EM rescales the noise but keeps this shape over the day. The floor stops hours in which the cohort hardly
    # moves from being taken as free of noise.
    noise = np.maximum((squares + _PRIOR_PAIRS * overall) / (number + _PRIOR_PAIRS), 0.02 * overall)

    root, slopes = np.sqrt(scale) * np.eye(len(constant)), np.zeros((covariates, len(constant)))
    variation = Variation(level * constant, slopes, root, root / 3, noise, level * constant, np.asarray(scale))
    bouts = np.asarray(overall > BOUTS * level or not counts)
    return Population(variation, sums.epochs / epochs, bouts, amounts=np.asarray(sums.negatives == 0))


def warm_start(cold: Population, fitted: Population) -> Population:
    """For a reweighted cohort: the fit's estimates of what the rounds improve, and its own `cold` start otherwise."""
    new, old = cold.variation, fitted.variation
    noise = new.noise * np.average(old.noise / new.noise, weights=cold.shares)
    return fitted._replace(variation=old._replace(noise=noise, flat=new.flat, scale=new.scale), shares=cold.shares)
