"""Curves as a cohort mean, plus a subject's departure, plus a day's, each with a full covariance.

Every day comes as a Gaussian likelihood for its coefficients in natural form, which needs no special case for a day
that was barely or never observed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.blocks import map_blocks
from bezime.kernels.linear import eigh, solve, solve_each

# Subjects are taken to differ, in any direction, by at least this share of the noise's variance. Maximum likelihood
# often says zero, and would then ignore what the data do show of such a direction.
LEAST_SIGNAL = 0.1
_TOL = 1e-3


class Evidence(NamedTuple):
    """The log-likelihood `linear @ x - x @ precision @ x / 2`."""

    precision: Float[Array, "*batch basis basis"]
    linear: Float[Array, "*batch basis"]


class TwoLevelFit(NamedTuple):
    mean: Float[Array, " basis"]
    between: Float[Array, "basis basis"]
    within: Float[Array, "basis basis"]
    converged: Bool[Array, ""]
    rounds: Int[Array, ""]


def blur(evidence: Evidence, covariance: Float[Array, "basis basis"]) -> Evidence:
    """From the evidence on x + e, where e is normal with this covariance, the evidence on x."""
    size = len(covariance)
    precision, linear = evidence.precision.reshape(-1, size, size), evidence.linear.reshape(-1, size, 1)
    root = _power(covariance, 0.5)
    half = precision @ root
    both = jnp.concatenate([precision, linear], axis=2)
    blurred = both - half @ map_blocks(solve_each, jnp.eye(size) + root @ half, root @ both)
    return Evidence(
        blurred[..., :-1].reshape(evidence.precision.shape), blurred[..., -1].reshape(evidence.linear.shape)
    )


def subject_evidence(days: Evidence, within: Float[Array, "basis basis"]) -> Evidence:
    return Evidence(*(part.sum(axis=1) for part in blur(days, within)))


def fit_two_level(days: Evidence, multiplicity: Float[Array, " subject"], max_iter: int) -> TwoLevelFit:
    """Maximum likelihood by Fisher scoring. EM would take thousands of rounds where a variance is near zero."""
    shares = multiplicity / multiplicity.sum()
    size = days.linear.shape[2]

    def one_round(last: TwoLevelFit) -> TwoLevelFit:
        daily = blur(days, last.within)
        subjects = Evidence(*(part.sum(axis=1) for part in daily))
        marginal = blur(subjects, last.between)
        mean = solve(_firm(jnp.tensordot(shares, marginal.precision, 1)), shares @ marginal.linear)
        scores = marginal.linear - marginal.precision @ mean
        floor = LEAST_SIGNAL * _power(_firm(jnp.tensordot(shares, subjects.precision, 1)), -1.0)
        between, moved = _score_step(last.between, floor, scores, marginal.precision, marginal.precision, shares)

        curves = mean + scores @ last.between
        uncertainty = last.between - last.between @ marginal.precision @ last.between
        day_scores = daily.linear - jnp.einsum("sdkl,sl->sdk", daily.precision, curves)
        expected = daily.precision - daily.precision @ uncertainty[:, None] @ daily.precision
        day_scores, expected, precision = (
            part.reshape(-1, *part.shape[2:]) for part in (day_scores, expected, daily.precision)
        )
        within, shifted = _score_step(
            last.within, 0 * floor, day_scores, expected, precision, shares.repeat(days.linear.shape[1])
        )
        # Until the subjects' covariance has a value, all their differences would be put down to days.
        within = jnp.where(last.rounds == 0, last.within, within)
        # Full steps can circle the optimum when a covariance is singular there.
        step = jnp.minimum(1.0, 10 / (1 + last.rounds))
        return TwoLevelFit(
            mean,
            last.between + step * (between - last.between),
            last.within + step * (within - last.within),
            (last.rounds > 0) & (jnp.maximum(moved, shifted) < _TOL),
            last.rounds + 1,
        )

    zero = jnp.zeros((size, size))
    first = TwoLevelFit(zero[0], zero, zero, jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda last: ~last.converged & (last.rounds < max_iter), one_round, first)


def _score_step(
    covariance: Array, floor: Array, scores: Array, expected: Array, precision: Array, shares: Array
) -> tuple[Float[Array, "basis basis"], Float[Array, ""]]:
    """Move a covariance until the scores' spread is as `expected`, staying above `floor`. Also how far it moved."""
    size = len(covariance)
    typical = _firm(jnp.tensordot(shares, precision, 1))
    root, inverse = _power(typical, 0.5), _power(typical, -0.5)
    gradient = inverse @ ((scores.T * shares) @ scores - jnp.tensordot(shares, expected, 1)) @ inverse
    flat = (inverse @ precision @ inverse).reshape(len(shares), -1)
    information = ((flat.T * shares) @ flat).reshape(size, size, size, size).swapaxes(1, 2).reshape(size**2, -1)
    step = solve(_firm(information), gradient.ravel()).reshape(size, size)
    updated = floor + inverse @ _power(root @ (covariance - floor) @ root + step, 1.0) @ inverse
    return updated, jnp.abs(root @ (updated - covariance) @ root).max()


def _power(matrix: Float[Array, "size size"], exponent: float) -> Float[Array, "size size"]:
    """Of the nearest positive semi-definite matrix."""
    values, vectors = eigh(matrix)
    return (vectors * jnp.maximum(values, 0) ** exponent) @ vectors.T


def _firm(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """Invertible even if some hours were never observed."""
    return matrix + 1e-6 * jnp.diag(matrix).mean() * jnp.eye(len(matrix))
