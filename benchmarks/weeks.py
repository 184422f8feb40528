"""Simulated people whose days go together, and whose weeks differ from their habit.

Levels are gamma. Weeks and days multiply them by log-normal factors, the days' being a first-order autoregression, and
each hour has gamma noise of its own. So the noise is skewed and multiplicative, and is not the model's.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bezime

HOURS = np.arange(24) + 0.5
_DAY = np.exp(-(((HOURS - 13.5) / 5.5) ** 4)) + 0.01
_SHAPES = np.stack([wave(2 * np.pi * turns * HOURS / 24) for turns in (1, 2) for wave in (np.sin, np.cos)])
MEAN_TOTAL, DAY_DEVIATION, HOUR_SHAPE = 8000, 0.33, 2.5


class Cohort(NamedTuple):
    subjects: pd.DataFrame
    """With `z`, which goes with activity, and no outcome."""
    activity: bezime.Activity
    totals: np.ndarray
    """Each person's long-run daily total."""
    weeks: list[np.ndarray]
    """For each week, the plain mean of the totals of those who have it."""


def _factor(normal, deviation):
    return np.exp(deviation * normal - deviation**2 / 2)


def _shaped(random, size, deviation):
    curves = _DAY * np.exp(deviation * random.normal(size=(*size, len(_SHAPES))) @ _SHAPES)
    return curves / curves.sum(axis=-1, keepdims=True)


def _week(random, curves, days, correlation, week_deviation, sunday):
    """People × days × hours. The autoregression is set so that the totals' lag-1 correlation is `correlation`."""
    people = len(curves)
    of_day = np.expm1(DAY_DEVIATION**2)
    of_hours = (1 + of_day) * ((curves / curves.sum(axis=1, keepdims=True)) ** 2).sum(axis=1).mean() / HOUR_SHAPE
    lagged = np.log1p(correlation * (of_day + of_hours)) / DAY_DEVIATION**2
    normal = random.normal(size=(people, days))
    for day in range(1, days):
        normal[:, day] = lagged * normal[:, day - 1] + np.sqrt(1 - lagged**2) * normal[:, day]
    factors = _factor(normal, DAY_DEVIATION) * _factor(random.normal(size=(people, 1)), week_deviation) * sunday
    shapes = curves[:, None] * _shaped(random, (people, days), 0.15) / _DAY
    means = shapes * (curves.sum(axis=1)[:, None] * factors / shapes.sum(axis=2))[..., None]
    return random.poisson(means * random.gamma(HOUR_SHAPE, 1 / HOUR_SHAPE, means.shape))


def simulate_weeks(seed, people=1000, days=7, correlation=0.0, week_deviation=0.0, repeated=0.0, apart=182, sunday=1.0):
    """A share of the people are `repeated`: they have two more weeks, each so many days after the last."""
    random = np.random.default_rng([seed, 29])
    z = random.normal(size=people)
    totals = MEAN_TOTAL * random.gamma(8, 1 / 8, people) * _factor(z, 0.2)
    curves, starts = totals[:, None] * _shaped(random, (people,), 0.2), 19_000 + random.integers(7, size=people)
    tables, weeks = [], []
    for visit, number in enumerate([people] + [round(repeated * people)] * (2 if repeated else 0)):
        dates = starts[:number, None] + visit * apart + np.arange(days)
        weekday = np.where((dates + 3) % 7 == 6, sunday, 1) * 7 / (6 + sunday)
        counts = _week(random, curves[:number], days, correlation, week_deviation, weekday)
        weeks.append(counts.sum(axis=2).mean(axis=1))
        table = pd.DataFrame(counts.reshape(-1, 24), columns=[f"{hour:02}:00" for hour in range(24)])
        tables.append(table.assign(id=np.arange(number).repeat(days), date=dates.ravel().astype("datetime64[D]")))
    return Cohort(pd.DataFrame({"id": np.arange(people), "z": z}), bezime.read(pd.concat(tables)), totals, weeks)
