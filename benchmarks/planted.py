"""Effects planted in real NHANES days, whose noise and covariates no simulation has.

Each subject has five fully worn days, in a random order. Two make the outcome, and the fit is given the other three.
Shuffled days are exchangeable, so a right correction finds the planted β, and a θ of zero.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import bezime
from benchmarks.common import DATA

FORMULA = "y ~ decades + male + limited"
COVARIATES = ["decades", "male", "limited"]
SUBJECTS, NOISE = 1500, 2.0
WINDOWS = ("10:00-19:00", "12:00-20:00")
SHAPES = {
    "falling": lambda time: -0.3 - 0.2 * np.cos(np.pi * time),
    "level": lambda time: -0.3 + 0 * time,
    "midday": lambda time: -0.1 - 0.4 * np.sin(np.pi * time) ** 2,
}


class Planted(NamedTuple):
    activity: bezime.Activity
    subjects: pd.DataFrame
    """Without an outcome."""
    hidden: np.ndarray
    """Subjects × times: the mean of the two days that the fit is not given."""
    noise: np.ndarray

    def beta(self, shape):
        return SHAPES[shape](np.linspace(0, 1, self.hidden.shape[1]))

    def effects(self, shape):
        return (self.hidden * self.beta(shape)).mean(axis=1)

    def table(self, shape):
        return self.subjects.assign(y=self.effects(shape) + self.noise)

    def confounding(self, shape):
        """The covariates' coefficients in a model without the curve."""
        columns = np.column_stack([np.ones(len(self.subjects)), self.subjects[COVARIATES]])
        return np.linalg.lstsq(columns, self.effects(shape))[0][1:]


@cache
def eligible(window):
    """The adults with a sound monitor and five days worn throughout the window, and their counts."""
    folder = DATA / "nhanes"
    steps = bezime.read(folder / "steps.parquet").mask_nonwear(bezime.read(folder / "wear.csv.gz"))
    counts = steps.cap(300, "subject").between(window).counts
    people = bezime.read_subjects(folder / "subjects.csv").set_index("id").loc[counts.subject.values]
    worn = counts.notnull().all("time").values
    # The flags are from another channel, so a worn day without a step is a step counter that had failed.
    counting = ~(worn & (counts.sum("time").values == 0)).any(axis=1)
    chosen = (worn.sum(axis=1) >= 5) & counting & (people.age >= 20).to_numpy()
    covariates = {
        "decades": people.age / 10,
        "male": people.sex == "Male",
        "limited": people.MobilityProblem != "No Difficulty",
    }
    return pd.DataFrame(covariates).astype(float)[chosen].reset_index(), counts.values[chosen].astype(np.float32)


def plant(window, seed, subjects=SUBJECTS):
    """People are drawn with replacement, so that data sets vary as samples of a population do."""
    people, counts = eligible(window)
    random = np.random.default_rng(seed)
    drawn = random.integers(len(people), size=subjects)
    worn_first = np.argsort(random.random((subjects, 7)) + np.isnan(counts[drawn]).any(axis=2), axis=1)
    days = counts[drawn[:, None], worn_first[:, :5]]
    activity = bezime.Activity(days[:, 2:], start=window[:5])
    table = people.iloc[drawn].assign(id=np.arange(subjects)).reset_index(drop=True)
    return Planted(activity, table, days[:, :2].mean(axis=1, dtype=np.float64), random.normal(0, NOISE, subjects))


def redrawn_days(window, seed, subjects, days=7):
    """The activity, the table and the true curves, where a subject's days are drawn with replacement from their own.

    The mean of their worn days is then exactly their true curve. The mean of two hidden days is not, and its noise
    would itself make the quantiles differ.
    """
    people, counts = eligible(window)
    random = np.random.default_rng(seed)
    drawn = random.integers(len(people), size=subjects)
    missing = np.isnan(counts[drawn]).any(axis=2)
    among_worn = random.integers((~missing).sum(axis=1, keepdims=True), size=(subjects, days))
    chosen = np.take_along_axis(np.argsort(missing, axis=1), among_worn, axis=1)
    curves = counts[drawn].mean(axis=1, where=~missing[..., None], dtype=np.float64)
    table = people.iloc[drawn].assign(id=np.arange(subjects)).reset_index(drop=True)
    return bezime.Activity(counts[drawn[:, None], chosen], start=window[:5]), table, curves
