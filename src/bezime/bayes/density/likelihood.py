"""Each subject's log-likelihood, with their curve integrated out. Plain JAX, without NumPyro.

A subject at the normal score u has the outcome

    median + lower scale × lower arm(u) + upper scale × upper arm(u),

where the median and the two scales, the three *parts*, are each linear in the covariates and the true curve. So is
every quantile, and none cross while the scales are positive. Given the counts the curve is normal, and so are the
parts. Within a narrow component of u the outcome is then nearly normal too, so its density is a mixture of normal ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bezime.bayes.density.shape import COMPONENT_WEIGHTS, COMPONENTS, SCORES, WAVES, integrals

# The share of outcomes that come from a Cauchy distribution, so that a wild one cannot decide the rest.
WILD = 1e-4
_FIRST, _SECOND = np.triu_indices(3)
_TWICE = np.where(_FIRST == _SECOND, 1.0, 2.0)
_OF_SCALES = _FIRST > 0


class Predictors(NamedTuple):
    """What is known of the subjects before their outcomes. They are on the last axis, along which XLA vectorises."""

    columns: Float[Array, "column subject"]
    covariances: Float[Array, "pair subject"]
    """The upper triangle of each subject's covariance, given the counts, of the standardised spline coefficients."""
    to_latent: Float[Array, "basis column"]


class Outcomes(NamedTuple):
    values: Float[Array, " subject"]
    blur: Float[Array, " subject"]
    """The variance of the interval that a tied value stands for. Without it a tie's density could be infinite."""
    wild: Float[Array, " subject"]
    """The weighted density of each as a wild one. It also keeps the mixture's sum from underflowing."""


class DensityParameters(NamedTuple):
    parts: Float[Array, "3 column"]
    """The coordinates of the median, the lower scale and the upper scale."""
    shape: Float[Array, " wave"]
    roughness: Float[Array, " 2"]
    """Of β at the median, and of its differences between quantiles."""


class Parts(NamedTuple):
    """Each subject's median and scales, given the counts."""

    means: Float[Array, "3 subject"]
    covariances: Float[Array, "6 subject"]
    """The upper triangle."""

    @property
    def variances(self) -> Float[Array, "3 subject"]:
        return self.covariances[_FIRST == _SECOND]


class NormalMixture(NamedTuple):
    means: Float[Array, "component subject"]
    variances: Float[Array, "component subject"]
    heights: Float[Array, "component 3"]
    """By how much each of the parts raises each component's mean."""


def subjects_parts(cohort: Predictors, parameters: DensityParameters) -> Parts:
    slopes = parameters.parts @ cohort.to_latent.T
    rows, columns = np.triu_indices(slopes.shape[1])
    products = slopes[_FIRST, :, None] * slopes[_SECOND, None, :]
    forms = (products + products.mT)[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)
    return Parts(parameters.parts @ cohort.columns, forms @ cohort.covariances)


def heights_at_scores(shape: Float[Array, " wave"]) -> Float[Array, "3 score"]:
    """What multiplies each of the parts, at each of `SCORES`."""
    return jnp.concatenate([jnp.ones((1, len(SCORES))), integrals(SCORES) @ jnp.exp(WAVES @ shape)])


def pairs(rows: Float[Array, "3 any"]) -> Float[Array, "6 any"]:
    """The products by which an upper triangle of covariances gives the variance of a weighted sum of the parts."""
    return _TWICE[:, None] * rows[_FIRST] * rows[_SECOND]


def mixture(cohort: Predictors, parameters: DensityParameters) -> NormalMixture:
    """The exact mean and variance of each subject's outcome within each component."""
    parts, at_scores = subjects_parts(cohort, parameters), heights_at_scores(parameters.shape)
    heights, squares = COMPONENTS @ at_scores.T, COMPONENTS @ pairs(at_scores).T
    within = (squares - pairs(heights.T).T)[:, _OF_SCALES]
    _, lower, upper = parts.means
    of_scales = jnp.stack([lower * lower, lower * upper, upper * upper])
    variances = jnp.hstack([squares, within]) @ jnp.vstack([parts.covariances, of_scales])
    return NormalMixture(heights @ parts.means, variances, heights)


def component_densities(outcomes: Outcomes, found: NormalMixture) -> Float[Array, "component subject"]:
    """The outcome's density under each component, weighted by that component's share."""
    densities = _normal_density(outcomes.values - found.means, found.variances + outcomes.blur)
    return (1 - WILD) * COMPONENT_WEIGHTS[:, None] * densities


def log_likelihoods(cohort: Predictors, outcomes: Outcomes, parameters: DensityParameters) -> Float[Array, " subject"]:
    return jnp.log(component_densities(outcomes, mixture(cohort, parameters)).sum(axis=0) + outcomes.wild)


@jax.custom_jvp
def _normal_density(residuals: Array, variances: Array) -> Array:
    inverse = jax.lax.rsqrt(variances)
    return inverse * jnp.exp(-((residuals * inverse) ** 2) / 2) / np.sqrt(2 * np.pi)


@_normal_density.defjvp
def _normal_density_slopes(values: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """By hand, as this is most of the sampler's work and JAX's own has another division."""
    (residuals, variances), (of_residuals, of_variances) = values, changes
    density, precision = _normal_density(residuals, variances), jax.lax.rsqrt(variances) ** 2
    pull = residuals * precision
    return density, density * (pull**2 - precision) / 2 * of_variances - density * pull * of_residuals
