from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from benchmarks import peaks
from bezime import InputError
from bezime.api.result import analysis_of
from bezime.outcomes.quantile import Quantile


@pytest.fixture(scope="module")
def curves(study):
    return bezime.correct(study.activity, "pooled")


def fit_to(study, curves, outcome, **options):
    """These outcomes are made from the estimated curves, so nothing about those is unknown."""
    with patch.object(Quantile, "needs_deconvolving", False):
        return bezime.fit(study.formula, study.subjects.assign(y=outcome), curves, **options)


def test_the_data_choose_the_smoothness(study, curves):
    noise, grid, found = np.random.default_rng(0).normal(0, 0.1, 120), np.linspace(0, 1, 60), []
    for beta in (np.ones(60), np.sin(np.pi * grid), 2 * np.sin(3 * np.pi * grid)):
        fit = fit_to(study, curves, curves.values.values @ beta / 60 + noise)
        assert ((fit.beta - beta) ** 2).mean() < 0.05 * (beta**2).mean()
        found.append(fit.effective_parameters[0.5])
    assert found[0] == pytest.approx(4)
    assert found[0] <= found[1] < found[2] - 1


def test_each_group_keeps_enough_coefficients_however_small():
    larger = bezime.simulate(400, n_days=5, n_times=60, shape="zero")
    table = larger.subjects.assign(few=larger.subjects.id < 80)
    fit = bezime.fit("y ~ z1 + z2", table, larger.activity, outcome="mean", method="pooled", by="few")
    regression, strength = analysis_of(fit).regression, analysis_of(fit).estimate.fits.strength[0]
    design, root = regression.design, regression.design.penalty_root
    gram = design.matrix.T @ design.matrix / 400
    each = np.diag(np.linalg.solve(gram + strength * root.T @ root, gram))
    assert_allclose([design.part(curve.name, each).sum() for curve in regression.curves], 4, atol=0.3)


def test_the_prior_is_never_narrower_than_its_floor():
    large = bezime.simulate(2000, n_days=5, n_times=60, shape="zero")
    fit = bezime.fit("y ~ z1 + z2", large.subjects, large.activity, outcome="mean", method="pooled", zeros="valid")
    estimate = analysis_of(fit).estimate
    curve, precision = estimate.regression.curve, 2000 * estimate.fits.strength[0]
    prior = curve.basis @ np.linalg.pinv(precision * curve.penalty_root.T @ curve.penalty_root, 1e-13) @ curve.basis.T
    assert np.sqrt(np.diag(prior).mean()) * float(fit.curves.values.mean("time").std()) == pytest.approx(1.5, rel=0.02)
    assert fit.effective_parameters > 4.2


def test_no_coefficient_is_forced_on_shapes_that_do_not_vary_or_on_few_events(study):
    random = np.random.default_rng(0)
    levels = random.gamma(5, 2, 120)
    alike = bezime.Activity(random.poisson(levels[:, None, None] * np.ones((5, 60))))
    options = {"method": "pooled", "zeros": "valid"}
    flat = bezime.fit("y ~ 1", study.subjects.assign(y=levels + random.normal(size=120)), alike, 0.5, **options)
    rare = bezime.fit("I(id < 20) ~ 1", study.subjects, study.activity, outcome="binary", **options)
    assert [analysis_of(it).regression.penalty().least_df for it in (flat, rare)] == [0, 1]


@pytest.mark.slow
def test_bands_cover_a_narrow_peak_in_raw_days(real_data):
    """Without the floor they cover about 40% of it by day, and hardly ever the contrast."""
    shape, rows = peaks.shapes(whole_day=True)["narrow peak"], []
    for seed in range(8):
        study, curves = peaks.draw("24 hours", seed)
        _, fit, factor = next(peaks.outcomes(study, curves, (study.hidden * shape.beta).mean(axis=1), seed))
        rows += peaks.judged(fit, [shape], factor)
    assert np.mean([it["waking"] for it in rows]) > 0.85
    assert np.mean([it["contrast"] for it in rows]) > 0.7


