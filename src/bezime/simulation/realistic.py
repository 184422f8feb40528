"""A design that looks like real steps: bouts, long spells of non-wear, and a curve for each day."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats

from bezime.errors import InputError
from bezime.simulation.designs import ActivityDesign, Person, draw_traits

# The outcome's error. In real cohorts activity explains little of an outcome; here it explains up to about a third.
ERROR_SCALE = 2.0
# The rest are set near NHANES adults' daytime: 11 steps a minute while worn, and a third of worn minutes still.
_LEVEL = 11.0
_SUBJECT_SPREAD, _DAY_SPREAD = 0.35, 0.25
_STILL_BELOW = -0.6
# The urge to move is a sum of two autoregressions: for each, its share of the variance and its correlation.
_URGES = ((0.6, 0.6), (0.4, 0.97))
# Spells of non-wear are log-normal, in minutes, so that zeros="runs" is not handed its own model.
_SPELL_MEDIAN, _SPELL_SPREAD = 300.0, 0.6
_LEAD_MINUTES = 4000


@dataclass(frozen=True)
class RealisticDesign(ActivityDesign):
    """The true curve is the mean while worn, and the zero-inflation is the probability of not wearing the device."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pattern != "constant":
            raise InputError(
                "The realistic design draws its own spells of non-wear, so it takes no pattern. Leave out pattern=."
            )

    def draw(self, generator: np.random.Generator) -> tuple[np.ndarray, Person]:
        shape = self.n_subjects, self.n_days
        profile = _LEVEL * (0.7 + 0.47 * np.sin(np.pi * self.grid))
        curves = profile * self._factors(generator, shape[:1], _SUBJECT_SPREAD)
        rates = curves[:, None] * self._factors(generator, shape, _DAY_SPREAD) * self._bouts(generator)
        away = self.zero_inflation + self.spread * generator.uniform(-1, 1, self.n_subjects)
        counts = generator.poisson(rates * self._worn(generator, away)).astype(np.int16)
        return counts, Person(curves, away[:, None] + 0 * curves, *draw_traits(generator, self.n_subjects))

    def _factors(self, generator: np.random.Generator, shape: tuple[int, ...], spread: float) -> np.ndarray:
        """Smooth positive curves with a mean of one at every time."""
        order = np.arange(12)
        modes = spread * np.where(order, np.sqrt(2), 1) * np.cos(np.pi * self.grid[:, None] * order) / (order + 1)
        return np.exp(generator.standard_normal((*shape, len(order))) @ modes.T - (modes**2).sum(axis=1) / 2)

    def _bouts(self, generator: np.random.Generator) -> np.ndarray:
        """A factor with a mean of one: zero while sitting, and large in a bout."""
        urge = np.zeros((self.n_subjects, self.n_days, self.n_times))
        for share, correlation in _URGES:
            shocks = generator.standard_normal(urge.shape)
            shocks[..., 1:] *= np.sqrt(1 - correlation**2)
            urge += np.sqrt(share) * signal.lfilter([1], [1, -correlation], shocks)
        mean = (1 + _STILL_BELOW**2) * stats.norm.sf(_STILL_BELOW) - _STILL_BELOW * stats.norm.pdf(_STILL_BELOW)
        return np.maximum(urge - _STILL_BELOW, 0) ** 2 / mean

    def _worn(self, generator: np.random.Generator, away: np.ndarray) -> np.ndarray:
        """Spells begin at random, from long before the day does, at the rate that covers the share `away`."""
        rate = -np.log1p(-away) / (_SPELL_MEDIAN * np.exp(_SPELL_SPREAD**2 / 2))
        spells = generator.poisson(rate.repeat(self.n_days) * (_LEAD_MINUTES + self.n_times))
        days = np.arange(len(spells)).repeat(spells)
        begins = generator.uniform(-_LEAD_MINUTES, self.n_times, len(days))
        ends = begins + generator.lognormal(np.log(_SPELL_MEDIAN), _SPELL_SPREAD, len(days))
        under_way = np.zeros((len(spells), self.n_times + 1), int)
        for times, change in ((begins, 1), (ends, -1)):
            np.add.at(under_way, (days, np.ceil(times).clip(0, self.n_times).astype(int)), change)
        return (under_way.cumsum(axis=1)[:, :-1] == 0).reshape(self.n_subjects, self.n_days, -1)
