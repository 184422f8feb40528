"""The prior's preference for quantiles that are in order for the whole cohort.

The likelihood cannot tell a scale from its negative. So without this, a small study has a second mode, in which the
scales vary wildly and many subjects' quantiles are upside down. It does not grow with the cohort, so data outweigh it.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.bayes.density.likelihood import Cohort, Parameters, subjects_parts

# Each 1% of the subjects' scales that is negative makes the parameters e times less likely.
_STRENGTH = 100
# The penalty sets in gradually, over this share of the usual scale, so that the prior is smooth even for a subject
# whose curve is known exactly.
_EDGE = 0.1


def log_order(cohort: Cohort, weights: Float[Array, " subject"], parameters: Parameters) -> Float[Array, ""]:
    parts = subjects_parts(cohort, parameters)
    scores = parts.means[1:] * jax.lax.rsqrt(parts.variances[1:] + _EDGE**2)
    # The logistic function of 1.7 z is within 0.01 of Φ(z), and much quicker.
    chances_negative = jax.nn.sigmoid(-1.7 * scores).mean(axis=0)
    return -_STRENGTH * jnp.average(chances_negative, weights=weights)
