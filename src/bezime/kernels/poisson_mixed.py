"""Poisson mixed models with a random intercept and optional zero-inflation, one for each time, all at once.

The likelihood is Laplace's approximation, as in lme4's `glmer` and in glmmTMB. It is maximised by projected Newton
steps in the variance and the zero-inflation themselves, not their logarithms, since either is often exactly zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from bezime.kernels.arithmetic import divide
from bezime.kernels.linear import solve_each
from bezime.kernels.zero_inflation import CEILING

# Under zero-inflation a subject with only zeros can have two modes. Where one vanishes its curvature does too, and
# Laplace's approximation becomes infinite; the floor keeps the search from running into such a pole.
_FLATTEST = 0.25
_MOST_MODE_STEPS = 60


class PoissonTotals(NamedTuple):
    total: Float[Array, "subject time"]
    days: Float[Array, "subject time"]
    """The days that are certainly Poisson: all observed days, or under zero-inflation the positive ones."""
    zeros: Float[Array, "subject time"] | None
    """The days whose zero may be structural. None without zero-inflation."""


class MixedFit(NamedTuple):
    parameters: Float[Array, "parameter time"]
    """The intercept, the random intercept's variance and, if modelled, the zero-inflation."""
    converged: Bool[Array, " time"]
    steps: Int[Array, ""]


class _Search(NamedTuple):
    parameters: Float[Array, "parameter time"]
    likelihood: Float[Array, " time"]
    step: Float[Array, "parameter time"]
    converged: Bool[Array, " time"]
    steps: Int[Array, ""]


def modes(counts: PoissonTotals, parameters: Float[Array, "parameter time"]) -> Float[Array, "subject time"]:
    """Each subject's most probable log mean. Always from the same start, so that the same mode is found."""
    intercept, variance = parameters[:2]

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        level, _, steps = state
        first, second, *_ = _slopes(counts, level, parameters[-1])
        change = jnp.clip((intercept + variance * first - level) / jnp.maximum(1 - variance * second, _FLATTEST), -2, 1)
        return level + change, jnp.abs(change).max(), steps + 1

    pull = variance * counts.total
    start = (intercept + pull * _own_level(counts)) / (1 + pull)
    first = (start, jnp.array(jnp.inf), jnp.array(0))
    return jax.lax.while_loop(lambda state: (state[1] > 1e-6) & (state[2] < _MOST_MODE_STEPS), step, first)[0]


def fit_mixed(
    counts: PoissonTotals, multiplicity: Float[Array, " subject"], max_iter: int, near: MixedFit | None = None
) -> MixedFit:
    """A time without a positive count is not searched, and keeps an intercept of zero.

    Given a fit that is `near`, the search starts from it, and leaves the times at which that did not converge.
    """
    start = _moments(counts, multiplicity) if near is None else near.parameters
    held = False if near is None else ~near.converged

    def step(search: _Search) -> _Search:
        trial = search.parameters + search.step
        trial = trial.at[1:].max(0.0).at[2:].min(CEILING)
        likelihood, gradient, hessian = _derivatives(counts, trial, multiplicity)
        direction = _ascent(trial, gradient, hessian)
        better = ~search.converged & (likelihood >= search.likelihood - 1e-9) & jnp.isfinite(direction).all(axis=0)
        # Far from the optimum, no step may take the intercept, variance or zero-inflation further than this.
        limits = jnp.stack([2 + 0.1 * jnp.abs(trial[0]), 1 + 2 * trial[1], 0.3 + 0 * trial[0]])[: len(trial)]
        shortened = direction / jnp.maximum((jnp.abs(direction) / limits).max(axis=0), 1)
        return _Search(
            jnp.where(better, trial, search.parameters),
            jnp.where(better, likelihood, search.likelihood),
            jnp.where(better, shortened, search.step / 3),
            search.converged | better & ((gradient * direction).sum(axis=0) < 1e-8),
            search.steps + 1,
        )

    def searching(search: _Search) -> Array:
        stuck = (search.steps > 0) & (jnp.abs(search.step).max(axis=0) < 1e-7)
        return ~(search.converged | stuck).all() & (search.steps < max_iter)

    first = _Search(start, start[0] - jnp.inf, 0 * start, (multiplicity @ counts.total == 0) | held, jnp.array(0))
    last = jax.lax.while_loop(searching, step, first)
    return MixedFit(last.parameters, last.converged & ~jnp.asarray(held), last.steps)


def _own_level(counts: PoissonTotals) -> Float[Array, "subject time"]:
    return jnp.log(divide(counts.total + (counts.total == 0), counts.days, 1.0))


def _moments(counts: PoissonTotals, multiplicity: Array) -> Float[Array, "parameter time"]:
    days, total = multiplicity @ counts.days, multiplicity @ counts.total
    mean = jnp.where(total > 0, divide(total, days), 1.0)
    excess = multiplicity @ (counts.total - counts.days * mean) ** 2 - total
    variance = jnp.log1p(jnp.maximum(divide(excess, mean**2 * (multiplicity @ counts.days**2)), 0.01))
    start = [jnp.where(total > 0, jnp.log(mean) - variance / 2, 0.0), variance]
    if counts.zeros is not None:
        zeros = multiplicity @ counts.zeros
        by_chance = jnp.exp(-mean * jnp.exp(-variance))
        start.append(jnp.clip(divide(zeros, zeros + days) - by_chance * divide(days, zeros + days), 0.005, 0.999))
    return jnp.stack(start)


