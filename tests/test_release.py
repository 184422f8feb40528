"""The paper's methods keep the first release's numbers. `python -m tests.test_release` prints them as JSON."""

import json
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime

METHODS = ("be-zime", "be-me", "naive", "average", "p-lmm", "p-pmm", "p-zipmm")
CASES = list(product(METHODS, ("whole", "gaps"), ("plain", "survey")))
TIMES = [0, 20, 40, 59]


def data(days):
    study, order = bezime.simulate(120, n_days=5, n_times=60, spread=0.2, seed=1), np.arange(120)
    subjects = study.subjects.assign(stratum=order // 10, unit=order // 5 % 2, weight=order % 4)
    counts = study.activity.counts.values
    if days == "gaps":
        counts[::3, 1, 10:30] = counts[::5, 2] = counts[9, :, :25] = np.nan
        counts[4, :, 40:] = 0
    return study.formula, subjects, bezime.Activity(counts)


def results(method, days, sampling):
    options = {"weights": "weight", "strata": "stratum", "clusters": "unit"} if sampling == "survey" else {}
    fit = bezime.fit(*data(days), method=method, n_basis=5, **options)
    bands, tests = fit.bootstrap(10, seed=1), [fit.test(199), fit.test(199, quantile=0.75)]
    return {
        "curves": fit.curves.values[[0, 4, 9], TIMES].values.tolist(),
        "beta": fit.beta[:, TIMES].values.tolist(),
        "theta": fit.theta.to_numpy().tolist(),
        "upper": bands.upper[:, TIMES].values.tolist(),
        "tests": [[test.statistic, test.p_value] for test in tests],
    }


@pytest.mark.parametrize("case", CASES, ids=" ".join)
def test_the_numbers_are_those_of_the_release(golden, case):
    expected = golden("release")[" ".join(case)]
    for name, values in results(*case).items():
        assert_allclose(values, expected[name], rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("days", ["whole", "gaps"])
def test_pooled_curves_without_covariates_are_those_of_the_release(golden, days):
    curves = bezime.correct(data(days)[2], "pooled").values[[0, 4, 9], TIMES]
    assert_allclose(curves, golden("release")[f"pooled {days} plain"]["curves"], rtol=0, atol=1e-8)


if __name__ == "__main__":
    print(json.dumps({" ".join(case): results(*case) for case in CASES}))
