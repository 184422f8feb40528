"""One quantile's regression. Least squares says roughly where each coordinate's posterior is, and how wide."""

from typing import NamedTuple

import numpy as np

from bezime.bayes.coordinates import Standardised
from bezime.bayes.measurement import Latent
from bezime.bayes.priors import Priors


class Problem(NamedTuple):
    """See `Standardised` for the fields that it has too."""

    outcome: np.ndarray
    weights: np.ndarray
    """With a mean of 1 over the subjects that count."""
    quantile: np.ndarray
    plain: np.ndarray
    bends: np.ndarray
    plain_guess: np.ndarray
    bends_guess: np.ndarray
    bends_size: np.ndarray
    """Each column's mean square. They add up to 1."""
    scale_guess: np.ndarray
    information: np.ndarray
    """A guess at the likelihood's precision for a column of mean square 1."""
    priors: np.ndarray
    to_latent: np.ndarray
    to_axes: np.ndarray
    """`latent.axes` as basis × (subject and axis), in which order no gradient has to transpose it."""
    latent: Latent
    angle_mean: np.ndarray
    angle_spread: np.ndarray


def make_problem(data: Standardised, latent: Latent, quantile: float, priors: Priors) -> Problem:
    outcome, shares, plain, bends, to_latent = data
    sizes, counted = np.maximum(shares @ bends**2, 1e-14), np.count_nonzero(shares)
    plain_guess, bends_guess = (shares * outcome) @ plain, (shares * outcome) @ bends / sizes
    residuals = outcome - plain @ plain_guess - bends @ bends_guess
    shift = np.quantile(residuals, quantile, weights=shares, method="inverted_cdf")
    loss = shares @ ((residuals - shift) * (quantile - (residuals < shift)))
    return Problem(
        outcome,
        shares * counted,
        np.asarray(quantile),
        plain,
        bends,
        plain_guess + shift * shares @ plain,
        bends_guess,
        sizes,
        np.maximum(loss, 1e-9),
        counted / np.maximum(shares @ residuals**2, 1e-18),
        np.array([priors.coefficients, priors.roughness, priors.scale], np.float64),
        to_latent,
        latent.axes.swapaxes(0, 1).reshape(len(latent.root), -1),
        latent,
        *latent.angle_moments,
    )
