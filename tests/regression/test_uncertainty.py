import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.data.bases import make_basis
from bezime.regression.intervals import Spread
from bezime.regression.refits import refit
from bezime.regression.survey import SurveyColumns, read_survey
from bezime.regression.validation import assign_folds

DESIGN = {"weights": "weight", "strata": "stratum", "clusters": "unit"}


@pytest.fixture
def subjects(study):
    """Twelve strata of two clusters of five."""
    order = np.arange(120)
    return study.subjects.assign(stratum=order // 10, unit=order // 5 % 2 + 1, weight=order % 4)


@pytest.fixture
def fresh(study, fitted, subjects):
    return lambda formula=study.formula, table=subjects, **options: bezime.fit(formula, table, fitted.curves, **options)


@pytest.mark.parametrize("method", ["be-zime", "p-lmm"])
def test_a_replicate_is_both_stages_on_the_resampled_subjects(study, method):
    times = np.random.default_rng(0).multinomial(120, np.full(120, 1 / 120))
    drawn, options = np.arange(120).repeat(times), {"method": method, "n_basis": 5}
    original = bezime.fit(study.formula, study.subjects, study.activity, **options)
    (replicate,) = refit(original._estimate, [times])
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
    errors = np.random.default_rng(0).normal(size=(100_000, 2, 5)) * [1, 1, 2, 3, 4]
    band = Spread(np.zeros((2, 5)), errors, np.eye(4), 0.9, 15, "test").beta()
    assert_allclose(band.upper / [1, 2, 3, 4], stats.t.ppf(0.95, 15), rtol=0.01)
    assert_allclose(band.simultaneous_upper / [1, 2, 3, 4], stats.t.ppf((1 + 0.9**0.25) / 2, 15), rtol=0.015)


def test_a_difference_is_paired(fresh):
    result = fresh()
    difference = result.bootstrap(40).difference(0.75, 0.25)
    draws = result._analysis.bootstrap.coefficients[..., 3:] @ make_basis("bspline", 5, 60).T
    assert_allclose(difference.estimate, result.beta[2] - result.beta[0])
    assert_allclose(difference.standard_error, (draws[:, 2] - draws[:, 0]).std(axis=0, ddof=1))


def test_rao_wu_gives_the_design_variance_of_a_total(subjects):
    survey, random = read_survey(subjects, SurveyColumns(**DESIGN)), np.random.default_rng(0)
    values = (subjects.weight * subjects.y).to_numpy()
    totals = values.reshape(12, 2, 5).sum(axis=2)
    expected = (np.diff(totals) ** 2).sum()
    assert survey.freedom == 12
    assert np.var([survey.resample(random) @ values for _ in range(5000)]) == pytest.approx(expected, rel=0.06)
    assert (survey.centred_totals(values[:, None]) ** 2).sum() == pytest.approx(expected)
    assert (pd.Series(assign_folds(survey, 4, 0)).groupby(survey.clusters).nunique() == 1).all()


def test_a_rare_category_is_counted_and_reported(fresh, subjects):
    result = fresh("y ~ z1 + rare", subjects.assign(rare=np.arange(120) == 5))
    with pytest.warns(BezimeWarning, match="failed to estimate a covariate"):
        bands = result.bootstrap(100)
    drawn = [result._estimate.study.survey.resample(np.random.default_rng([0, index]))[5] for index in range(100)]
    assert bands.failed == drawn.count(0) > 20
    assert np.isfinite(bands.theta).all(axis=None)
    assert any("rare category" in notice for notice in result.notices)


def test_a_replicate_is_left_out_only_of_the_terms_that_it_cannot_estimate(fresh, subjects):
    for lone, lost in (("a", [True, False, True]), ("c", [False, False, True])):
        result = fresh("y ~ z1 + site", subjects.assign(site=[lone] + ["b"] * 119))
        bands, survey = result.bootstrap(60), result._estimate.study.survey
        absent = np.array([survey.resample(np.random.default_rng([0, index]))[0] == 0 for index in range(60)])
        replicates = result._analysis.bootstrap.coefficients[:, :, :3]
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
    with pytest.warns(BezimeWarning, match="lost a score's reliability"):
        assert chosen.bootstrap(100).unreliable > 0


def test_the_mean_test_is_the_papers_procedure(fresh, subjects):
    table = subjects.assign(y=np.random.default_rng(1).normal(size=120))
    result = fresh(table=table)
    design, basis = result._estimate.design, make_basis("bspline", 5, 60)
    reduced = design[:, :3] @ np.linalg.lstsq(design[:, :3], table.y)[0]

    def norm(outcomes):
        return ((basis @ np.linalg.lstsq(design, outcomes)[0][3:]) ** 2).mean(axis=0)

    signs = np.random.default_rng(2).choice([-1, 1], (120, 20_000))
    simulated = norm(reduced[:, None] + signs * (table.y.to_numpy() - reduced)[:, None])
    test = result.test(20_000)
    assert test.statistic == pytest.approx(norm(table.y))
    assert test.p_value == pytest.approx((simulated > test.statistic).mean(), abs=0.015)


def test_a_quantile_test_finds_an_effect_on_its_own_quantile_only():
    study, random = bezime.simulate(600, n_times=60, seed=5), np.random.default_rng(5)
    # The curve stretches the upper half of the outcome and leaves the lower half alone.
    noise = random.normal(size=600)
    table = study.subjects.assign(y=np.where(noise > 0, noise * (study.curves.mean("time") - 3), noise))
    result = bezime.fit("y ~ z1", table, study.activity, n_basis=4)
    assert result.test(quantile=0.85).p_value == 1 / 1001
    assert result.test(quantile=0.25).p_value > 0.01


def test_null_p_values_are_uniform_with_clusters(fresh, subjects):
    random, values = np.random.default_rng(4), []
    for _ in range(100):
        result = fresh(table=subjects.assign(y=random.normal(size=24).repeat(5) + random.normal(size=120)), **DESIGN)
        values.append([result.test(199, quantile=quantile).p_value for quantile in (None, 0.25)])
    assert stats.kstest(values, "uniform").pvalue.min() > 0.01


def test_cross_validation_is_fit_then_predict(study, fresh, subjects):
    result = fresh(**DESIGN)
    folds, losses = assign_folds(result._estimate.study.survey, 3, 0), 0
    for fold in range(3):
        train, held = subjects[folds != fold], subjects[folds == fold]
        model = bezime.fit(study.formula, train, study.activity, n_basis=5, weights="weight")
        residuals = held.y.to_numpy()[:, None] - model.predict(held, study.activity).values
        losses += (
            held.weight.to_numpy()
            @ (residuals * (np.array([0.25, 0.5, 0.75]) - (residuals < 0)))
            / subjects.weight.sum()
        )
    table = result.cross_validate(3)
    assert_allclose(table.with_curve, losses, rtol=1e-6)
    assert (table.improvement > 3 * table.standard_error).all()


def test_bands_and_tests_are_saved(fresh, tmp_path):
    result = fresh(**DESIGN)
    bands, _, _ = result.bootstrap(40, level=0.8), result.test(), result.test(quantile=0.75)
    result.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert loaded.bands.simultaneous_lower.identical(bands.simultaneous_lower)
    assert loaded.tests.equals(result.tests)
    assert loaded.bootstrap(40, level=0.8).upper.identical(bands.upper)
    assert bands.degrees_of_freedom == 12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unit": 1}, "single cluster"),
        ({"stratum": 1}, "too few clusters"),
        ({"weight": -1.0}, "negative"),
        ({"weight": np.nan}, "missing"),
        ({"unit": None}, "'unit' is missing"),
    ],
)
def test_bad_designs(fresh, subjects, change, message):
    with pytest.raises(InputError, match=message):
        fresh(table=subjects.assign(**change), **DESIGN)
