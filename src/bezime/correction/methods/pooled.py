"""Pooled: a rich basis, shrunk by the covariances of subjects' and of days' curves as the cohort shows them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bezime.correction.day_scores import by_segment, gram
from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.data.bases import RICH_BASIS
from bezime.data.segments import bin_frame
from bezime.errors import counted
from bezime.kernels.day_summaries import summarise_bins
from bezime.kernels.pooled import em
from bezime.kernels.pooled.prediction import fine_variance, predict
from bezime.kernels.pooled.start import initial_population, initial_state
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import Variation
from bezime.kernels.pooled.zeros import zero_rates

_BINS_PER_FUNCTION = 4
# A replicate lies far from the fit, beside the tolerance, so it need not be located as finely.
_REPLICATE_SLACK = 10


class Binned(NamedTuple):
    bins: Bins
    basis: Float[Array, "bin basis"]
    """Each function's mean over each bin."""
    gram: Float[Array, "basis basis"]
    constant: Float[Array, " basis"]


class Uncertainty(NamedTuple):
    covariance: Float[Array, "subject basis basis"]
    """Of each subject's coefficients, given the cohort's parameters."""
    fine_variance: Float[Array, ""]
    """See `kernels.pooled.prediction.fine_variance`."""
    chance_of_zero: Float[Array, "subject bin"]
    """For a valid epoch."""


class Pooled(Method):
    uses_basis = True
    zero_inflated = True
    learns_smoothness = True
    # One replicate already fills the processor's cache.
    batch_subjects = 1

    @property
    def needs_counts(self) -> bool:
        return self.family == "poisson"

    def frame(self, bases: Sequence[np.ndarray], edges: np.ndarray) -> np.ndarray:
        return bin_frame(_BINS_PER_FUNCTION * max(RICH_BASIS, *(basis.shape[1] for basis in bases)), edges)

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return summarise_bins(values, layout.slots, layout.frame)

    def prepare(self, summaries: Arrays, layout: Layout) -> Binned:
        totals, zeros, others = (summaries[name] for name in ("totals", "zeros", "others"))
        flat = (*totals.shape[:2], -1)
        if self.zero_inflated:
            # A segment that is never positive says nothing about the curve, so it is a gap on every day.
            bins = Bins(totals.reshape(flat), others.reshape(flat), zeros * others.any(axis=(1, 3), keepdims=True))
        else:
            bins = Bins(totals.reshape(flat), (zeros + others).reshape(flat), None)
        means = layout.frame.mT @ by_segment(layout.basis, layout.slots) / layout.frame.sum(axis=1).clip(1)[..., None]
        products = gram(layout.basis)
        return Binned(
            bins, means.reshape(-1, len(products)), products, np.linalg.solve(products, layout.basis.mean(axis=0))
        )

    def estimate(self, prepared: Binned, layout: Layout, multiplicity: Array) -> StageOne:
        bins, basis, products, constant = prepared
        population = initial_population(bins, constant, multiplicity, self.needs_counts)
        _, population, converged, rounds = em.solve(
            bins, basis, multiplicity, initial_state(bins, population), population, layout.tol, self.max_iter
        )
        state, covariance, settled = predict(bins, basis, population, layout.tol, self.max_iter)
        unknown = jnp.diag(products @ jnp.tensordot(multiplicity / multiplicity.sum(), covariance, 1) @ products)
        reliability = 1 - unknown / ((products @ population.variation.between) ** 2).sum(axis=1)
        return StageOne(
            _subjects(bins, state),
            _arrays_of(population),
            jnp.maximum(reliability, 0),
            converged & (settled | (multiplicity == 0)).all(),
            rounds,
        )

    def re_estimate(self, prepared: Binned, layout: Layout, multiplicity: Array, fitted: StageOne) -> StageOne:
        bins, basis, *_ = prepared
        state, population = _state_of(fitted.subjects), _population_of(fitted.population)
        state, _, converged, rounds = em.solve(
            bins, basis, multiplicity, state, population, _REPLICATE_SLACK * layout.tol, self.max_iter
        )
        return fitted._replace(subjects=_subjects(bins, state), converged=converged, iterations=rounds)

    def predict(self, prepared: Binned, layout: Layout, population: Arrays) -> Subjects:
        state, *_ = predict(prepared.bins, prepared.basis, _population_of(population), layout.tol, self.max_iter)
        return _subjects(prepared.bins, state)

    def uncertainty(self, prepared: Binned, layout: Layout, population: Arrays) -> Uncertainty:
        given = prepared.bins, prepared.basis, _population_of(population)
        state, covariance, _ = predict(*given, layout.tol, self.max_iter)
        chance = jnp.exp(-zero_rates(*given[1:], state.coefficients))
        return Uncertainty(covariance, fine_variance(*given, state, covariance), chance)

    def expansion(self, layout: Layout) -> np.ndarray:
        return layout.basis

    def non_convergence(self, result: StageOne) -> str:
        return (
            f"in {counted(int(result.iterations), 'round')}; these are its last estimates. "
            "Remove faulty monitors with a cap, use a window of waking hours, or raise max_iter."
        )

    def expects_valid_zeros(self, dispersion: float, result: StageOne) -> bool:
        return not result.population["bouts"]


class PooledValid(Pooled):
    """The same, with every zero taken at its word."""

    zero_inflated = False


def _arrays_of(population: Population) -> Arrays:
    variation = population.variation
    return {
        "mean": variation.mean,
        "between": variation.between,
        "within": variation.within,
        "noise": variation.noise,
        "flat": variation.flat,
        "scale": variation.scale,
        "shares": population.shares,
        "bouts": population.bouts,
    }


def _population_of(arrays: Arrays) -> Population:
    variation = Variation(*(arrays[name] for name in ("mean", "between", "within", "noise", "flat", "scale")))
    return Population(variation, arrays["shares"], arrays["bouts"])


def _state_of(subjects: Subjects) -> State:
    inflation = subjects.zero_inflation
    return State(subjects.coordinates, None if inflation is None else jnp.nan_to_num(inflation))


def _subjects(bins: Bins, state: State) -> Subjects:
    if bins.zeros is None:
        return Subjects(state.coefficients)
    informative = bins.epochs.reshape(bins.zeros.shape).any(axis=(1, 3))
    return Subjects(state.coefficients, jnp.where(informative, state.zero_inflation, jnp.nan))
