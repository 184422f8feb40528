import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity
from bezime.data.grid.bases import make_basis


@pytest.fixture(scope="module")
def around_the_clock():
    """Quarters of an hour, with nearly nothing at night. The effect is greatest at midnight."""
    random, angle = np.random.default_rng(0), 2 * np.pi * np.arange(96) / 96
    peaks = random.uniform(0, 2 * np.pi, (120, 1))
    curves = random.gamma(4, 5, (120, 1)) * np.maximum(np.cos(angle - peaks), 0) ** 2
    table = pd.DataFrame({"id": range(120), "y": (curves * np.cos(angle)).mean(axis=1) + random.normal(0, 0.1, 120)})
    return table, Activity(random.poisson(curves[:, None], (120, 4, 96)), epoch_seconds=900)


def assert_joins(values):
    steps = np.abs(np.diff(values, axis=-1))
    assert (np.abs(values[..., 0] - values[..., -1]) <= 1.5 * steps[..., [0, 1, -2, -1]].max(axis=-1) + 1e-6).all()


def test_the_cyclic_basis_is_one_function_moved_around_the_clock():
    basis = make_basis("bspline", 12, 96, cyclic=True)
    assert_allclose(basis.sum(axis=1), 1)
    assert_allclose(basis[:, 5], np.roll(basis[:, 0], 40), atol=1e-12)
    assert_allclose(basis[[-8, 0, 8, 16], 0], [1 / 6, 2 / 3, 1 / 6, 0], atol=1e-12)


@pytest.mark.parametrize("basis", ["bspline", "fourier"])
def test_curves_and_beta_join_at_midnight_and_no_amount_is_negative(around_the_clock, basis, tmp_path):
    fit = bezime.fit("y ~ 1", *around_the_clock, method="pooled", zeros="valid", basis=basis)
    assert fit.curves.values.min() >= 0
    assert_joins(fit.curves.values.values)
    assert_joins(fit.beta.values)
    assert abs(fit.beta - np.cos(2 * np.pi * np.arange(96) / 96)).max() < 0.25
    night = fit.sandwich().effects("22:00-02:00")
    assert (night.lower > 0).all()
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bezime.load(tmp_path / "fit.nc").predict(*around_the_clock), fit.fitted, atol=1e-8)


def test_the_bayesian_model_joins_too(around_the_clock):
    posterior = bezime.bayes.sample("y ~ 1", *around_the_clock, 0.5, zeros="valid", chains=1, warmup=100, draws=200)
    assert_joins(posterior.beta.values)
    assert abs(posterior.beta - np.cos(2 * np.pi * np.arange(96) / 96)).max() < 0.25
    assert posterior.curve_draws(draws=5).min() >= 0


def test_a_measure_that_can_be_negative_is_left_so():
    days = np.random.default_rng(0).normal(np.linspace(-3, 3, 120)[:, None, None], 1, (120, 3, 48))
    curves = bezime.correct(Activity(days, keep_negative=True), "pooled", family="gaussian", zeros="valid")
    assert_allclose(curves.values.mean("time"), np.linspace(-3, 3, 120), atol=0.35)


def test_hours_of_little_wear_are_named(study):
    counts = study.activity.counts.values
    counts[12:, :, 20:30] = np.nan
    with pytest.warns(bezime.BezimeWarning, match="little wear in 00:20-00:30, where only 10%"):
        bezime.correct(Activity(counts), "average")


def test_real_nights(nhanes600):
    assert bezime.correct(nhanes600[1], "pooled", zeros="valid").values.min() >= 0
    with pytest.warns(bezime.BezimeWarning, match=r"little wear in 00:00-06:\d\d"):
        bezime.correct(nhanes600[1], "pooled", zeros="runs")


def test_the_test_of_zero_does_not_turn_on_the_subjects_order():
    random = np.random.default_rng(0)
    counts = random.poisson(random.gamma(2, 3, (2, 90, 1, 4)).repeat(12, axis=3), (2, 90, 5, 48))
    activities = {name: bezime.Activity(it, epoch_seconds=1800) for name, it in zip("ab", counts, strict=True)}
    subjects = pd.DataFrame({"id": range(90), "y": random.normal(size=90), "z": random.normal(size=90)})
    options = {"method": "pooled", "zeros": "valid", "outcome": "mean"}
    first, second = (bezime.fit("y ~ z", it, activities, **options).test(99) for it in (subjects, subjects[::-1]))
    assert first.statistic == pytest.approx(second.statistic, rel=1e-6)
