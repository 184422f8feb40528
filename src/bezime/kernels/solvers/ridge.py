"""Penalised least squares, with the penalty's strength chosen from the data.

With a normal prior on β the regression is a linear mixed model, whose restricted likelihood says how smooth β is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.linear import eigh
from bezime.kernels.solvers.whitening import Whitened


class Spectrum(NamedTuple):
    """The problem in Demmler and Reinsch's coordinates, where the Gram matrix and the penalty are both diagonal.

    There each strength of the penalty costs only a sum, so a whole grid of them is tried.
    """

    design: Float[Array, "row column"]
    shares: Float[Array, " row"]
    rotation: Float[Array, "column column"]
    """From these coefficients to the whitened ones."""
    sizes: Float[Array, " column"]
    stiffness: Float[Array, " column"]
    """The diagonals of the Gram matrix and of the penalty."""
    log_strengths: Float[Array, " strength"]
    freedom: Float[Array, " strength"]
    """The effective number of coefficients."""
    complexity: Float[Array, " strength"]
    """The log determinant in the restricted likelihood."""
    log_prior: Float[Array, " strength"]
    residual_freedom: Float[Array, ""]


class Ridge(NamedTuple):
    coefficients: Float[Array, " column"]
    """Of the spectrum's design."""
    strength: Float[Array, ""]
    freedom: Float[Array, ""]


def diagonalise(whitened: Whitened, shares: Float[Array, " row"], subjects: Float[Array, ""]) -> Spectrum:
    """`subjects` is their effective number."""
    roughness = whitened.roughness
    absent = jnp.diag(~whitened.design.any(axis=0) & ~roughness.any(axis=0))
    stiffness, rotation = eigh(roughness + 2 * absent)
    stiffness, design = jnp.where(stiffness > 1e-13, stiffness, 0.0), whitened.design @ rotation
    sizes, log_strengths = shares @ design**2, jnp.linspace(-24.0, 24.0, 121)
    penalties = jnp.exp(log_strengths)[:, None] * stiffness
    kept = sizes / (sizes + penalties)
    return Spectrum(
        design,
        shares,
        rotation,
        sizes,
        stiffness,
        log_strengths,
        freedom=kept.sum(axis=1),
        complexity=jnp.log1p(sizes / jnp.where(stiffness > 0, penalties, jnp.inf)).sum(axis=1),
        # Flat in the effective number of coefficients. The likelihood alone often peaks at infinite smoothness.
        log_prior=jnp.log((kept * (1 - kept)).sum(axis=1) + 1e-300),
        residual_freedom=jnp.maximum(subjects - (stiffness == 0).sum(), 1),
    )


def fit_ridge(spectrum: Spectrum, response: Float[Array, " row"], strength: Float[Array, ""] | None) -> Ridge:
    """The fit with this strength, or by default with the posterior mean of the effective number of coefficients."""
    products = (spectrum.shares * response) @ spectrum.design
    if strength is None:
        penalties = jnp.exp(spectrum.log_strengths)[:, None] * spectrum.stiffness
        explained = (products**2 / (spectrum.sizes + penalties)).sum(axis=1)
        squares = jnp.maximum(spectrum.shares @ response**2 - explained, 1e-300)
        log_likelihood = -(spectrum.residual_freedom * jnp.log(squares) + spectrum.complexity) / 2
        freedom = jax.nn.softmax(spectrum.log_prior + log_likelihood) @ spectrum.freedom
        strength = jnp.exp(jnp.interp(-freedom, -spectrum.freedom, spectrum.log_strengths))
    else:
        freedom = jnp.interp(jnp.log(strength), spectrum.log_strengths, spectrum.freedom)
    return Ridge(products / (spectrum.sizes + strength * spectrum.stiffness), strength, freedom)
