"""The simulation designs of the paper's section 3."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bezime.errors import InputError, require_choice, require_whole
from bezime.kernels.zero_inflation import CURVE_FLOOR

SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "smooth": lambda grid: 0.5 * np.sin(np.pi * grid),
    "sharp": lambda grid: np.sin(2 * np.pi * grid),
    "zero": np.zeros_like,
}
# The times at which zero-inflation switches between its level and one minus that.
PATTERNS = {"constant": (), "case1": (0.5,), "case2": (0.2, 0.4, 0.6, 0.8), "case3": (0.1, 0.6)}
THETA = (0.5, 0.6)
_COVARIATE_MEAN, _COVARIATE_SPREAD = 1.0, 0.5


class Person(NamedTuple):
    """What is true of each subject, whatever the outcome's model."""

    curves: np.ndarray
    zero_inflation: np.ndarray
    covariates: np.ndarray
    rank: np.ndarray
    """The quantile of the outcome's distribution at which the subject lies."""

    def correlated(self, correlation: float) -> "Person":
        """The same subjects, with the first covariate remade to have this correlation with their mean activity."""
        if not isinstance(correlation, Real) or not -1 < float(correlation) < 1:
            raise InputError(f"covariate_correlation must lie between -1 and 1, as 0.7 does; got {correlation!r}.")
        levels = self.curves.mean(axis=1)
        if not correlation or len(levels) < 2:
            return self
        shared = _COVARIATE_SPREAD * (levels - levels.mean()) / levels.std()
        own = self.covariates[:, 0] - _COVARIATE_MEAN
        first = _COVARIATE_MEAN + correlation * shared + np.sqrt(1 - correlation**2) * own
        return self._replace(covariates=np.column_stack([first, self.covariates[:, 1]]))


@dataclass(frozen=True)
class ActivityDesign:
    n_subjects: int = 100
    n_days: int = 7
    n_times: int = 100
    pattern: str = "constant"
    zero_inflation: float = 0.3
    spread: float = 0.0

    def __post_init__(self) -> None:
        for name, least in (("n_subjects", 1), ("n_days", 1), ("n_times", 2)):
            require_whole(name, getattr(self, name), least)
        require_choice("pattern", self.pattern, PATTERNS)
        if not 0 <= self.spread <= min(self.zero_inflation, 1 - self.zero_inflation) or self.zero_inflation >= 1:
            raise InputError(
                f"zero_inflation ± spread must lie between 0 and 1; got {self.zero_inflation} ± {self.spread}."
            )

    @property
    def name(self) -> str:
        return "_".join(map(str, astuple(self)))

    @property
    def grid(self) -> np.ndarray:
        return np.linspace(0, 1, self.n_times)

    def draw(self, generator: np.random.Generator) -> tuple[np.ndarray, Person]:
        """Counts by subject, day and time, and the truth behind them."""
        subjects, order = self.n_subjects, np.arange(50)
        cosines = np.where(order, np.sqrt(2), 1) * np.cos(np.pi * self.grid[:, None] * order)
        loadings = generator.uniform(-np.sqrt(3), np.sqrt(3), (subjects, 50)) * (-1.0) ** order / (order + 1)
        curves = np.maximum(5 + loadings @ cosines.T, CURVE_FLOOR)

        level = self.zero_inflation + self.spread * generator.uniform(-1, 1, (subjects, 1))
        switched = np.searchsorted(PATTERNS[self.pattern], self.grid, side="right") % 2
        zero_inflation = np.where(switched, 1 - level, level)
        valid = generator.random((subjects, self.n_days, self.n_times)) >= zero_inflation[:, None]
        counts = generator.poisson(curves[:, None] * valid).astype(np.int16)
        return counts, Person(curves, zero_inflation, *draw_traits(generator, subjects))


def draw_traits(generator: np.random.Generator, subjects: int) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's two covariates, and rank."""
    first = generator.normal(_COVARIATE_MEAN, _COVARIATE_SPREAD, subjects)
    covariates = np.column_stack([first, generator.random(subjects) < 0.6])
    return covariates, generator.random(subjects)


@dataclass(frozen=True)
class OutcomeDesign:
    shape: str = "smooth"
    beta_heterogeneity: float = 0.0
    error_heterogeneity: float = 0.0
    error_scale: float = 0.1

    def __post_init__(self) -> None:
        require_choice("shape", self.shape, SHAPES)

    def beta(self, quantiles: np.ndarray, times: int) -> np.ndarray:
        """Quantiles × times."""
        return np.outer(_tilt(self.beta_heterogeneity, quantiles), SHAPES[self.shape](np.linspace(0, 1, times)))

    def outcome(self, person: Person) -> np.ndarray:
        effect = (self.beta(person.rank, person.curves.shape[1]) * person.curves).mean(axis=1)
        error = self.error_scale * _tilt(self.error_heterogeneity, person.rank) * ndtri(person.rank)
        return effect + person.covariates @ THETA + error


def _tilt(strength: float, quantiles: np.ndarray) -> np.ndarray:
    return 1 + strength * 0.2 * (quantiles - 0.5)
