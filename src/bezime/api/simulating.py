"""Simulated studies whose truth is known."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bezime.data.activity import Activity, selection_of
from bezime.data.clock import ClockTime
from bezime.errors import require_choice, require_whole
from bezime.outcomes.quantile import tidy_quantiles
from bezime.report.labelled import labelled
from bezime.simulation.designs import ActivityDesign, OutcomeDesign, Person
from bezime.simulation.realistic import ERROR_SCALE, RealisticDesign


class _Design(NamedTuple):
    kind: type[ActivityDesign]
    n_times: int
    start: str
    zero_inflation: float
    error_scale: float


_DESIGNS = {
    "paper": _Design(ActivityDesign, 100, "00:00", 0.3, OutcomeDesign.error_scale),
    "realistic": _Design(RealisticDesign, 720, "08:00", 0.15, ERROR_SCALE),
}


class Simulated:
    """A simulated study and its truth. Made by `simulate`."""

    formula = "y ~ z1 + z2"

    def __init__(self, activity: Activity, person: Person, design: OutcomeDesign) -> None:
        self._person, self._design, self._clock = person, design, selection_of(activity).clock
        self.activity = activity
        z1, z2 = person.covariates.T
        self.subjects = pd.DataFrame({"id": activity.ids, "y": design.outcome(person), "z1": z1, "z2": z2.astype(int)})

    @property
    def curves(self) -> xr.DataArray:
        """The true curves, subjects × times."""
        return labelled("curves", self._person.curves, subject=self.activity.ids, time=self._clock.labels)

    @property
    def zero_inflation(self) -> xr.DataArray:
        """The true probability of a structural zero, subjects × times."""
        return self.curves.copy(data=self._person.zero_inflation.copy()).rename("zero_inflation")

    def beta(self, quantiles: float | Iterable[float] = (0.25, 0.5, 0.75)) -> xr.DataArray:
        """The true β, quantiles × times."""
        levels, clock = tidy_quantiles(quantiles), self._clock
        return labelled("beta", self._design.beta(levels, clock.length), quantile=levels, time=clock.labels)

    def __repr__(self) -> str:
        return f"<Simulated: {self.formula}, {self.activity!r}>"


def simulate(
    n_subjects: int = 100,
    *,
    design: str = "paper",
    n_days: int = 7,
    n_times: int | None = None,
    pattern: str = "constant",
    zero_inflation: float | None = None,
    spread: float = 0.0,
    shape: str = "smooth",
    beta_heterogeneity: float = 0.0,
    error_heterogeneity: float = 0.0,
    covariate_correlation: float = 0.0,
    start: ClockTime | None = None,
    seed: int = 0,
) -> Simulated:
    """Draw a study whose truth is known, in one-minute epochs from `start`.

    Args:
        design: "paper" for its section 3: by default 100 epochs from midnight, with a zero-inflation of 0.3.
            "realistic" for steps in bouts, with spells of non-wear and a curve for each day: by default from 08:00 to
            20:00, not worn for 0.15 of the time. Its true curve is the mean while worn.
        pattern: "constant" zero-inflation, or the paper's piecewise "case1", "case2" or "case3", which switch
            between `zero_inflation` and one minus it.
        zero_inflation: The paper's π₀.
        spread: The paper's π_δ: each subject's level is uniform within this distance of π₀.
        shape: β is "smooth", 0.5 sin(πt); "sharp", sin(2πt); or "zero".
        beta_heterogeneity: The paper's η_β, by which β grows with the quantile.
        error_heterogeneity: The paper's η_ε, by which the error's scale does.
        covariate_correlation: Between the covariate z1 and a subject's true mean activity. In the paper it is 0.
    """
    require_choice("design", design, _DESIGNS)
    usual = _DESIGNS[design]
    outcome = OutcomeDesign(shape, beta_heterogeneity, error_heterogeneity, usual.error_scale)
    n_times = usual.n_times if n_times is None else n_times
    zero_inflation = usual.zero_inflation if zero_inflation is None else zero_inflation
    days = usual.kind(n_subjects, n_days, n_times, pattern, zero_inflation, spread)
    counts, person = days.draw(np.random.default_rng(require_whole("seed", seed, 0)))
    person = person.correlated(covariate_correlation)
    return Simulated(Activity(counts, start=usual.start if start is None else start), person, outcome)
