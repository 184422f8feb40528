"""What a correction method must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bezime.data.segments import spanning_frame
from bezime.errors import counted

Arrays = dict[str, Any]
"""Saved fits hold a method's summaries and population under these keys, so a released key is never renamed."""
# Poisson counts give 1 or less, and real steps over 10.
OVERDISPERSED = 3.0


class Layout(NamedTuple):
    """The settings that are arrays, and so can change without a new compilation."""

    slots: np.ndarray
    """Segments × slots: see `segment_slots`."""
    frame: np.ndarray
    """Segments × slots × directions: the functions on which each day is summarised."""
    basis: np.ndarray
    """Times × functions. Columns of zeros may pad it."""
    tol: np.float64


class Subjects(NamedTuple):
    coordinates: Float[Array, "subject coordinate"]
    """The curves, in the method's own terms: see `Method.expansion`."""
    zero_inflation: Float[Array, "subject segment"] | None = None


class StageOne(NamedTuple):
    subjects: Subjects
    population: Arrays
    """What `Method.predict` needs of the cohort."""
    reliability: Float[Array, " basis"] | None
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]


@dataclass(frozen=True)
class Method(ABC):
    """Unless they say otherwise the steps are pure JAX, for callers to jit and vmap; the fields are static."""

    family: str = "poisson"
    shrinkage: str = "scores"
    max_iter: int = 200

    needs_replicates: ClassVar[bool] = True
    uses_basis: ClassVar[bool] = False
    """Whether the curves themselves depend on the basis, so that each size in a search needs a fit of its own."""
    zero_inflated: ClassVar[bool] = False
    learns_smoothness: ClassVar[bool] = False
    """If so, the basis is by default a rich one, β is penalised, and over a whole day both join at midnight."""
    uses_covariates: ClassVar[bool] = False
    """Whether a fit's curves are estimated given its covariates and weights. Only `Pooled` can do so."""
    goes_by_blocks: ClassVar[bool] = False
    """If so, the steps after `summarise` are NumPy, and send a block of subjects at a time to kernels of their own."""

    @property
    def needs_counts(self) -> bool:
        return False

    def frame(self, bases: Sequence[np.ndarray], edges: np.ndarray) -> np.ndarray:
        """In NumPy: `Layout.frame`, for summaries that serve each of `bases`."""
        return spanning_frame(bases, edges)

    @abstractmethod
    def summarise(self, values: Array, layout: Layout) -> Arrays:
        """Reduce some subjects × days × times to arrays with a row for each subject.

        The later steps must accept rows of zeros, which pad a cohort to a common size.
        """

    def prepare(self, summaries: Arrays, layout: Layout) -> Any:
        """In NumPy: the work on the summaries that every round and every bootstrap replicate shares."""
        return summaries

    @abstractmethod
    def estimate(self, prepared: Any, layout: Layout, multiplicity: Float[Array, " subject"]) -> StageOne:
        """Fit the cohort, counting each subject `multiplicity` times, and predict everyone."""

    def re_estimate(
        self, prepared: Any, layout: Layout, multiplicity: Float[Array, " subject"], fitted: StageOne
    ) -> StageOne:
        """`estimate`, for a replicate of a `fitted` cohort. Only a method that `goes_by_blocks` is asked for it."""
        return self.estimate(prepared, layout, multiplicity)

    @abstractmethod
    def predict(self, prepared: Any, layout: Layout, population: Arrays) -> Subjects:
        """Predict subjects from a fitted cohort. For its own subjects this repeats `estimate` exactly."""

    def expansion(self, layout: Layout) -> np.ndarray | None:
        """In NumPy: the functions that the coordinates weight, or None if they are the values themselves."""
        return None

    def expects_valid_zeros(self, dispersion: float, result: StageOne) -> bool:
        """In NumPy. A zero-inflated model that expects none takes every still minute for non-wear."""
        return self.needs_counts and not dispersion > OVERDISPERSED

    def unknown_variance(self, summaries: Arrays, layout: Layout, result: StageOne, slopes: np.ndarray) -> float | None:
        """In NumPy: a subject's usual variance, given their days, of the true scores times these `slopes`.

        None for a method that keeps nothing from which to tell.
        """
        return None

    def notices(self, summaries: Arrays, result: StageOne) -> tuple[str, ...]:
        """In NumPy: anything that only this method has to say."""
        return ()

    def non_convergence(self, result: StageOne) -> str:
        """In NumPy: the rest of a sentence that begins 'The method did not converge'."""
        return (
            f"in {counted(int(result.iterations), 'round')}, so its estimates may be inaccurate. Raise max_iter, or "
            "use fewer segments or a window with more activity."
        )

    def usable(self, result: StageOne, layout: Layout) -> Bool[Array, " basis"]:
        """Which scores differ between subjects, and so may enter the regression."""
        real = (layout.basis != 0).any(axis=0)
        return real if result.reliability is None or self.shrinkage == "none" else real & (result.reliability > 0)


def scores_of(coordinates: Any, expansion: Any, basis: Any) -> Any:
    """The inner products of each curve with the basis, in NumPy or in JAX."""
    return coordinates @ (basis if expansion is None else expansion.T @ basis) / len(basis)
