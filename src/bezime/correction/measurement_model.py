"""What stage one knows beyond each subject's curve, and the one way in which the later layers ask for it.

A method that models how days vary about a subject's true curve gives a `MeasurementModel`. The paper's methods have
none. Such a model is fitted given the regression's covariates and weights, as regression calibration requires: a curve
shrunk towards everyone's mean would leave part of its effect to the covariates that go with it.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

# As a share of the cohort's mean level. Added to each level, it leaves some noise to those who hardly move.
LEAST_LEVEL = 0.1


class CurvePosterior(NamedTuple):
    """A subject's true coefficients are `prior_means + root @ u`, where u is standard normal before any day is seen."""

    prior_means: np.ndarray
    """Subjects × basis: from the covariates alone."""
    root: np.ndarray
    covariances: np.ndarray
    """Subjects × basis × basis: of u given the days, for a subject who varies as much as is usual."""


class PrincipalComponents(NamedTuple):
    functions: np.ndarray
    """Components × times, each with a mean square of one."""
    variances: np.ndarray
    scores: np.ndarray
    """Subjects × components."""


class VarianceFunction(NamedTuple):
    """The variance of a subject's days as a power of their level, which is the mean of their curve."""

    power: float
    mean_level: float
    mean_factor: float

    def factors(self, levels: np.ndarray) -> np.ndarray:
        """Each subject's variance over the usual one. In the cohort that this was learnt from, their mean is one."""
        return (np.maximum(levels, 0) / self.mean_level + LEAST_LEVEL) ** self.power / self.mean_factor


class Influence(NamedTuple):
    """Each subject's term of the estimating equation Σ d (x − x̂)'b = 0, which stage one solves.

    Here d is a subject's row of the design, x and x̂ their true and estimated scores, and b a regression's slopes. The
    term is d times `along_row`, less `offset` in the curve's columns.
    """

    along_row: np.ndarray
    """Subjects × slopes."""
    offset: np.ndarray
    """Subjects × slopes × scores."""


class TotalsDistribution(Protocol):
    """The cohort's distribution of true daily totals. Only the model that learnt it knows its other fields."""

    @property
    def converged(self) -> bool: ...


class MeasurementModel(ABC):
    """A fitted model of how the days of a cohort's subjects vary about their true curves."""

    is_nonnegative: bool
    """Whether the curves are kept from dipping below zero."""
    is_conditional: bool
    """Whether it was given a regression's covariates and weights, as `influence` and the totals suppose."""
    is_from_format_1: bool
    """Whether it comes from a file of format 1, and so keeps that release's numbers."""

    @abstractmethod
    def days_observed(self) -> np.ndarray:
        """Each subject's number of days with data."""

    # The uncertainty of each subject's curve

    @abstractmethod
    def standard_errors(self, rows: slice | list[int] = slice(None)) -> np.ndarray:
        """Of these subjects' curves: subjects × times."""

    @abstractmethod
    def posterior(self) -> CurvePosterior:
        """What the days say of each subject's true curve."""

    @abstractmethod
    def variance_factors(self) -> np.ndarray:
        """Each subject's mean squared error of the curve, over what it would be if they varied as much as is usual."""

    @abstractmethod
    def zero_counts(self) -> list[np.ndarray]:
        """Subjects × days × segments: the epochs observed, the zeros, and the zeros that chance alone would give."""

    # The cohort

    @abstractmethod
    def principal_components(self) -> PrincipalComponents:
        """Of the covariance between subjects' true curves, which the shrunken estimates would understate."""

    @abstractmethod
    def variance_function(self) -> VarianceFunction:
        """How much more the active vary from day to day."""

    # Daily totals

    @abstractmethod
    def totals_distribution(self) -> TotalsDistribution:
        """Learnt from this cohort."""

    @abstractmethod
    def total_errors(self, distribution: Any) -> np.ndarray:
        """Subjects × equally likely values of the true total, less the curve's, under some cohort's `distribution`."""

    # Stage one's part in a regression's error

    @abstractmethod
    def influence(self, slopes: np.ndarray) -> Influence:
        """Each subject's, on a regression that has these `slopes` on the scores: any number × scores."""

    @abstractmethod
    def shared_noise(self, other: Self, slopes: np.ndarray) -> np.ndarray:
        """Subjects × slopes × the other's scores: the covariance of two activities' errors, from the days of both."""


class Standardiser(NamedTuple):
    """From a formula's columns to ones that are centred and orthonormal, so that their coding cannot matter."""

    centre: np.ndarray
    transform: np.ndarray

    @classmethod
    def learn(cls, columns: np.ndarray, weights: np.ndarray) -> Self:
        shares = weights / weights.sum()
        centre, sizes = shares @ columns, np.sqrt(shares @ columns**2)
        centred = np.sqrt(shares)[:, None] * (columns - centre) / sizes
        _, spreads, directions = np.linalg.svd(centred, full_matrices=False)
        # The intercept, or the dummies that add up to it, leave a direction without spread.
        varying = spreads > 1e-10
        transform = directions[varying].T / spreads[varying] / sizes[:, None]
        # Without covariates there is a column of zeros: only a fit saved in format 1 has no slopes at all.
        return cls(centre, transform if transform.size else np.zeros((len(centre), 1)))

    def apply(self, columns: np.ndarray) -> np.ndarray:
        return (columns - self.centre) @ self.transform

    def summaries(self, columns: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        """To keep beside the method's own. The weights add up to the effective number of subjects."""
        scaled = weights / weights.max()
        return {"covariates": self.apply(columns), "weights": scaled * scaled.sum() / (scaled @ scaled)}


def covariates_and_weights(summaries: dict[str, np.ndarray], subjects: int) -> tuple[np.ndarray, np.ndarray]:
    """Those kept in the summaries. Without a formula there are no covariates, and everyone counts once."""
    return summaries.get("covariates", np.zeros((subjects, 1))), summaries.get("weights", np.ones(subjects))


def are_given_alike(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> bool:
    """Whether `theirs` has the very covariates and weights that our summaries have."""
    return all(np.array_equal(ours[it], theirs.get(it, ())) for it in ("covariates", "weights"))
