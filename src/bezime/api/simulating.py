"""Simulated studies whose truth is known."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bezime.data.activity import Activity, screened_days_of
from bezime.data.grid.clock import ClockTime
from bezime.errors import require_choice, require_whole
from bezime.outcomes.quantile import tidy_quantiles
from bezime.report.tables.labelled import labelled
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
    """A simulated study, with the truth from which it was drawn. `bezime.simulate` returns it.

    Attributes:
        activity (Activity): The subjects' days, as a device would have recorded them.
        subjects (pd.DataFrame): The subjects' table, with their `id`, the outcome `y`, a continuous covariate `z1` and
            a binary one, `z2`. The covariates' true coefficients are 0.5 and 0.6.
        formula (str): The formula of the true model, "y ~ z1 + z2".

    Examples:
        The example of `beta` continues from this one.

        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> study.subjects.head(2).round(2)
           id     y    z1  z2
        0   0  1.92  0.69   0
        1   1  2.72  0.35   1
    """

    formula = "y ~ z1 + z2"

    def __init__(self, activity: Activity, person: Person, design: OutcomeDesign) -> None:
        self._person, self._design, self._clock = person, design, screened_days_of(activity).clock
        self.activity = activity
        z1, z2 = person.covariates.T
        self.subjects = pd.DataFrame({"id": activity.ids, "y": design.outcome(person), "z1": z1, "z2": z2.astype(int)})

    @property
    def curves(self) -> xr.DataArray:
        """Each subject's true curve, as subjects × times."""
        return labelled("curves", self._person.curves, subject=self.activity.ids, time=self._clock.labels)

    @property
    def zero_inflation(self) -> xr.DataArray:
        """The true probability of a structural zero, as subjects × times."""
        return self.curves.copy(data=self._person.zero_inflation.copy()).rename("zero_inflation")

    def beta(self, quantiles: float | Iterable[float] = (0.25, 0.5, 0.75)) -> xr.DataArray:
        """Give the true β, with which to compare a fit's.

        Args:
            quantiles: One or several quantiles of the outcome, each strictly between 0 and 1.

        Returns:
            β as quantiles × times.

        Examples:
            >>> study.beta().sel(quantile=0.5, time=["08:00", "08:30"]).values.round(2)
            array([0. , 0.5])
        """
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
    """Simulate a study whose true curves and β are known, to practise on or to check a method.

    Args:
        n_subjects: The number of subjects.
        design: How the days are drawn.

            - "paper": Poisson counts with structural zeros scattered at random, as in the paper's section 3.
            - "realistic": steps that come in bouts, with spells of non-wear and a different curve on each day. The true
              curve is the mean while the device is worn.
        n_days: The number of days for each subject.
        n_times: The number of one-minute epochs in a day. By default 100, or 720 if the design is "realistic".
        pattern: How the probability of a structural zero changes through the day. It is "constant", or it switches
            between `zero_inflation` and one minus that: once in "case1", four times in "case2" and twice in "case3".
            The "realistic" design takes only "constant".
        zero_inflation: The probability of a structural zero, the paper's π₀. By default 0.3. In the "realistic" design
            it is the share of the time that the device is not worn, by default 0.15.
        spread: How much that probability differs between subjects, the paper's π_δ. Each subject's is uniform on
            `zero_inflation` ± `spread`, which must lie between 0 and 1.
        shape: The shape of β as t runs from 0 to 1: "smooth" for 0.5 sin(πt), "sharp" for sin(2πt), or "zero".
        beta_heterogeneity: How much β grows with the quantile τ, the paper's η_β. β is multiplied by
            1 + 0.2 η (τ − 0.5).
        error_heterogeneity: How much the scale of the outcome's error grows with the quantile, in the same way. It is
            the paper's η_ε.
        covariate_correlation: The correlation between the covariate `z1` and a subject's true mean activity, strictly
            between −1 and 1. In the paper it is 0.
        start: The clock time of the first epoch. By default midnight, or "08:00" if the design is "realistic".
        seed: The seed of the random numbers. The same seed gives the same result.

    Returns:
        The study's `activity` and `subjects`, and its truth.

    Examples:
        >>> study = bezime.simulate(120, n_days=5, n_times=60, start="08:00")
        >>> study.activity
        <Activity: steps of 120 subjects, up to 5 days each, 08:00-09:00 in epochs of 60 s>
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
