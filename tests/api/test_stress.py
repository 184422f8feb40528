"""Data at the edges of what the methods expect: each gives the right answer, or says that it cannot."""

import re
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity
from bezime.api.result import analysis_of
from bezime.correction.settings import METHODS

POOLED = {"method": "pooled", "zeros": "valid"}


def said(result, words):
    return [notice for notice in result.notices if words in notice]


def test_256_days_fit():
    study = bezime.simulate(40, n_days=256, n_times=24)
    fit = bezime.fit(study.formula, study.subjects, study.activity, n_basis=5)
    assert_allclose(np.mean(fit.curves.values, axis=1), np.mean(study.curves.values, axis=1), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name in METHODS if name != "naive"])
def test_no_count_of_days_overflows(method):
    """With over 255 zeros at each time, a count that wrapped round would lose most of them."""
    random = np.random.default_rng(0)
    rates = random.uniform(5, 15, (30, 1, 1)) * np.ones(24)
    counts = random.poisson(rates * (random.random((30, 600, 24)) < 0.5))
    curves = bezime.correct(Activity(counts), method, n_basis=4)
    share = 1 if method in ("be-zime", "pooled", "p-zipmm") else 0.5
    assert_allclose(np.mean(curves.values, axis=1), share * rates[:, 0, 0], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, POOLED])
def test_no_count_of_epochs_overflows(options):
    """A day of seconds has more zeros than 16 bits hold."""
    rates = np.linspace(0.02, 0.1, 8)[:, None, None]
    counts = np.random.default_rng(0).poisson(rates * np.ones((3, 86_400)))
    curves = bezime.correct(Activity(counts, epoch_seconds=1), **{"zeros": "valid"} | options, n_basis=4, segments=1)
    assert_allclose(np.mean(curves.values, axis=1), rates.ravel(), rtol=0.05)


@pytest.fixture(scope="module")
def totals(study):
    return study.activity.counts.sum("time").mean("day").values


@pytest.mark.parametrize(("noise", "is_near"), [(0.15, True), (1.0, False)])
def test_near_separation_brings_a_caution(study, totals, noise, is_near):
    blurred = totals + noise * totals.std() * np.random.default_rng(0).normal(size=len(totals))
    table = study.subjects.assign(case=blurred > np.median(blurred))
    fit = bezime.fit("case ~ z1", table, study.activity, outcome="binary", **POOLED)
    assert fit.converged
    assert bool(said(fit, "Caution: The outcome is nearly separated: activity")) == is_near


@pytest.mark.parametrize("formula", ["Surv(time, event) ~ z1", "case ~ z1"])
@pytest.mark.parametrize("options", [POOLED, {"method": "average", "n_basis": 4}])
def test_a_fit_that_runs_away_prints_no_ratio(study, totals, tmp_path, formula, options):
    table = study.subjects.assign(time=totals.max() + 1 - totals, event=1, case=totals > np.median(totals))
    outcome = "binary" if formula.startswith("case") else None
    fit = bezime.fit(formula, table, study.activity, outcome=outcome, **options)
    text = re.sub(r"base64,[^\"]*", "", fit.report(tmp_path / "report.html").read_text()) + fit.summary()
    assert said(fit, "separat")
    assert not re.search(r"\b(inf|nan)\b", text + " ".join(fit.contrast().sentence))


@pytest.mark.parametrize(("repeated", "is_few"), [(1, True), (29, True), (30, False)])
def test_few_repeated_days_bring_a_caution(study, repeated, is_few):
    counts = study.activity.counts.values.copy()
    counts[repeated:, 1:] = np.nan
    fit = bezime.fit(study.formula, study.subjects, Activity(counts), outcome="mean", **POOLED)
    assert len(said(fit, f"Caution: Only {repeated} of 120 subjects")) == is_few
    ready = bezime.fit(study.formula, study.subjects[repeated - 1 :], fit.curves, outcome="mean")
    assert said(ready, "Caution: Only 1 of")


def test_few_repeated_days_do_not_end_the_search_early(recwarn):
    study = bezime.simulate(400, design="realistic", n_days=2, n_times=240, zero_inflation=0)
    counts = study.activity.counts.values.copy()
    counts[40:, 1] = np.nan
    usual, strict = (bezime.correct(Activity(counts), **POOLED, **it) for it in ({}, {"tol": 1e-5, "max_iter": 999}))
    assert any("Caution: Only 40 of 400 subjects" in str(it.message) for it in recwarn)
    assert_allclose(*(np.sum(it.values, axis=1).std() for it in (usual, strict)), rtol=0.02)


@pytest.mark.rendered
@pytest.mark.parametrize("groups", [4, 5])
def test_the_titles_of_many_groups_do_not_meet(study, groups):
    names = ["Non-Hispanic White", "Non-Hispanic Black", "Mexican American", "Other Hispanic", "Other or several"]
    table = study.subjects.assign(ethnicity=np.resize(names[:groups], 120))
    fit = bezime.fit("y ~ z1", table, study.activity, outcome="mean", method="average", n_basis=4, by="ethnicity")
    figure = fit.figure()
    figure.draw_without_rendering()
    boxes = [ax._left_title.get_window_extent() for ax in figure.axes[:groups]]
    assert all(name.split()[-1] in " ".join(ax.get_title("left") for ax in figure.axes) for name in names[:groups])
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert boxes[-1].x1 <= figure.bbox.x1


def test_the_sandwich_does_not_search_again_where_the_fit_found_no_optimum():
    study = bezime.simulate(60, design="realistic", n_days=2, n_times=60)
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="p-zipmm", n_basis=4, outcome="mean")
    regression = analysis_of(fit).regression
    correction, counts = regression.correction, 1 + (regression.resample(0, 0) - 1) / 2
    [quick] = correction.perturbed([counts])
    assert (correction.result.iterations, quick.result.iterations, quick.result.converged) == (200, 6, False)
    [full] = (it.result for it in correction.re_estimated([counts]))
    sound = correction.result.population["converged"] & full.population["converged"]
    before, after, right = (it.subjects.coordinates[:, sound] for it in (correction.result, quick.result, full))
    assert np.linalg.norm(after - right) < 0.1 * np.linalg.norm(before - right)


@pytest.mark.parametrize("noise", ["steady", "scattered"])
def test_days_of_faint_noise_are_noticed(noise):
    random = np.random.default_rng(0)
    counts = np.rint(random.gamma(0.5, 500, (10, 7, 1440)))
    counts[:5, 5:] = 3 if noise == "steady" else random.poisson(8, (5, 2, 1440)) * (random.random((5, 2, 1440)) < 0.2)
    counts[0, 5, 600:605] = 900
    activity = Activity(counts, measure="counts")
    [notice] = said(activity.screen(), "Caution: 10 of 70 valid days have only faint activity")
    assert "by 14%" in notice
    kept = activity.screen(min_total=float(re.search(r"min_total=(\d+)", notice)[1]))
    assert (kept.describe()["days"], kept.notices) == (60, ())
    assert Activity(counts[5:], measure="counts").screen().notices == ()


def test_frail_peoples_real_days_are_not_taken_for_noise(nhanes600, nhanes):
    assert not any(said(steps.screen(days=1), "faint") for _, steps in (nhanes600, nhanes))
