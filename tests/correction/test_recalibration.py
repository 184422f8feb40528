"""Groups, several curves and a bent total, where the truth is known and correcting each curve alone is wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from benchmarks.planted import WINDOWS, two_kinds_of_day
from bezime import Activity
from bezime.kernels.deconvolution import equal_shares, learn_prior
from bezime.terms.curve_set import CurveSet

SUBJECTS = 6000
POOLED = {"method": "pooled", "zeros": "valid", "outcome": "mean", "n_basis": 5}
GAUSSIAN = POOLED | {"family": "gaussian"}


def days_of(levels, day_noise, random):
    return Activity((levels[:, None] + day_noise)[:, :, None] + random.normal(0, 0.5, (*day_noise.shape, 20)))


def slopes(fit):
    return fit.contrast(20).estimate.to_numpy()


def without_recalibration(monkeypatch):
    monkeypatch.setattr(CurveSet, "recalibrated", replace)


@pytest.fixture(scope="module")
def groups():
    """The second group's days are twice as noisy."""
    random, group = np.random.default_rng(0), np.arange(SUBJECTS) % 2
    levels = random.normal(20 + 2 * group, 1)
    activity = days_of(levels, random.normal(0, np.sqrt(2) * (1 + group[:, None]), (SUBJECTS, 6)), random)
    outcome = np.where(group, -2, 1) * levels + random.normal(0, 1, SUBJECTS)
    return pd.DataFrame({"id": range(SUBJECTS), "group": group, "y": outcome}), activity


def test_each_group_is_calibrated_for_its_own_noise(groups, monkeypatch):
    with pytest.warns(bezime.BezimeWarning, match=r"the formula has become 'y ~ 1 \+ C\(group\)'"):
        fit = bezime.fit("y ~ 1", *groups, by="group", **GAUSSIAN)
    assert_allclose(slopes(fit), [1, -2], rtol=0.08)
    assert fit.test(hypothesis="curves").p_value < 0.01
    assert_allclose(fit.predict(*groups), fit.fitted)
    without_recalibration(monkeypatch)
    assert slopes(bezime.fit("y ~ 1", *groups, by="group", **GAUSSIAN))[0] > 1.2


@pytest.mark.slow
def test_the_sandwich_the_shortcut_and_full_refits_agree_on_real_days(real_data):
    activities, table, curves = two_kinds_of_day(WINDOWS[0], 0, 800)
    table = table.assign(y=np.random.default_rng(0).normal(curves["weekdays"].mean(axis=1), 2))
    fit = bezime.fit("y ~ decades + male", table, activities, by="male", **POOLED)

    def widths():
        return fit.contrast().eval("upper - lower")

    sandwich = widths()
    fit.bootstrap(80)
    quick = widths()
    assert "updated linearly" in fit.summary()
    fit.bootstrap(80, shortcut=False)
    assert_allclose([quick.mean(), sandwich.mean()], widths().mean(), rtol=0.15)
    fit.sandwich(refit_curves=False)
    assert widths().mean() < 0.9 * sandwich.mean()


@pytest.mark.parametrize("shared_noise", [0.0, 0.8])
def test_each_curve_is_corrected_given_the_other(shared_noise, monkeypatch):
    """Only the first curve matters. Their days' noise is less correlated than their truths are, or more."""
    random = np.random.default_rng(1)
    correlation = 0.2 if shared_noise else 0.7
    levels = random.multivariate_normal([20, 20], [[1, correlation], [correlation, 1]], SUBJECTS).T
    noise = random.multivariate_normal([0, 0], [[1.5, 1.5 * shared_noise], [1.5 * shared_noise, 1.5]], (SUBJECTS, 3))
    activities = {name: days_of(levels[index], noise[..., index], random) for index, name in enumerate("ab")}
    table = pd.DataFrame({"id": range(SUBJECTS), "y": levels[0] + random.normal(0, 0.5, SUBJECTS)})
    fit = bezime.fit("y ~ 1", table, activities, **GAUSSIAN)
    assert_allclose(slopes(fit), [1, 0], atol=0.06)
    assert fit.test(curve="a").p_value < 0.01 < fit.test(curve="b").p_value
    without_recalibration(monkeypatch)
    assert abs(slopes(bezime.fit("y ~ 1", table, activities, **GAUSSIAN))[1]) > 0.15


def test_a_bend_is_found_where_noise_grows_with_activity():
    random = np.random.default_rng(2)
    totals = 6000 * random.lognormal(0, 0.5, SUBJECTS)
    days = random.poisson(totals[:, None, None] * random.gamma(3, 1 / 3, (SUBJECTS, 3, 1)) * np.full(20, 0.05))
    table = pd.DataFrame({"id": range(SUBJECTS), "y": 12 * np.exp(-totals / 4000) + random.normal(0, 0.5, SUBJECTS)})
    doses, truth = [6000, 11000], 12 * (np.exp(-np.array([6000, 11000]) / 4000) - np.exp(-3200 / 4000))
    fit = bezime.fit("y ~ 1", table, Activity(days), total="spline", **POOLED)
    assert_allclose(fit.dose_response(doses, 3200).estimate, truth, rtol=0.1)
    assert fit.test(hypothesis="linear").p_value < 0.01
    plain = bezime.fit("y ~ 1", table, Activity(days), total="spline", **POOLED | {"method": "average"})
    assert (plain.dose_response(doses, 3200).estimate / truth < 0.8).all()


def test_deconvolution_gives_the_normal_models_posterior():
    random, grid = np.random.default_rng(3), np.linspace(-7, 7, 80)
    covariate = random.normal(size=SUBJECTS)
    seen = covariate + random.normal(size=SUBJECTS) + random.normal(size=SUBJECTS)
    log_likelihood = -((seen[:, None] - grid) ** 2) / 2
    prior, converged = learn_prior(log_likelihood, covariate, np.column_stack([grid, grid**2 / 2]), np.ones(SUBJECTS))
    values = equal_shares(prior.posterior(log_likelihood, covariate), grid, 16)
    assert converged
    assert np.std(values.mean(axis=1) - (seen + covariate) / 2) < 0.05
    assert_allclose(values.var(axis=1).mean(), 0.5, rtol=0.1)


def test_the_same_days_are_found_where_the_activities_number_them_differently(nhanes600):
    subjects, steps = nhanes600
    counts = steps.sum_epochs(3600).counts
    days = pd.DataFrame(counts.values.reshape(-1, 24), columns=counts.time.values).assign(id=steps.ids.repeat(7))
    numbered = bezime.read(days.assign(day=101 + days.index % 7))
    root = Activity(np.sqrt(counts).round().assign_attrs(measure="root"))
    fits = [bezime.fit("bmi ~ age", subjects, {"a": it, "b": root}, **POOLED) for it in (numbered, Activity(counts))]
    assert_allclose(fits[0].beta, fits[1].beta, rtol=1e-6)
