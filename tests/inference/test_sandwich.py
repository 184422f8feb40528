import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.api.result import analysis_of
from bezime.correction.settings import METHODS
from bezime.data.grid.bases import make_basis
from bezime.inference.linearisation import linearise
from bezime.inference.sandwich import sensitivities
from bezime.inference.stage_one_error import influences_through_curves, perturb_stage_one


def covariance_of(fit):
    root = analysis_of(fit).sandwich.root
    return np.einsum("rtc,rtd->tcd", root, root)


def test_the_mean_has_the_standard_errors_of_rs_survey(golden, fresh, survey_design):
    expected, fit = golden("sandwich"), fresh(outcome="mean", **survey_design)
    bands = fit.sandwich(refit_curves=False)
    assert_allclose(analysis_of(fit).estimate.fits.coefficients[0], expected["coefficients"], rtol=1e-8)
    assert_allclose(np.sqrt(np.diag(covariance_of(fit)[0])), expected["standard_errors"], rtol=1e-8)
    assert_allclose(bands.theta.standard_error, expected["standard_errors"][:3], rtol=1e-8)
    assert_allclose(bands.theta.upper - bands.theta.estimate, stats.t.ppf(0.975, 12) * bands.theta.standard_error)


def test_bands_for_beta_follow_from_whites_covariance(fresh, subjects):
    fit = fresh(outcome="mean")
    design = np.column_stack([np.ones(120), subjects.z1, subjects.z2, fit.curves.scores])
    influences = np.linalg.pinv(design) * (subjects.y.to_numpy() - fit.fitted.values)
    on_beta = make_basis("bspline", 5, 60) @ influences[3:] * np.sqrt(120 / 119)
    errors, bands = np.linalg.norm(on_beta, axis=1), fit.sandwich(0.9, refit_curves=False)
    assert_allclose(bands.standard_error, errors, rtol=1e-7)
    assert_allclose(fit.beta - bands.lower, stats.t.ppf(0.95, 119) * errors, rtol=1e-7)

    draws = on_beta @ np.random.default_rng(0).standard_t(119, (120, 20_000))
    inside = (np.abs(draws) <= (bands.simultaneous_upper - fit.beta).values[:, None]).all(axis=0)
    assert inside.mean() == pytest.approx(0.9, abs=0.02)


def test_quantiles_have_their_known_covariance_when_the_spread_varies():
    random, size, levels = np.random.default_rng(0), 8000, np.array([0.25, 0.85])
    activity, group = Activity(random.poisson(random.uniform(2, 9, (size, 1, 1)), (size, 1, 8))), np.arange(size) % 2
    spread = 1 + 2 * group
    table = pd.DataFrame({"id": range(size), "group": group, "y": spread * random.normal(size=size)})
    fit = bezime.fit("y ~ group", table, activity, levels, method="naive", n_basis=4, joint=False)
    bands = fit.sandwich()

    design = np.column_stack([np.ones(size), group, fit.curves.scores])
    bread, heights = np.linalg.inv(design.T / spread @ design), stats.norm.pdf(stats.norm.ppf(levels))
    shape = bread @ design.T @ design @ bread
    between = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / np.outer(heights, heights)
    assert_allclose(bands.theta.loc["group"].standard_error, np.sqrt(shape[1, 1] * np.diag(between)), rtol=0.1)
    basis = make_basis("bspline", 4, 8)
    difference = np.diag(basis @ shape[2:, 2:] @ basis.T) * (between.trace() - 2 * between[0, 1])
    assert_allclose(bands.difference(0.85, 0.25).standard_error, np.sqrt(difference), rtol=0.1)


def test_stage_ones_part_by_formula_is_that_by_reweighting():
    study = bezime.simulate(400, n_days=2, n_times=60, design="realistic", zero_inflation=0, covariate_correlation=0.5)
    fit = bezime.fit(study.formula, study.subjects, study.activity, outcome="mean", method="pooled", zeros="valid")
    estimate = analysis_of(fit).estimate
    given = estimate.regression, estimate.fits.coefficients, sensitivities(estimate, linearise(estimate))
    by_formula, (by_reweighting, _) = influences_through_curves(*given), perturb_stage_one(*given)
    # 24 reweightings give a standard deviation to within about 15%.
    ratios = np.sqrt(400) * by_formula.std(axis=0) / np.linalg.norm(by_reweighting, axis=0)
    assert_allclose(ratios[0, :3], 1, atol=0.3)


def fit_to_levels(random, days, noise):
    """The outcome is each subject's true level, of variance 1, so β is 1 and all of its error is the days' doing."""
    levels = random.normal(20, 1, 120)
    values = levels[:, None, None] + random.normal(0, noise, (120, days, 1)) + random.normal(0, 1, (120, days, 60))
    options = {"method": "pooled", "family": "gaussian", "zeros": "valid", "outcome": "mean"}
    return bezime.fit("y ~ 1", pd.DataFrame({"id": range(120), "y": levels}), Activity(values), **options)


@pytest.mark.slow
def test_the_total_effect_varies_as_much_as_both_stages_say():
    random, found, claimed = np.random.default_rng(0), [], []
    for _ in range(150):
        fit = fit_to_levels(random, days=3, noise=1.4)
        effects = [fit.sandwich(refit_curves=it).effects("00:00-01:00").iloc[0] for it in (True, False)]
        found.append(effects[0].estimate)
        claimed.append([(it.upper - it.estimate) / stats.t.ppf(0.975, 119) for it in effects])
    both_stages, second_alone = np.median(claimed, axis=0) / np.std(found)
    assert both_stages == pytest.approx(1, abs=0.2)
    assert second_alone < 0.75


