"""For the mean: do the bootstrap's bands cover, and does the test keep its level? `python -m benchmarks.mean`"""

from functools import partial

import pandas as pd

import bezime
from benchmarks.calibration import schools, weak_effect
from benchmarks.studies import coverage_rows, coverage_table, rejection_table, resumable

DATA_SETS, REPLICATES = 200, 200
CELLS = {
    "be-zime, K = 4": {"n_basis": 4, "segments": 1},
    "be-zime, K = 6": {"n_basis": 6, "segments": 1},
    "be-zime, its defaults": {},
    "the true curves, K = 4": {"method": "average", "n_basis": 4},
}


def bands_run(cell, seed):
    study = bezime.simulate(100, zero_inflation=0.3, shape="smooth", seed=seed)
    activity = bezime.Activity(study.curves.values[:, None]) if "true curves" in cell else study.activity
    fit = bezime.fit(study.formula, study.subjects, activity, outcome="mean", **CELLS[cell])
    # In this design β is the same at every quantile, and so for the mean.
    return coverage_rows(fit.bootstrap(REPLICATES, seed=seed, progress=False), study.beta(0.5), curves=cell)


def rejections(case, subjects, activity, seed, **options):
    fit = bezime.fit("y ~ z1 + z2", subjects, activity, outcome="mean", n_basis=4, segments=1, **options)
    return [{"case": case, "score test": fit.test(999, seed=seed).p_value <= 0.05}]


def test_run(strength, seed):
    return rejections(f"β = {strength:g} sin(πt)", *weak_effect(strength, seed), seed)


def school_test_run(seed):
    subjects, activity, _ = schools(seed, strength=0)
    return rejections("β = 0 in schools, by school", subjects, activity, seed, clusters="school")


if __name__ == "__main__":
    cells = [resumable(f"mean_{cell}", DATA_SETS, partial(bands_run, cell)) for cell in CELLS]
    print(coverage_table(pd.concat(cells), ["curves"]), end="\n\n", flush=True)
    cases = ((0, 1000), (0.05, 200), (0.5, 200))
    tests = [resumable(f"mean_tests_{strength}", runs, partial(test_run, strength)) for strength, runs in cases]
    print(rejection_table(pd.concat([*tests, resumable("mean_school_tests", 300, school_test_run)])))
