"""Usual totals as results, and the fits that need each total's whole distribution: splines and quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime
from benchmarks.weeks import simulate_weeks
from bezime import InputError

POOLED = {"method": "pooled", "zeros": "valid"}
CUTS = [4000, 7500, 12000]


@pytest.fixture(scope="module")
def cohort():
    return simulate_weeks(0, 6000, days=4)


@pytest.fixture(scope="module")
def curves(cohort):
    return bezime.correct(cohort.activity, **POOLED)


def fit_to(cohort, y, **options):
    table = cohort.subjects.assign(y=y, weight=np.exp(cohort.subjects.z), unit=stats.rankdata(cohort.totals) // 301)
    return bezime.fit("y ~ z", table, cohort.activity, **POOLED | options)


def test_the_intervals_are_skewed_and_cover_in_each_fifth(cohort, curves):
    totals = curves.totals
    assert (totals.index.name, *totals.columns) == ("id", "days", "recorded", "estimate", "lower", "upper")
    assert_allclose(totals[["days", "recorded"]], np.column_stack([np.full(6000, 4), cohort.weeks[0]]))
    covered = (totals.lower < cohort.totals) & (cohort.totals < totals.upper)
    assert_allclose(covered.groupby(pd.qcut(totals.estimate, 5, labels=False)).mean(), 0.95, atol=0.025)
    assert (totals.upper - totals.estimate).median() > 1.15 * (totals.estimate - totals.lower).median()


def test_the_distribution_is_that_of_the_true_totals(cohort, curves):
    shares, truth = curves.distribution(CUTS), (cohort.totals[:, None] < CUTS).mean(axis=0)
    assert_allclose(shares.estimate, truth, atol=0.015)
    assert shares.recorded[4000] > truth[0] + 0.02
    # They are at least about as wide as those for totals that are known exactly.
    widening = (shares.upper - shares.lower) / (2 * 1.96 * np.sqrt(truth * (1 - truth) / 6000))
    assert widening.between(0.95, 2).all()
    usual = curves.distribution()
    assert usual.estimate.is_monotonic_increasing
    assert (usual.index % 1000 == 0).all()
    assert_allclose(curves.distribution([0, 1e6]).estimate, [0, 1], atol=1e-6)


def test_a_fits_distribution_follows_its_survey_design(cohort):
    designs = {"weights": "weight"}, {"weights": "weight", "clusters": "unit"}
    weighted, clustered = (
        fit_to(cohort, cohort.totals, outcome="mean", **it).curves.distribution(CUTS) for it in designs
    )
    truth = np.average(cohort.totals[:, None] < CUTS, axis=0, weights=np.exp(cohort.subjects.z))
    assert_allclose(weighted.estimate, truth, atol=0.025)
    assert (clustered.upper - clustered.lower > 3 * (weighted.upper - weighted.lower)).all()


def test_the_reliability_is_the_true_totals_share_of_the_variance():
    cohort = simulate_weeks(0, 8000, correlation=0.3)
    found = bezime.correct(cohort.activity, **POOLED).reliability_by_days()
    daily = cohort.activity.counts.sum("time").values
    truth = [cohort.totals.var() / daily[:, :days].mean(axis=1).var() for days in (1, 3, 7)]
    assert found.index.name == "days"
    assert_allclose(found.estimate[[1, 3, 7]], truth, atol=0.03)
    assert ((found.lower < found.estimate) & (found.estimate < found.upper)).all()


def test_a_share_is_never_surer_than_a_count_of_the_true_totals_would_be():
    shares = bezime.correct(simulate_weeks(0, 12).activity, **POOLED).distribution([10, 100_000])
    assert shares.upper[10] > stats.binomtest(0, 12).proportion_ci(method="wilson").high
    assert shares.lower[100_000] < stats.binomtest(12, 12).proportion_ci(method="wilson").low


def test_identical_days_are_wholly_reliable():
    days = simulate_weeks(0, 100, days=1).activity.counts.values.repeat(4, axis=1)
    assert bezime.correct(bezime.Activity(days, epoch_seconds=3600), **POOLED).reliability_by_days(3).lower[3] > 0.9


def test_what_cannot_be_given_is_refused(curves, nhanes600):
    small = simulate_weeks(0, 30)
    plain = bezime.correct(small.activity, "average")
    assert_allclose(plain.totals.estimate, small.weeks[0])
    assert plain.totals.lower.isna().all()
    for call, message in (
        (plain.distribution, "Only method='pooled'"),
        (plain.reliability_by_days, "Only method='pooled'"),
        (lambda: curves.distribution("5000"), "one or more daily totals"),
        (lambda: curves.distribution([np.nan]), "one or more daily totals"),
        (lambda: curves.distribution(level=95), "level"),
        (lambda: curves.reliability_by_days([0]), "days"),
        (lambda: curves.reliability_by_days([]), "numbers of days"),
        (lambda: bezime.correct(nhanes600[1].between("10:00-12:00")).totals, "no daily total"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_spline_follows_a_logarithm():
    cohort = simulate_weeks(0, 6000)
    outcome = np.log(cohort.totals) + np.random.default_rng(0).normal(0, 0.2, 6000)
    fit = fit_to(cohort, outcome, outcome="mean", total="spline")
    assert_allclose(fit.dose_response([8000, 12000], 4000).estimate, np.log([2, 3]), rtol=0.06)


def test_knots_are_where_they_were_asked_for_and_are_saved(tmp_path):
    small = simulate_weeks(0, 300)
    data = small, np.log(small.totals)
    fit = fit_to(*data, outcome="mean", total="spline", knots=[11000, 6000, 8000])
    fit.save(tmp_path / "fit.nc")
    assert ", 6,000, 8,000, 11,000 and " in " ".join(bezime.load(tmp_path / "fit.nc").summary().split())
    for options, message in (
        ({"knots": [6000]}, "nothing without total='spline'"),
        ({"knots": [6000, 6000], "total": "spline"}, "distinct"),
        ({"knots": [7000, 7000.001], "total": "spline"}, "almost coincide"),
        ({"knots": [4, 8], "total": "spline"}, "no knot at 4 and 8"),
    ):
        with pytest.raises(InputError, match=message):
            fit_to(*data, **options)


def test_quantiles_have_the_true_totals_slope_and_predictions_are_given_the_days(cohort):
    fit = fit_to(cohort, cohort.totals / 1000 + np.random.default_rng(0).gamma(4, 1, 6000), quantiles=(0.15, 0.5, 0.85))
    slopes = fit.contrast(1000).estimate
    assert_allclose(slopes / slopes[1], 1, atol=0.06)
    outcome = cohort.totals / 1000 + np.random.default_rng(0).gamma(4, 1, 6000)
    assert_allclose((outcome[:, None] < fit.fitted.values).mean(axis=0), fit.quantiles, atol=0.01)


def test_a_real_difference_between_quantiles_stays(cohort):
    errors, thousands = np.random.default_rng(0).normal(size=6000), cohort.totals / 1000
    slopes = fit_to(cohort, thousands + (1 + 0.2 * thousands) * errors, quantiles=(0.15, 0.85)).contrast(1000).estimate
    assert slopes[1] - slopes[0] == pytest.approx(0.4 * stats.norm.ppf(0.85), abs=0.08)