def test_the_penalty_beats_none_and_keeps_the_quantiles(study, curves):
    fit, plain = (fit_to(study, curves, study.subjects.y, penalty=it) for it in (None, False))
    assert ((fit.beta - study.beta()) ** 2).mean() < 0.1 * ((plain.beta - study.beta()) ** 2).mean()
    assert plain.effective_parameters is None
    assert_allclose((study.subjects.y.values[:, None] < fit.fitted).mean("subject"), fit.quantiles, atol=0.03)
    assert (fit.fitted.diff("quantile") > -1e-9).all()


def test_units_and_a_wild_outcome_do_not_matter(study, curves):
    outcome = study.subjects.y.to_numpy(copy=True)
    fit = fit_to(study, curves, outcome)
    assert_allclose(fit_to(study, curves, 1000 * outcome + 5e4).beta, 1000 * fit.beta, atol=1e-4)
    for outcome[0] in (999, 1e7):
        assert abs(fit_to(study, curves, outcome).beta - fit.beta).max() < 0.15


@pytest.mark.slow
def test_rounding_the_kink_keeps_a_difference_in_spread(study, curves):
    random, table, found = np.random.default_rng(0), study.subjects.assign(z2=np.arange(120) % 2), []
    for _ in range(100):
        outcome = random.normal(size=120) * (1 + 4 * table.z2)
        regression = analysis_of(bezime.fit(study.formula, table.assign(y=outcome), curves, (0.1, 0.5, 0.9))).regression
        # Without the floor, whose further coefficients also draw in the outer quantiles of so small a study.
        penalty = regression.penalty()._replace(least_df=0, strongest=np.inf)
        fits = regression.outcome.fit(regression.design, regression.study.response, np.ones(120), penalty)
        found.append(regression.theta(fits.coefficients)[:, 2])
    low, _, high = np.mean(found, axis=0)
    assert (high - low) / 2 == pytest.approx(4 * stats.norm.ppf(0.9), rel=0.1)


def test_bands_are_centred_hold_the_truth_and_survive_saving(study, curves, tmp_path):
    fit = fit_to(study, curves, study.subjects.y)
    bands = fit.bootstrap(100, seed=0)
    assert bands.failed == 0
    assert_allclose(bands.upper - fit.beta, fit.beta - bands.lower)
    assert ((bands.lower < study.beta()) & (study.beta() < bands.upper)).mean() > 0.85
    assert (bands.upper - bands.lower).mean() < 0.7
    fit.save(tmp_path / "fit.nc")
    assert bezime.load(tmp_path / "fit.nc").bands.upper.identical(bands.upper)
    assert_allclose(fit.predict(study.subjects, study.activity), fit.fitted, atol=1e-9)
    assert max(fit.test(999).p_value, fit.test(999, quantile=0.5).p_value) < 0.05
    assert (fit.cross_validate(3).improvement > 0.2).all()


def test_a_penalty_is_not_a_number_and_needs_no_search(study):
    for options, message in (({"penalty": 0.1}, "True or False"), ({"n_basis": "bic"}, "its own smoothness")):
        with pytest.raises(InputError, match=message):
            bezime.fit(study.formula, study.subjects, study.activity, method="pooled", **options)


def test_a_penalty_bridges_hours_that_carry_nothing(study):
    counts = study.activity.counts.values
    counts[..., :28] = np.nan
    curves = bezime.correct(bezime.Activity(counts), "pooled")
    assert curves.reliability[0] == 0
    noise = np.random.default_rng(0).normal(0, 0.01, 120)
    fit = fit_to(study, curves, curves.values.mean("time").values + noise)
    assert_allclose(fit.beta[:, 28:], 1, atol=0.15)
    # Held at zero, β there would be nearer that than the truth.
    assert (abs(fit.beta[:, :28] - 1) < abs(fit.beta[:, :28])).all()


def test_a_replicate_that_lacks_a_category_smooths_beta_as_a_fit_without_it(study, curves):
    fit = bezime.fit(study.formula, study.subjects.assign(z2=np.arange(120) == 0), curves)
    regression, drawn = analysis_of(fit).regression, 1.0 * (np.arange(120) > 0)
    design, response = regression.design, regression.study.response
    lacking, without = (
        regression.outcome.fit(
            design, response, drawn, regression.penalty(analysis_of(fit).estimate.fits.strength), wanted
        )
        for wanted in (np.ones(15, bool), np.arange(15) != 2)
    )
    assert_allclose(lacking.coefficients, without.coefficients, atol=1e-6)
