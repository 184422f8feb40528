"""Pooled: a rich basis, shrunk by the covariances of subjects' and of days' curves as the cohort shows them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bezime.correction.conditioning import covariates_and_weights
from bezime.correction.day_scores import by_segment, gram
from bezime.correction.method import Arrays, Layout, Method, StageOne, Subjects
from bezime.data.bases import RICH_BASIS
from bezime.data.segments import bin_frame
from bezime.errors import counted
from bezime.kernels.day_summaries import summarise_bins
from bezime.kernels.linear import solve
from bezime.kernels.nonnegative import nearest_nonnegative
from bezime.kernels.pooled import em
from bezime.kernels.pooled.errors import fine_variance, scatter
from bezime.kernels.pooled.influence import Influence, influence
from bezime.kernels.pooled.prediction import predict
from bezime.kernels.pooled.start import initial_population, initial_state
from bezime.kernels.pooled.state import Bins, Population, State
from bezime.kernels.pooled.two_level import Variation
from bezime.kernels.pooled.zeros import valid_epochs, zero_rates

_BINS_PER_FUNCTION = 4
# A replicate lies far from the fit, beside the tolerance, so it need not be located as finely.
_REPLICATE_SLACK = 10


class Binned(NamedTuple):
    bins: Bins
    basis: Float[Array, "bin basis"]
    """Each function's mean over each bin."""
    gram: Float[Array, "basis basis"]
    constant: Float[Array, " basis"]
    weights: Float[Array, " subject"]


class Uncertainty(NamedTuple):
    covariance: Float[Array, "subject basis basis"]
    """Of each subject's coefficients, given the cohort's parameters, for a subject who varies as much as is usual."""
    scatter: Float[Array, " subject"]
    bins: Float[Array, " subject"]
    fine_variance: Float[Array, ""]
    """See `kernels.pooled.errors` for these three."""
    chance_of_zero: Float[Array, "subject bin"]
    """For a valid epoch."""


