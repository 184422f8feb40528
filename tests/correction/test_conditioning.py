"""Pooled curves are estimated given the formula's covariates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from benchmarks import planted
from bezime import Activity, InputError
from bezime.api.result import analysis_of
from bezime.inference.refits import refit

POOLED = {"method": "pooled", "zeros": "runs"}


@pytest.fixture(scope="module")
def confounded():
    return bezime.simulate(120, design="realistic", n_days=3, n_times=240, covariate_correlation=0.7)


@pytest.fixture(scope="module")
def fit(confounded):
    return bezime.fit(confounded.formula, confounded.subjects, confounded.activity, **POOLED)


def test_the_simulated_covariate_goes_with_activity():
    plain, study = (bezime.simulate(4000, n_times=20, covariate_correlation=it) for it in (0, -0.7))
    assert np.corrcoef(study.subjects.z1, study.curves.mean("time"))[0, 1] == pytest.approx(-0.7, abs=0.03)
    assert_allclose([study.subjects.z1.mean(), study.subjects.z1.std()], [1, 0.5], atol=0.03)
    assert study.activity.counts.equals(plain.activity.counts)
    assert_allclose(study.subjects.y - plain.subjects.y, 0.5 * (study.subjects.z1 - plain.subjects.z1), atol=1e-12)
    with pytest.raises(InputError, match="between -1 and 1"):
        bezime.simulate(covariate_correlation=70)


def test_the_curves_are_the_best_linear_predictions_given_the_covariates():
    """Levels are 20 + 2z and a part of variance 1. The mean of two days has noise of variance 2."""
    random = np.random.default_rng(0)
    z = random.normal(size=3000)
    levels = 20 + 2 * z + random.normal(size=3000)
    days = levels[:, None, None] + random.normal(0, 2, (3000, 2, 1)) + random.normal(0, 0.3, (3000, 2, 48))
    table = pd.DataFrame({"id": range(3000), "z": z, "y": levels + random.normal(0, 0.1, 3000)})
    options = {"method": "pooled", "family": "gaussian", "zeros": "valid", "outcome": "mean"}
    fit = bezime.fit("y ~ z", table, Activity(days), **options)
    best = 20 + 2 * z + (days.mean(axis=(1, 2)) - 20 - 2 * z) / 3
    assert (fit.curves.values.mean("time") - best).std() < 0.06
    # Towards everyone's mean, β would be 0.47 and θ 1.33.
    bands = fit.sandwich()
    assert fit.beta.mean().item() == pytest.approx(1, abs=0.2)
    assert abs(fit.theta.estimate["z"]) < 3 * bands.theta.standard_error["z"] < 0.6


def test_ready_curves_give_the_same_fit(confounded):
    table = confounded.subjects.assign(weight=1 + np.arange(120) % 3)[:5:-1].copy()
    table.loc[[20, 30], "z1"] = np.nan
    direct = bezime.fit(confounded.formula, table, confounded.activity, weights="weight", **POOLED)
    of_another_formula = bezime.fit("y ~ z2", confounded.subjects, confounded.activity, **POOLED).curves
    for curves in (bezime.correct(confounded.activity, **POOLED), of_another_formula, direct.curves):
        again = bezime.fit(confounded.formula, table, curves, weights="weight")
        assert_allclose(again.beta, direct.beta, atol=1e-8)
        assert_allclose(again.sandwich().upper, direct.sandwich().upper, atol=1e-7)


def test_the_covariates_coding_changes_nothing(confounded, fit):
    table = confounded.subjects.assign(
        z1=1e5 + 1e3 * confounded.subjects.z1, z2=np.where(confounded.subjects.z2, "a", "b")
    )
    for formula in ("y ~ z1 + z2", "y ~ 0 + z2 + z1"):
        other = bezime.fit(formula, table, confounded.activity, **POOLED)
        assert_allclose(other.curves.values, fit.curves.values, atol=1e-6)
        assert_allclose(other.beta, fit.beta, atol=1e-5)


def test_without_covariates_the_curves_are_those_of_correct(confounded):
    fit = bezime.fit("y ~ 1", confounded.subjects, confounded.activity, **POOLED)
    assert_allclose(fit.curves.values, bezime.correct(confounded.activity, **POOLED).values, atol=1e-8)


def test_a_prediction_uses_the_new_subjects_own_covariates(confounded, fit):
    some = confounded.subjects[7:2:-1]
    assert_allclose(fit.predict(some, confounded.activity), fit.fitted[7:2:-1], atol=1e-8)
    # A higher z1 suggests more activity, whose effect comes on top of θ's.
    change = fit.predict(some.assign(z1=some.z1 + 1), confounded.activity) - fit.fitted[7:2:-1]
    assert (change.values > fit.theta.loc["z1"].to_numpy() + 0.05).all()


def test_a_replicate_learns_the_covariates_part_again(confounded):
    times = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120))
    drawn, options = np.arange(120).repeat(times), {"outcome": "mean", "penalty": False, "n_basis": 5}
    pooled, counts = {"method": "pooled", "zeros": "valid", "tol": 1e-6}, confounded.activity.counts.values
    original = bezime.fit(confounded.formula, confounded.subjects, confounded.activity, **pooled, **options)
    table = confounded.subjects.iloc[drawn].assign(id=np.arange(120))
    direct = bezime.fit(confounded.formula, table, Activity(counts[drawn]), **pooled, **options).theta.estimate[1:]

    def distance_from_direct(refit_curves):
        estimate = analysis_of(original).estimate
        (replicate,) = refit(estimate, [times], estimate.regression.curve_set.resampled if refit_curves else None)
        return np.linalg.norm(replicate.coefficients[0, 1:3] - direct)

    assert distance_from_direct(refit_curves=True) < 0.01 * distance_from_direct(refit_curves=False)


def test_subjects_of_no_weight_do_not_move_the_others(confounded):
    table, options = confounded.subjects.assign(weight=np.arange(120) >= 10), {"method": "pooled", "zeros": "valid"}
    table["weight"] *= 1.0
    weighted = bezime.fit(confounded.formula, table, confounded.activity, weights="weight", **options)
    alone = bezime.fit(confounded.formula, table[10:], confounded.activity, **options)
    assert_allclose(weighted.curves.values[10:], alone.curves.values, atol=1e-6)


def test_a_missing_value_code_in_subjects_of_no_weight_does_not_stop_convergence(study):
    counted = np.arange(120) >= 40
    table = study.subjects.assign(weight=1.0 * counted, z1=study.subjects.z1.where(counted, 99_999))
    assert bezime.fit(study.formula, table, study.activity, method="pooled", weights="weight").converged


def test_the_papers_methods_say_when_it_matters(confounded, fit, fitted):
    other = bezime.fit(confounded.formula, confounded.subjects, confounded.activity, method="average", n_basis=4)
    levels, columns = other.curves.values.mean("time"), confounded.subjects[["z1", "z2"]].assign(one=1)
    explained = 1 - np.linalg.lstsq(columns, levels)[1].item() / 117 / levels.var(ddof=1).item()
    assert any(f"The covariates explain {explained:.0%}" in it for it in other.notices)
    assert not any("The covariates explain" in it for it in fit.notices + fitted.notices)


@pytest.mark.usefixtures("real_data")
@pytest.mark.slow
def test_an_effect_planted_in_real_days_is_found_and_no_confounding_is_left():
    found, left = {"pooled": [], "average": []}, {"pooled": [], "average": []}
    for seed in range(6):
        study = planted.plant(planted.WINDOWS[0], seed)
        table = study.subjects.assign(y=study.effects("falling"))
        for method in found:
            fit = bezime.fit(planted.FORMULA, table, study.activity, outcome="mean", method=method, zeros="valid")
            found[method].append(fit.beta.mean().item() / -0.3)
            left[method].append(fit.theta.estimate[1:] / study.confounding("falling"))
    assert np.mean(found["average"]) < 0.85
    assert np.mean(found["pooled"]) == pytest.approx(1, abs=0.04)
    assert abs(np.mean(left["pooled"])) < 0.06 < 0.15 < np.mean(left["average"])
