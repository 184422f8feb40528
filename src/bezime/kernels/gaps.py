"""Scores for days that were only partly observed.

A gap is filled from the subject's own curve, fitted to all that was observed and shrunk towards the cohort's. This
curve is shrunk evenly. Shrinking each score by its own ratio, as the final BLUP does, makes the subject's system
unsymmetric, and for some patterns of gaps singular.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bezime.kernels.blocks import map_blocks
from bezime.kernels.linear import solve_each, solve_padded

# Too slight to bend the cohort's curve where there are data, but it carries the curve level through hours without.
_STIFFNESS = 1e-6


class Filler(NamedTuple):
    mean: Float[Array, " basis"]
    ratio: Float[Array, ""]


def learn_fill(
    totals: Float[Array, "subject basis"],
    coverage: Float[Array, "subject basis basis"],
    gram: Float[Array, "basis basis"],
    roughness: Float[Array, "basis basis"],
    ratio: Float[Array, ""],
    multiplicity: Float[Array, " subject"],
) -> tuple[Float[Array, "subject basis"], Filler]:
    """Each subject's fill, around the cohort curve at which the residuals add up to zero."""
    solved = _solve(totals, coverage, gram, ratio)
    pooled = gram @ jnp.tensordot(multiplicity, solved, 1) * (1 + ratio) / multiplicity.sum()
    filler = Filler(solve_padded(pooled[:, :-1] + _STIFFNESS * roughness, pooled[:, -1]), ratio)
    return _fill(solved, filler), filler


def fill(
    totals: Float[Array, "subject basis"],
    coverage: Float[Array, "subject basis basis"],
    gram: Float[Array, "basis basis"],
    filler: Filler,
) -> Float[Array, "subject basis"]:
    """`totals` and `coverage` are summed over days; `gram` is that of the functions that the scores weight."""
    return _fill(_solve(totals, coverage, gram, filler.ratio), filler)


def _solve(totals: Array, coverage: Array, gram: Array, ratio: Array) -> Float[Array, "subject basis column"]:
    # Multiplied by the Gram matrix, the system is positive definite.
    both = jnp.einsum("kl,slc->skc", gram, jnp.concatenate([coverage, totals[..., None]], axis=2))
    return map_blocks(solve_each, gram + ratio * both[..., :-1], both)


def _fill(solved: Array, filler: Filler) -> Float[Array, "subject basis"]:
    return filler.mean + filler.ratio * (solved[..., -1] - solved[..., :-1] @ filler.mean)