class Pooled(Method):
    uses_basis = True
    zero_inflated = True
    learns_smoothness = True
    uses_covariates = True
    # One replicate already fills the processor's cache.
    batch_subjects = 1

    @property
    def needs_counts(self) -> bool:
        return self.family == "poisson"

    def frame(self, bases: Sequence[np.ndarray], edges: np.ndarray) -> np.ndarray:
        return bin_frame(_BINS_PER_FUNCTION * max(RICH_BASIS, *(basis.shape[1] for basis in bases)), edges)

    def summarise(self, values: Array, layout: Layout) -> Arrays:
        return summarise_bins(values, layout.slots, layout.frame)

    def days_with_data(self, summaries: Arrays) -> np.ndarray:
        """In NumPy: each subject's number."""
        return np.count_nonzero((summaries["zeros"] | summaries["others"]).any(axis=(2, 3)), axis=1)

    def prepare(self, summaries: Arrays, layout: Layout) -> Binned:
        totals, zeros, others = (summaries[name] for name in ("totals", "zeros", "others"))
        flat, (covariates, weights) = (*totals.shape[:2], -1), covariates_and_weights(summaries, len(totals))
        if self.zero_inflated:
            # A segment that is never positive says nothing about the curve, so it is a gap on every day.
            doubtful = zeros * others.any(axis=(1, 3), keepdims=True)
            bins = Bins(totals.reshape(flat), others.reshape(flat), doubtful, covariates)
        else:
            bins = Bins(totals.reshape(flat), (zeros + others).reshape(flat), None, covariates)
        means = layout.frame.mT @ by_segment(layout.basis, layout.slots) / layout.frame.sum(axis=1).clip(1)[..., None]
        products = gram(layout.basis)
        constant = np.linalg.solve(products, layout.basis.mean(axis=0))
        return Binned(bins, means.reshape(-1, len(products)), products, constant, weights)

    def estimate(self, prepared: Binned, layout: Layout, multiplicity: Array) -> StageOne:
        bins, basis, products, constant, weights = prepared
        counted = multiplicity * weights
        population = initial_population(bins, constant, counted, self.needs_counts)
        _, population, converged, rounds = em.solve(
            bins, basis, counted, initial_state(bins, population), population, layout.tol, self.max_iter
        )
        state, covariance, settled = predict(bins, basis, population, layout.tol, self.max_iter)
        unknown = jnp.diag(products @ jnp.tensordot(counted / counted.sum(), covariance, 1) @ products)
        reliability = 1 - unknown / ((products @ population.variation.between) ** 2).sum(axis=1)
        return StageOne(
            _subjects(prepared, layout, population, state),
            _arrays_of(population),
            jnp.maximum(reliability, 0),
            converged & (settled | (counted == 0)).all(),
            rounds,
        )

    def re_estimate(self, prepared: Binned, layout: Layout, multiplicity: Array, fitted: StageOne) -> StageOne:
        state, population = _state_of(fitted.subjects), _population_of(fitted.population, prepared)
        counted, tol = multiplicity * prepared.weights, _REPLICATE_SLACK * layout.tol
        state, _, converged, rounds = em.solve(
            prepared.bins, prepared.basis, counted, state, population, tol, self.max_iter
        )
        subjects = _subjects(prepared, layout, population, state)
        return fitted._replace(subjects=subjects, converged=converged, iterations=rounds)

    def predict(self, prepared: Binned, layout: Layout, population: Arrays) -> Subjects:
        fitted = _population_of(population, prepared)
        state, *_ = predict(prepared.bins, prepared.basis, fitted, layout.tol, self.max_iter)
        return _subjects(prepared, layout, fitted, state)

    def uncertainty(self, prepared: Binned, layout: Layout, population: Arrays) -> Uncertainty:
        bins, basis, fitted = prepared.bins, prepared.basis, _population_of(population, prepared)
        state, covariance, _ = predict(bins, basis, fitted, layout.tol, self.max_iter)
        epochs = valid_epochs(bins, basis, fitted, state)
        residuals = bins.totals - epochs * (state.coefficients @ basis.T)[:, None]
        return Uncertainty(
            covariance,
            *scatter(residuals, epochs, basis, fitted.variation),
            fine_variance(residuals, epochs, basis, covariance),
            jnp.exp(-zero_rates(basis, fitted, state.coefficients)),
        )

    def influence(
        self, prepared: Binned, layout: Layout, population: Arrays, slopes: Float[Array, "target basis"]
    ) -> Influence:
        """Of each subject, on a regression with these `slopes` on the curves' coefficients."""
        bins, basis, fitted = prepared.bins, prepared.basis, _population_of(population, prepared)
        state, covariance, _ = predict(bins, basis, fitted, layout.tol, self.max_iter)
        unknown, root = (
            jnp.tensordot(prepared.weights / prepared.weights.sum(), covariance, 1),
            fitted.variation.between,
        )
        reliability = jnp.eye(len(root)) - solve(root, solve(root, unknown).T)
        return influence(bins, basis, fitted, state, reliability, slopes)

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
        "slopes": variation.slopes,
        "between": variation.between,
        "within": variation.within,
        "noise": variation.noise,
        "flat": variation.flat,
        "scale": variation.scale,
        "shares": population.shares,
        "bouts": population.bouts,
        "amounts": population.amounts,
    }


def _population_of(arrays: Arrays, prepared: Binned) -> Population:
    # A fit saved in format 1 has no slopes.
    slopes = jnp.pad(arrays["slopes"], ((0, prepared.bins.covariates.shape[1] - len(arrays["slopes"])), (0, 0)))
    others = (arrays[name] for name in ("between", "within", "noise", "flat", "scale"))
    return Population(Variation(arrays["mean"], slopes, *others), arrays["shares"], arrays["bouts"], arrays["amounts"])


def _state_of(subjects: Subjects) -> State:
    inflation = subjects.zero_inflation
    return State(subjects.coordinates, None if inflation is None else jnp.nan_to_num(inflation))


def _subjects(prepared: Binned, layout: Layout, population: Population, state: State) -> Subjects:
    bins, mended = prepared.bins, nearest_nonnegative(state.coefficients, layout.basis, prepared.constant)
    coefficients = jnp.where(population.amounts, mended, state.coefficients)
    if bins.zeros is None:
        return Subjects(coefficients)
    informative = bins.epochs.reshape(bins.zeros.shape).any(axis=(1, 3))
    return Subjects(coefficients, jnp.where(informative, state.zero_inflation, jnp.nan))
