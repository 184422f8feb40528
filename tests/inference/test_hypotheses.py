"""Each test sees what it is for, and not the rest. `benchmarks/hypotheses.py` measures their levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bezime
from bezime import Activity, InputError

SUBJECTS, TIME = 800, np.linspace(0, 1, 12)
RANDOM = np.random.default_rng(0)
CURVES, GROUP = RANDOM.gamma(20, size=(SUBJECTS, 1)) + RANDOM.gamma(9, 2, (SUBJECTS, 12)), np.arange(SUBJECTS) % 2
LEVEL, NOISE = stats.zscore(CURVES.mean(axis=1)), RANDOM.normal(size=SUBJECTS)
OUTCOMES = {
    "flat": LEVEL + 0.4 * stats.zscore(CURVES @ (TIME - 0.5)) + NOISE,
    "linear": LEVEL + 0.3 * LEVEL**2 + NOISE,
    "curves": LEVEL * (0.7 + 0.6 * GROUP) + NOISE,
    "quantiles": LEVEL + (1 + 0.3 * LEVEL) * NOISE,
}


@pytest.fixture(scope="module")
def fit_to():
    curves = bezime.correct(Activity(CURVES[:, None]), "average", n_basis=5)
    table = pd.DataFrame({"id": range(SUBJECTS), "group": GROUP})
    return lambda values, **options: bezime.fit("y ~ group", table.assign(y=values), curves, **options)


@pytest.mark.parametrize("penalty", [False, True])
@pytest.mark.parametrize("hypothesis", OUTCOMES)
def test_only_the_false_hypothesis_is_rejected(fit_to, hypothesis, penalty):
    needs = {"linear": {"total": "spline"}, "curves": {"by": "group"}}.get(hypothesis, {})
    for name, outcome in OUTCOMES.items():
        # A bend or a group that the model lacks does make the quantiles differ.
        if hypothesis != "quantiles" or name in ("flat", "quantiles"):
            p_value = fit_to(outcome, penalty=penalty, **needs).test(hypothesis=hypothesis).p_value
            assert (p_value < 0.005) == (name == hypothesis), name


def test_the_statistic_of_a_flat_beta_is_the_fall_in_the_residual_sum_of_squares(fit_to):
    fit = fit_to(OUTCOMES["flat"], outcome="mean")
    covariates = np.column_stack([np.ones(SUBJECTS), GROUP])
    flat, free = (np.linalg.lstsq(np.c_[covariates, it], OUTCOMES["flat"])[1][0] for it in (LEVEL, fit.curves.scores))
    assert fit.test(hypothesis="flat").statistic == pytest.approx((flat - free) / SUBJECTS)


def test_each_result_is_kept(fit_to):
    fit = fit_to(OUTCOMES["curves"], by="group")
    fit.test()
    assert fit.tests.columns.tolist() == ["quantile", "statistic", "p_value", "replicates", "seed"]
    for options in ({"hypothesis": "quantiles"}, {"hypothesis": "flat", "quantile": 0.5, "curve": 1}, {}):
        fit.test(**options)
    assert fit.tests.iloc[:, :3].values.tolist() == [
        ["zero", "all", "mean"],
        ["flat", "1", 0.5],
        ["quantiles", "all", "all"],
    ]
    assert "only the total matters" in fit.summary()


@pytest.mark.parametrize(
    ("model", "test", "message"),
    [
        ({}, {"hypothesis": "flatt"}, "Did you mean 'flat'"),
        ({}, {"hypothesis": "curves"}, "single β"),
        ({}, {"hypothesis": "linear"}, "total='spline'"),
        ({}, {"curve": "a"}, "single curve"),
        ({}, {"hypothesis": "quantiles", "quantile": 0.5}, "Leave the quantile out"),
        ({"outcome": "mean"}, {"hypothesis": "quantiles"}, "no quantiles to compare"),
        ({"by": "group"}, {"curve": "women"}, "no curve 'women'"),
        ({}, {"replicates": "flat"}, r"test\(hypothesis='flat'\)"),
    ],
)
def test_a_test_that_makes_no_sense_is_refused(fit_to, model, test, message):
    with pytest.raises(InputError, match=message):
        fit_to(NOISE, **model).test(**test)


def test_two_curves_of_different_spread_can_have_the_same_beta():
    other = 3 * CURVES[::-1]
    table = pd.DataFrame(
        {"id": range(SUBJECTS), "y": (CURVES + other) @ (0.05 * np.sin(3 * TIME) + 0.1 * TIME) + NOISE}
    )
    activities = {"a": Activity(CURVES[:, None]), "b": Activity(other[:, None])}
    fit = bezime.fit("y ~ 1", table, activities, outcome="mean", method="average", n_basis=7, penalty=True)
    assert fit.test(hypothesis="curves").p_value > 0.05