def test_days_that_say_little_bring_a_notice():
    with pytest.warns(BezimeWarning, match="days say little"):
        fit_to_levels(np.random.default_rng(0), days=2, noise=3).sandwich()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_agrees_with_its_bootstrap(study, subjects, method):
    fit = bezime.fit(study.formula, subjects, study.activity, outcome="mean", method=method, n_basis=5)
    ours, theirs = fit.sandwich(), fit.bootstrap(100)
    assert (ours.standard_error / theirs.standard_error).mean().item() == pytest.approx(1, abs=0.2)
    assert_allclose(ours.theta.standard_error, theirs.theta.standard_error, rtol=0.25)


def test_penalised_bands_are_centred_on_the_estimate(study):
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="pooled")
    for bands in (fit.sandwich(), fit.bootstrap(40)):
        assert_allclose((bands.lower + bands.upper) / 2, fit.beta, atol=1e-12)
        assert_allclose((bands.simultaneous_lower + bands.simultaneous_upper) / 2, fit.beta, atol=1e-12)


def test_units_and_order_change_nothing(fresh, subjects, survey_design):
    original = fresh(**survey_design).sandwich()
    changed = subjects.assign(y=1e6 * subjects.y, z1=1e-4 * subjects.z1, weight=1e3 * subjects.weight)[::-1]
    assert_allclose(
        fresh(table=changed, **survey_design).sandwich().simultaneous_upper / 1e6,
        original.simultaneous_upper,
        rtol=1e-4,
    )


def test_how_far_out_an_outcome_lies_does_not_matter_to_a_quantile(fresh, subjects):
    highest = subjects.y == subjects.y.max()
    far, wild = (fresh(table=subjects.assign(y=subjects.y.mask(highest, it))) for it in (100.0, 9_999_999.0))
    assert_allclose(wild.sandwich().standard_error, far.sandwich().standard_error, rtol=1e-3)
    assert wild.test(quantile=0.5).statistic == pytest.approx(far.test(quantile=0.5).statistic, rel=1e-3)


def test_the_last_bands_are_kept_and_saved(fresh, survey_design, tmp_path):
    fit = fresh(**survey_design)
    fit.bootstrap(20)
    bands = fit.sandwich(0.8)
    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert (loaded.bands.kind, loaded.bands.level, loaded.bands.degrees_of_freedom) == ("sandwich", 0.8, 12)
    assert loaded.bands.simultaneous_lower.identical(bands.simultaneous_lower)
    assert_allclose(loaded.sandwich(0.8).upper, bands.upper)
    assert loaded.effects().equals(bands.effects())
    assert "both stages, from the spread of clusters within" in str(loaded.summary())
    loaded.bootstrap(20)
    assert loaded.bands.kind == "bootstrap"


def test_a_report_has_bands_although_its_fit_has_none(fresh, tmp_path):
    fit = fresh()
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "from a sandwich estimate" in page
    assert fit.bands is None


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z1", {"quantiles": (0.5, 0.95)}, "10 subjects lie beyond the quantile at 0.95"),
        ("y ~ z1", {"clusters": "stratum"}, "only 12 clusters"),
        ("y ~ z1 + rare", {}, "rare rest on one or two"),
        ("y ~ C(stratum)", {}, "120 subjects are few for 17 coefficients"),
        ("heaped ~ z1", {}, "share one value of the outcome"),
    ],
)
def test_it_says_where_it_cannot_be_trusted(fresh, subjects, formula, options, message):
    table = subjects.assign(rare=(np.arange(120) == 5) * 1.0, heaped=subjects.y.clip(lower=subjects.y.quantile(0.4)))
    fit = fresh(formula, table, **options)
    with pytest.warns(BezimeWarning) as warned:
        assert np.isfinite(fit.sandwich().upper).all()
    assert any(message in str(it.message) for it in warned)
    assert any(message in notice for notice in fit.notices)


def with_morning(study, counts):
    """A fit to the study's days, of which the first 20 minutes are replaced."""
    days = study.activity.counts.values.copy()
    days[..., :20] = counts
    return bezime.fit(study.formula, study.subjects, Activity(days), n_basis=6)


def test_it_names_the_hours_in_which_beta_rests_on_a_few_subjects(study):
    """Only four move much in the morning, each in five minutes of their own."""
    rates = np.where(np.arange(120)[:, None, None] == np.arange(20) // 5, 200, 3)
    fit = with_morning(study, np.random.default_rng(0).poisson(rates, (120, 5, 20)))
    fit.sandwich()
    assert any(it.startswith("Caution: In 00:00-") and "rests on fewer than 5 subjects" in it for it in fit.notices)


def test_it_says_that_a_score_held_at_zero_has_no_error(study):
    """Everyone's days have the same five levels in some order, so subjects differ by nothing."""
    levels = np.random.default_rng(0).permuted(np.tile([2, 10, 20, 30, 40], (120, 1)), axis=1)
    fit = with_morning(study, levels[..., None])
    assert fit.sandwich().standard_error[0, 0] == 0
    assert any("held at zero, with no error" in it for it in fit.notices)


def test_a_sound_study_brings_no_notice_and_a_bad_level_is_refused(fresh):
    fit = fresh()
    before = fit.notices
    fit.sandwich()
    assert fit.notices == before
    with pytest.raises(InputError, match="level"):
        fit.sandwich(95)
