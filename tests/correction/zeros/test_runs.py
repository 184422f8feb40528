from itertools import groupby

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.correction import zeros
from bezime.kernels.zero_runs import RunLengths
from bezime.runtime import run


@pytest.fixture(scope="module")
def realistic():
    return bezime.simulate(60, design="realistic", spread=0.1, seed=2)


def test_each_minute_has_its_runs_probability_across_midnight_gaps_and_the_window():
    counts = bezime.simulate(8, design="realistic", n_days=3, n_times=1440, start="00:00").activity.counts.values
    counts[0, 0, 1400:], counts[0, 1, :300], counts[0, 1, 100:110], counts[1, 2] = 0, 0, np.nan, np.nan
    curves = bezime.correct(Activity(counts).between("02:00", "20:00"), "average", zeros="runs")
    shares, means, _ = curves._correction.plan.runs
    expected = np.where(np.isnan(counts), np.nan, 0).reshape(8, -1)
    for row, week in zip(expected, counts.reshape(8, -1), strict=True):
        for still, minutes in groupby(np.flatnonzero(~np.isnan(week)), lambda at, week=week: week[at] == 0):
            minutes = list(minutes)
            chances = shares * stats.geom.pmf(len(minutes), 1 / means)
            row[minutes] = still * chances[-1] / chances.sum()
    expected = expected.reshape(counts.shape)[..., 120:1200]
    assert_allclose(curves.nonwear_probability(), expected, atol=1e-6)
    assert_allclose(curves.zero_inflation, np.nanmean(expected.reshape(8, 3, 3, -1), axis=(1, 3)), atol=1e-6)
    masked = np.where(expected > 0.5, np.nan, counts[..., 120:1200])
    assert_allclose(curves.values, bezime.correct(Activity(masked), "average").values)


def test_a_planted_mixture_is_recovered():
    lengths, shares, means = np.arange(1, 8000), np.array([0.4, 0.4, 0.17, 0.03]), np.array([1.3, 5, 25, 500])
    number = np.round(1e9 * stats.geom.pmf(lengths[:, None], 1 / means) @ shares).astype(int)
    mixture = run(zeros._fit, RunLengths(number, number * lengths), np.float64(1))
    assert_allclose([mixture.shares, mixture.means], [shares, means], rtol=0.01)


@pytest.mark.parametrize("method", ["pooled", "be-zime"])
def test_non_wear_and_the_mean_while_worn_are_found(method):
    realistic = bezime.simulate(600, design="realistic", spread=0.1)
    curves = bezime.correct(realistic.activity, method, zeros="runs")
    assert curves.zero_inflation.mean().item() == pytest.approx(realistic.zero_inflation.values.mean(), abs=0.03)
    assert curves.values.mean().item() == pytest.approx(realistic.curves.values.mean(), rel=0.04)
    assert "device is worn" in curves.summary()


def test_short_runs_alone_are_never_non_wear(study):
    assert bezime.correct(study.activity, "average", zeros="runs").zero_inflation.max() < 1e-6


def test_a_saved_fit_treats_new_days_by_its_own_mixture(realistic, tmp_path):
    subjects, activity = realistic.subjects, realistic.activity
    fit = bezime.fit(realistic.formula, subjects, activity, method="pooled", zeros="runs")
    fit.save(tmp_path / "fit.nc")
    loaded, few = bezime.load(tmp_path / "fit.nc"), Activity(activity.counts[:3])
    assert_allclose(loaded.predict(subjects[:3], few), fit.fitted[:3], atol=1e-8)
    assert loaded.curves.nonwear_probability(few).equals(fit.curves.nonwear_probability()[:3])
    assert loaded.summary() == fit.summary()
    with pytest.raises(InputError, match="does not hold the raw days"):
        loaded.curves.nonwear_probability()


def test_valid_zeros_make_be_zime_be_me(study):
    valid = bezime.correct(study.activity, n_basis=5, zeros="valid")
    assert valid.values.equals(bezime.correct(study.activity, "be-me", n_basis=5).values)
    with pytest.raises(InputError, match="Only zeros='runs'"):
        valid.nonwear_probability()


def test_days_without_wear_are_accounted_for_and_are_no_replicates(realistic):
    counts = realistic.activity.counts.values
    counts[0, 1:], counts[0, 0, :300] = 0, 0
    with pytest.warns(BezimeWarning, match="less than one day.*08:00-20:00.* Ids: 0"):
        curves = bezime.correct(Activity(counts, start="08:00"), "pooled", zeros="runs")
    assert curves.exclusions.query("id == 0 and reason == 'not worn'").day.tolist() == list("234567")
    counts[:, 1:] = 0
    with pytest.raises(InputError, match="single day"):
        bezime.correct(Activity(counts), "pooled", zeros="runs")


def test_runs_on_top_of_a_mask_are_pointed_out(realistic):
    for rule in ("zeros", realistic.activity.wear_flags()):
        with pytest.warns(BezimeWarning, match="masked already"):
            bezime.correct(realistic.activity.mask_nonwear(rule), "pooled", zeros="runs")


def test_the_probabilities_are_of_the_fits_subjects_in_their_order(realistic):
    table = realistic.subjects[:2:-1]
    curves = bezime.fit(realistic.formula, table, realistic.activity, method="average", zeros="runs", n_basis=4).curves
    assert curves.nonwear_probability().equals(curves.nonwear_probability(realistic.activity).sel(subject=curves.ids))


def test_long_epochs_are_pointed_out(realistic):
    with pytest.warns(BezimeWarning, match="In epochs of 60 minutes"):
        bezime.correct(realistic.activity.sum_epochs(3600), "average", zeros="runs")
