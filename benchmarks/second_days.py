"""How many of 1,000 people need a second day, for the correction to work: `python -m benchmarks.second_days`"""

import warnings

import numpy as np

import bezime
from benchmarks.common import show

SUBJECTS, DATA_SETS, REPEATED, STEPS = 1000, 50, (30, 60, 100, 200, 500), 100


def one_data_set(seed):
    """For each number of people with a second day: the share of the effect found, and whether the interval has it."""
    study = bezime.simulate(SUBJECTS, design="realistic", n_days=2, n_times=720, zero_inflation=0, seed=seed)
    totals = study.curves.sum("time").values
    table = study.subjects.assign(y=totals / totals.std() + np.random.default_rng(seed).normal(size=SUBJECTS))
    truth = STEPS / totals.std()
    for repeated in REPEATED:
        counts = study.activity.counts.values.copy()
        counts[repeated:, 1] = np.nan
        fit = bezime.fit("y ~ z1", table, bezime.Activity(counts), method="pooled", zeros="valid", outcome="mean")
        found = fit.contrast(STEPS).iloc[0]
        yield found.estimate / truth, found.lower < truth < found.upper


def measure():
    with warnings.catch_warnings(action="ignore", category=bezime.BezimeWarning):
        results = np.array([list(one_data_set(seed)) for seed in range(DATA_SETS)])
    for repeated, (found, covered) in zip(REPEATED, results.transpose(1, 2, 0), strict=True):
        yield f"A second day for {repeated}", f"found {np.median(found):.0%}, covered {covered.mean():.0%}"


if __name__ == "__main__":
    show(measure())