def _slopes(counts: PoissonTotals, level: Array, inflation: Array) -> tuple[Array, ...]:
    """A subject's log-likelihood: its first three derivatives in the log mean, then in the zero-inflation those of
    itself and of the first two."""
    mean = jnp.exp(level)
    certain = counts.days * mean
    if counts.zeros is None:
        return counts.total - certain, -certain, -certain
    by_chance = jnp.exp(-jnp.minimum(mean, 100))
    inverse = 1 / (inflation + (1 - inflation) * by_chance)
    structural = inflation * inverse
    # The doubtful zeros' share of the expected count, and its rate of change with the log mean.
    doubtful, rate = counts.zeros * mean * (1 - structural), 1 - mean * structural
    moved = counts.zeros * mean * by_chance * inverse**2
    return (
        counts.total - certain - doubtful,
        -certain - doubtful * rate,
        -certain - doubtful * (rate**2 - mean * structural * (1 + mean * (1 - structural))),
        counts.zeros * (1 - by_chance) * inverse - counts.days / (1 - inflation),
        moved,
        moved * (1 + mean * (1 - 2 * structural)),
    )


def _derivatives(counts: PoissonTotals, parameters: Array, multiplicity: Array) -> tuple[Array, Array, Array]:
    """The approximate log-likelihood at each time, with its gradient and Hessian."""

    def gradients(parameters: Array, level: Array) -> tuple[list[Array], list[Array]]:
        """The gradients of the likelihood and of the mode, by the implicit function theorem."""
        variance = parameters[1]
        first, second, third, *in_inflation = _slopes(counts, level, parameters[-1])
        inverse = 1 / jnp.maximum(1 - variance * second, _FLATTEST)
        half = jnp.where(inverse < 1 / _FLATTEST, inverse / 2, 0.0)
        direct, shifts = [first, first**2 / 2 + half * second], [inverse, first * inverse]
        if in_inflation:
            direct.append(in_inflation[0] + half * variance * in_inflation[2])
            shifts.append(variance * in_inflation[1] * inverse)
        return [part + half * variance * third * shift for part, shift in zip(direct, shifts, strict=True)], shifts

    level, size = modes(counts, parameters), len(parameters)
    parts, shifts = gradients(parameters, level)
    upper: dict[tuple[int, int], Array] = {}
    for row in range(size):
        along = jnp.zeros_like(parameters).at[row].set(1.0), shifts[row]
        changes = jax.jvp(lambda *at: gradients(*at)[0], (parameters, level), along)[1]
        upper |= {(row, column): multiplicity @ changes[column] for column in range(row, size)}
    hessian = jnp.array([[upper[min(row, column), max(row, column)] for column in range(size)] for row in range(size)])

    variance, inflation, mean = parameters[1], parameters[-1], jnp.exp(level)
    second = _slopes(counts, level, inflation)[1]
    # Relative to a perfect fit, or rounding would hide the last gains.
    terms = counts.total * (level - _own_level(counts) + 1) - counts.days * mean
    terms -= (
        divide((level - parameters[0]) ** 2, 2 * variance) + jnp.log(jnp.maximum(1 - variance * second, _FLATTEST)) / 2
    )
    if counts.zeros is not None:
        terms += counts.zeros * jnp.log(inflation + (1 - inflation) * jnp.exp(-jnp.minimum(mean, 100)))
        terms += counts.days * jnp.log1p(-inflation)
    return multiplicity @ terms, jnp.stack([multiplicity @ part for part in parts]), hessian


def _ascent(parameters: Array, gradient: Array, hessian: Array) -> Float[Array, "parameter time"]:
    """Newton's direction in the parameters that no bound holds, damped where the surface is not concave."""
    size = len(parameters)
    free = (jnp.arange(size)[:, None] == 0) | (parameters > 0) | (gradient > 0)
    scale = free / jnp.sqrt(jnp.abs(jnp.diagonal(hessian).T) + 1e-12)
    identity = jnp.eye(size)[..., None]
    curvature = -hessian * scale * scale[:, None] + identity * ~free
    dampings = jnp.array([1e-10, 1e-2, 0.1, 0.5, 2.0, 10.0, 1e3])
    damped = curvature + dampings[:, None, None, None] * identity
    least = dampings[_is_positive_definite(jnp.moveaxis(damped, 0, 2)).argmax(axis=0)]
    system = jnp.moveaxis(curvature + least * identity, 2, 0)
    return scale * solve_each(system, (scale * gradient).T[..., None])[..., 0].T


def _is_positive_definite(matrices: Float[Array, "size size *batch"]) -> Bool[Array, "*batch"]:
    pivot = matrices[0, 0]
    if len(matrices) == 1:
        return pivot > 0
    return (pivot > 0) & _is_positive_definite(matrices[1:, 1:] - matrices[1:, :1] * matrices[:1, 1:] / pivot)
