"""A posterior's draws, and what follows from them under any of the models. Nothing here needs the `bayes` extra."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import jax
import numpy as np
from numpy.random import Generator

from bezime.bayes.coordinates import Rescaling, Standardised, expected_curve, make_rescaling, standardise
from bezime.bayes.measurement import LatentCurves, latent_curves
from bezime.bayes.priors import Priors
from bezime.correction.curves import Correction, measurement_model_of
from bezime.data.exclusions import Exclusion
from bezime.inference.intervals import SamplingDistribution
from bezime.inference.regression import Regression
from bezime.inference.stage_one_error import passing_error
from bezime.inference.study import StudyData
from bezime.outcomes.quantile import Quantile
from bezime.runtime import on_device, pad, run, take
from bezime.terms.design import Design, NewSubjects

_DRAWS_AT_ONCE = 100
_ERROR_DRAWS = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Draws(ABC):
    """A posterior: the sampler's draws, and the data and priors behind them. Each model is a subclass.

    A *run* is one set of chains. A model has either a run for each quantile, or one for all.
    """

    model: ClassVar[str]
    """Its name in `bayes.sample` and in a saved file."""
    has_run_per_quantile: ClassVar[bool] = True
    sampler: ClassVar[str] = "the No-U-Turn sampler"
    divergence_remedy: ClassVar[str] = "target_accept=0.95, or the modular model"
    harm_of_outliers: ClassVar[str] = "distorts the whole posterior"
    """The Laplace scale follows the mean loss, so a few wild values flatten everyone's likelihood."""

    regression: Regression
    """Its curves are the pooled estimate, around which the counts' likelihood was summarised."""
    latent: LatentCurves
    priors: Priors
    seed: int
    units: Rescaling
    parameters: Any = None
    """The model's own NamedTuple. Each field is runs × chains × draws, then its own shape. None before sampling."""
    statistics: dict[str, np.ndarray] = field(default_factory=dict)
    """The sampler's. Each is runs × chains × draws."""
    exclusions: tuple[Exclusion, ...] = ()
    notices: tuple[str, ...] = ()
    mixing: dict[str, np.ndarray] = field(default_factory=dict)
    """By quantile: `rhat`, `ess_bulk` and `divergences`. See `bayes.diagnosis.Mixing`."""

    # What each model provides

    @classmethod
    def before_sampling(cls, regression: Regression, priors: Priors, seed: int) -> Self:
        factors = measurement_model_of(regression.correction).variance_factors()
        return cls._with_curves(regression, factors, priors=priors, seed=seed)

    @classmethod
    def require_suitable(cls, study: StudyData) -> None:
        """Refuse an outcome that this model cannot describe."""
        return

    @classmethod
    def outcome_cautions(cls, study: StudyData) -> list[str]:
        """Why this model may mislead for this outcome."""
        return []

    def crossing_notice(self, some: str, ids: np.ndarray) -> str:
        """For the subjects with these `ids`, whose `lines` cross. `some` is as in "3 of 120 subjects"."""
        return (
            f"The fitted quantiles cross for {some}, because each quantile is modelled separately. Choose quantiles "
            "further apart, or use model='density' or bezime.fit, whose quantiles do not cross."
        )

    @abstractmethod
    def description(self, cite: Callable[[str], str]) -> str:
        """What follows "We fitted a Bayesian model," in a manuscript's methods."""

    @abstractmethod
    def hyperparameters(self) -> dict[str, tuple[np.ndarray, dict[str, Any]]]:
        """By name: chains × draws × one more axis, and that axis's name and labels."""

    @abstractmethod
    def problem(self, run: int) -> Any:
        """What the run's likelihood is given."""

    @abstractmethod
    def arguments(self, run: int) -> tuple[tuple[Any, ...], np.ndarray | float]:
        """Those of the run's NumPyro model, and a roughness around which its chains may begin."""

    @property
    @abstractmethod
    def coordinates(self) -> np.ndarray:
        """Chains × draws × quantiles × the sampler's columns."""

    @abstractmethod
    def log_likelihoods(self, run: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """A few `flat` draws × subjects at a time: that of each outcome given the counts, unweighted and in the
        sampler's units, and each subject's whole term of the posterior."""

    @abstractmethod
    def predict(self, subjects: NewSubjects) -> np.ndarray:
        """Subjects × quantiles, as `fitted` is for the posterior's own."""

    @abstractmethod
    def draw_curves(self, run: int, parameters: Any, generator: Generator) -> np.ndarray:
        """For each draw of the `parameters`, subjects × their own axes: the x of `LatentCurves`."""

    @abstractmethod
    def draw_angles(self, run: int, parameters: Any, generator: Generator) -> np.ndarray:
        """For each draw of the `parameters`, subjects × segments: the angles of `LatentCurves`."""

    @abstractmethod
    def draw_outcomes(self, run: int, parameters: Any, generator: Generator) -> Iterator[np.ndarray]:
        """A few draws of the `parameters` × subjects at a time: new outcomes, in the sampler's units."""

    # What follows from that

    @classmethod
    def _with_curves(cls, regression: Regression, factors: np.ndarray, **others: Any) -> Self:
        """`factors` are those by which each subject's curve is less certain than is usual."""
        latent, cyclic = latent_curves(regression.curve_set, factors), regression.correction.plan.cyclic
        design = regression.design.replacing(expected_curve(latent, regression.curve.basis))
        units = make_rescaling(regression.study, design, cyclic)
        return cls(regression=regression, latent=latent, units=units, **others)

    @property
    def runs(self) -> np.ndarray:
        """For each quantile, the index of its run."""
        return np.arange(len(self.quantiles)) * self.has_run_per_quantile

    @property
    def n_runs(self) -> int:
        return int(self.runs[-1]) + 1

    @property
    def study(self) -> StudyData:
        return self.regression.study

    @property
    def correction(self) -> Correction:
        return self.regression.correction

    @property
    def quantiles(self) -> np.ndarray:
        return cast(Quantile, self.regression.outcome).axis.values

    @property
    def basis(self) -> np.ndarray:
        return self.regression.curve.basis

    @cached_property
    def design(self) -> Design:
        return self.regression.design.replacing(expected_curve(self.latent, self.basis))

    @property
    def standardised(self) -> Standardised:
        return standardise(self.regression, self.design, self.latent, self.units)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Chains × draws × quantiles × the design's columns."""
        offset, unit, transform = self.units
        return offset + unit * self.coordinates @ transform.T

    @property
    def mean(self) -> np.ndarray:
        return self.coefficients.mean(axis=(0, 1))

    @property
    def lines(self) -> np.ndarray:
        """Subjects × quantiles: what θ and β give at the posterior mean and the curves that the counts alone give."""
        return self.design.matrix @ self.mean.T

    @property
    def fitted(self) -> np.ndarray:
        return self.lines

    def flat(self, run: int) -> Any:
        """The parameters of one run, chain after chain."""
        return jax.tree.map(lambda array: np.concatenate(array[run]), self.parameters)

    def in_batches(self, kernel: Callable[..., Any], run_index: int, parameters: Any) -> Iterator[Any]:
        """`kernel(problem, parameters)` for a few draws at a time, which bounds the memory and fixes the shapes."""
        problem = on_device(self.problem(run_index))
        for first in range(0, len(parameters.roughness), _DRAWS_AT_ONCE):
            some = take(parameters, slice(first, first + _DRAWS_AT_ONCE))
            yield take(run(kernel, problem, pad(some, _DRAWS_AT_ONCE, 1)), slice(len(some.roughness)))

    def distribution(self, level: float, calibrated: bool) -> SamplingDistribution:
        if not calibrated:
            errors = np.concatenate(self.coefficients) - self.mean
            return SamplingDistribution(self.regression, self.mean, errors, level, np.inf, "raw credible")
        dof = self.study.survey.degrees_of_freedom
        return SamplingDistribution(self.regression, self.mean, self._errors, level, dof, "calibrated credible")

    @cached_property
    def _errors(self) -> np.ndarray:
        """Normal draws of the posterior mean's error: by the infinitesimal jackknife, plus `passing_error`."""
        halves = np.concatenate([self._influence(run) for run in range(self.n_runs)], axis=2)
        first, second = map(self.study.survey.centred_totals, halves)
        # Multiply one half of the draws by the other. Their Monte Carlo errors are independent, so they do not inflate
        # the product as they would a square.
        values, vectors = np.linalg.eigh(first.T @ second + second.T @ first)
        root = (vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.T
        generator, of_curves = np.random.default_rng(self.seed), passing_error(self.regression, self.mean)
        errors = (generator.standard_normal((_ERROR_DRAWS, len(root))) @ root).reshape(-1, *self.mean.shape)
        further = np.tensordot(generator.standard_normal((_ERROR_DRAWS, len(of_curves))), of_curves, 1)
        return self.units.unit * errors @ self.units.transform.T + further

    def _influence(self, run: int) -> np.ndarray:
        """From each half of the draws, subjects × the run's coordinates: their covariance with the log-likelihood."""
        coordinates = np.concatenate(self.coordinates)[:, self.runs == run]
        halves = np.array_split(coordinates.reshape(len(coordinates), -1), 2)
        first, second = ((half - half.mean(axis=0)) / (len(half) - 1) for half in halves)
        centred = np.stack([np.pad(first, ((0, len(second)), (0, 0))), np.pad(second, ((len(first), 0), (0, 0)))])
        total = np.zeros((2, len(self.study.ids), centred.shape[2]))
        for index, (_, terms) in enumerate(self.log_likelihoods(run)):
            total += terms.T @ centred[:, index * _DRAWS_AT_ONCE :][:, : len(terms)]
        return total
