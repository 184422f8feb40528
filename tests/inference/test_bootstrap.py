import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, BezimeWarning
from bezime.api.result import analysis_of
from bezime.data.grid.bases import make_basis
from bezime.inference.intervals import make_band
from bezime.inference.refits import refit


@pytest.mark.parametrize("method", ["be-zime", "p-lmm"])
def test_a_replicate_is_both_stages_on_the_resampled_subjects(study, method):
    times = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120))
    drawn, options = np.arange(120).repeat(times), {"method": method, "n_basis": 5}
    original = bezime.fit(study.formula, study.subjects, study.activity, **options)
    estimate = analysis_of(original).estimate
    (replicate,) = refit(estimate, [times], estimate.regression.curve_set.resampled)
    table = study.subjects.iloc[drawn].assign(id=np.arange(120))
    direct = bezime.fit(study.formula, table, Activity(study.activity.counts.values[drawn]), **options)
    assert_allclose(replicate.coefficients[:, 3:] @ make_basis("bspline", 5, 60).T, direct.beta, atol=1e-6)


def test_the_batch_size_does_not_matter_but_the_seed_and_stage_one_do(fresh):
    result = fresh()
    first = result.bootstrap(40, seed=1)
    assert_allclose(result.bootstrap(40, seed=1, batch_size=7).upper, first.upper, atol=1e-7)
    assert abs(result.bootstrap(40, seed=2).upper - first.upper).max() > 0.01
    assert abs(result.bootstrap(40, seed=1, refit_curves=False).upper - first.upper).max() > 0.001
    assert (first.simultaneous_lower < first.lower).all()
    assert (first.lower < result.beta).all()


def test_bands_of_normal_errors_are_students_and_sidaks():
    errors = np.random.default_rng(0).normal(size=(100_000, 2, 5))[..., 1:] * [1, 2, 3, 4]
    band = make_band(np.zeros((2, 4)), np.zeros((2, 4)), errors, 0.9, 15)
    assert_allclose(band.upper / [1, 2, 3, 4], stats.t.ppf(0.95, 15), rtol=0.01)
    assert_allclose(band.simultaneous_upper / [1, 2, 3, 4], stats.t.ppf((1 + 0.9**0.25) / 2, 15), rtol=0.015)


def test_a_difference_is_paired(fresh):
    result = fresh()
    difference = result.bootstrap(40).difference(0.75, 0.25)
    draws = analysis_of(result).bootstrap.coefficients[..., 3:] @ make_basis("bspline", 5, 60).T
    assert_allclose(difference.estimate, result.beta[2] - result.beta[0])
    assert_allclose(difference.standard_error, (draws[:, 2] - draws[:, 0]).std(axis=0, ddof=1))


def test_a_rare_category_is_counted_and_reported(fresh, subjects):
    result = fresh("y ~ z1 + rare", subjects.assign(rare=np.arange(120) == 5))
    with pytest.warns(BezimeWarning, match="failed to estimate a covariate"):
        bands = result.bootstrap(100)
    drawn = [
        analysis_of(result).regression.study.survey.resample(np.random.default_rng([0, index]))[5]
        for index in range(100)
    ]
    assert bands.failed == drawn.count(0) > 20
    assert np.isfinite(bands.theta).all(axis=None)
    assert any("rare category" in notice for notice in result.notices)


def test_a_replicate_is_left_out_only_of_the_terms_that_it_cannot_estimate(fresh, subjects):
    for lone, lost in (("a", [True, False, True]), ("c", [False, False, True])):
        result = fresh("y ~ z1 + site", subjects.assign(site=[lone] + ["b"] * 119))
        bands, survey = result.bootstrap(60), analysis_of(result).regression.study.survey
        absent = np.array([survey.resample(np.random.default_rng([0, index]))[0] == 0 for index in range(60)])
        replicates = analysis_of(result).bootstrap.coefficients[:, :, :3]
        assert (np.isnan(replicates[:, 0]) == np.outer(absent, lost)).all()
        assert_allclose(bands.theta.loc["z1"].standard_error, replicates[:, :, 1].std(axis=0, ddof=1))


def test_lost_reliability_is_counted_and_bic_avoids_it():
    random = np.random.default_rng(3)
    # Subjects differ in level, but each day has a burst of its own around the middle.
    burst = random.gamma(1, 12, (120, 5, 1)) * np.exp(-(np.linspace(-9, 9, 60) ** 2))
    counts = Activity(random.poisson(random.uniform(9.3, 10.7, (120, 1, 1)) + burst))
    table = pd.DataFrame({"id": range(120), "y": counts.counts[..., 28:32].mean(["day", "time"])})
    chosen = bezime.fit("y ~ 1", table, counts, method="be-me")
    sound = chosen.selection.query("lowest_reliability >= 0.1")
    assert 0 < len(sound) < 7
    assert chosen.n_basis == sound.bic.idxmin() != chosen.selection.bic.idxmin()
    with pytest.warns(BezimeWarning, match="had a reliability of zero"):
        assert chosen.bootstrap(100).unreliable > 0


def test_bands_and_tests_are_saved(fresh, survey_design, tmp_path):
    result = fresh(**survey_design)
    bands, _, _ = result.bootstrap(40, level=0.8), result.test(), result.test(quantile=0.75)
    result.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert loaded.bands.simultaneous_lower.identical(bands.simultaneous_lower)
    assert loaded.tests.equals(result.tests)
    assert loaded.bootstrap(40, level=0.8).upper.identical(bands.upper)
    assert bands.degrees_of_freedom == 12
