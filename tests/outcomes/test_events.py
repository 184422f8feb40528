"""Logistic and Cox regression, against R and against effects that were put there."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.api.result import analysis_of
from bezime.data.grid.bases import make_basis
from bezime.inference.refits import refit
from bezime.kernels.risk_sets import Hazards, RiskSets

DESIGNS = {
    "plain": {},
    "weighted": {"weights": "weight"},
    "survey": {"weights": "weight", "strata": "stratum", "clusters": "unit"},
}
COX, LOGISTIC = "Surv(years, died) ~ age + sex", "case ~ age + sex"


@pytest.fixture(scope="module")
def people(golden):
    return pd.DataFrame(golden("events")["subjects"])


@pytest.fixture(scope="module")
def fit_to(golden, people):
    curves = bezime.correct(Activity(np.array(golden("events")["steps"])[:, None], people.id), "average", n_basis=4)

    def fit(formula, table=people, **options):
        usual = {} if formula.startswith("Surv") else {"outcome": "binary"}
        return bezime.fit(formula, table, curves, **usual | options)

    return fit


@pytest.mark.parametrize("case", range(15))
def test_estimates_and_standard_errors_are_those_of_r(golden, fit_to, case):
    expected = golden("events")["fits"][case]
    fit, basis = fit_to(expected["formula"], **DESIGNS[expected["design"]]), make_basis("bspline", 4, 12)
    bands, covariance = fit.sandwich(refit_curves=False), np.array(expected["covariance"])
    for coefficients in (expected["coefficients"], expected["survey_coefficients"]):
        assert_allclose(fit.theta["estimate"], coefficients[:-4], rtol=1e-7)
        assert_allclose(fit.beta, basis @ coefficients[-4:], rtol=1e-7)
    assert_allclose(bands.theta.standard_error, np.sqrt(np.diag(covariance))[:-4], rtol=1e-7)
    assert_allclose(bands.standard_error, np.sqrt(np.diag(basis @ covariance[-4:, -4:] @ basis.T)), rtol=1e-7)
    if fit.outcome == "binary":
        assert_allclose(fit.fitted[:5], expected["fitted"], rtol=1e-7)
    else:
        assert_allclose(np.diff(np.log(fit.fitted[:5])), np.diff(expected["fitted"]), atol=1e-7)


def test_the_partial_likelihoods_derivatives_are_its_differences():
    random = np.random.default_rng(0)
    entry = random.integers(0, 4, 30)
    follow_up = np.column_stack([entry, entry + random.integers(1, 5, 30), random.random((30, 2)) < 0.6]).astype(float)
    weights, predictor, columns = random.gamma(2, size=30), random.normal(size=30), random.normal(size=(30, 2))

    def at(move=(0, 0)):
        return Hazards(RiskSets(follow_up, weights), predictor + columns @ move)

    for column, step in enumerate(1e-5 * np.eye(2)):
        slope = weights @ (at(step).log_likelihoods - at(-step).log_likelihoods) / 2e-5
        assert_allclose(
            [weights @ at().score_residuals(columns)[:, column], weights * at().residuals @ columns[:, column]], slope
        )
        assert_allclose(at().curved(columns)[:, column], (at(-step).residuals - at(step).residuals) / 2e-5, atol=1e-8)


def test_times_that_differ_only_by_rounding_are_tied(fit_to, people):
    blurred = people.assign(years=people.years * (1 + 1e-13 * (people.id % 3)))
    assert_allclose(fit_to(COX, blurred).beta, fit_to(COX).beta, rtol=1e-10)


@pytest.mark.parametrize("formula", [COX, LOGISTIC])
@pytest.mark.parametrize("penalty", [False, True])
def test_units_origins_and_subjects_of_no_weight_do_not_matter(fit_to, people, formula, penalty):
    usual = fit_to(formula, people[people.id > 20], weights="weight", penalty=penalty)
    age = np.where(people.id > 20, 1e6 * (people.age + 2000), 1e13)
    other = fit_to(
        formula, people.assign(age=age, w=people.weight * (people.id > 20) * 1e-9), weights="w", penalty=penalty
    )
    assert_allclose(other.beta, usual.beta, rtol=1e-6)
    assert_allclose(*(it.sandwich(refit_curves=False).standard_error for it in (other, usual)), rtol=1e-2)


def test_a_replicate_is_the_logistic_fit_to_the_resampled_subjects(fit_to, people):
    times = np.random.default_rng(0).poisson(1, 240)
    (replicate,) = refit(analysis_of(fit_to(LOGISTIC)).estimate, [times], None)
    assert_allclose(
        replicate.coefficients[0, :3], fit_to(LOGISTIC, people.assign(w=times), weights="w").theta["estimate"]
    )


@pytest.mark.parametrize("formula", [COX, LOGISTIC])
def test_the_bootstrap_agrees_with_the_sandwich(fit_to, formula):
    fit = fit_to(formula)
    assert_allclose(fit.bootstrap(400).standard_error.mean(), fit.sandwich().standard_error.mean(), rtol=0.15)


@pytest.mark.parametrize(("formula", "noun"), [(COX, "a hazard ratio"), (LOGISTIC, "an odds ratio")])
def test_effects_are_ratios(fit_to, formula, noun):
    fit = fit_to(formula)
    (effect,) = fit.effects("00:00-00:06", 60).itertuples()
    assert_allclose(effect.estimate, np.exp(10 * fit.beta[:6].sum() / 12))
    assert f"go with {noun} of" in effect.sentence
    ratio = re.search(r"sex\[T.m\].*\) +(\S+) \(", fit.summary())[1]
    assert ratio == f"{np.exp(fit.theta.estimate['sex[T.m]']):.{len(ratio.partition('.')[2])}f}"


@pytest.mark.parametrize("formula", [COX, LOGISTIC])
def test_a_category_without_events_is_separation(fit_to, people, formula):
    table = people.assign(rare=(people.case + people.died == 0) & (people.id < 60))
    with pytest.warns(BezimeWarning, match="separation: rare can predict"):
        fit = fit_to(f"{formula} + rare", table)
    assert not fit.converged
    # In the limit those subjects say nothing of the other terms.
    assert_allclose(fit.beta, fit_to(formula, table[~table.rare]).beta, rtol=1e-5)
    for bands in (fit.sandwich(), fit.bootstrap(20)):
        assert bands.theta.lower.isna().tolist() == [name == "rare" for name in fit.theta.index]
        assert np.isfinite(bands.lower).all()


@pytest.mark.parametrize("penalty", [False, True])
def test_activity_that_decides_the_outcome_is_separation(golden, fit_to, people, penalty, tmp_path):
    totals = np.sum(golden("events")["steps"], axis=1)
    with pytest.warns(BezimeWarning, match="separation: activity"):
        fit = fit_to(LOGISTIC, people.assign(case=totals > np.median(totals) + 0.5), penalty=penalty)
    assert "separation" in fit.report(tmp_path / "report.html").read_text("utf-8")
    assert fit.contrast(10).lower.isna().all()


@pytest.mark.parametrize("formula", [COX, LOGISTIC])
def test_few_events_are_pointed_out(fit_to, people, formula):
    assert fit_to(formula).notices == ()
    with pytest.warns(BezimeWarning, match=r"too few events, \d\d, for [67] coefficients"):
        fit_to(formula, people[:100])


@pytest.mark.parametrize(("shape", "expected"), [(1, []), (2.5, ["the effect of treated grows"])])
def test_hazards_that_cross_are_pointed_out(shape, expected):
    study, random = bezime.simulate(600, n_days=2, n_times=20), np.random.default_rng(0)
    treated = np.arange(600) % 2
    time = random.exponential(size=600) ** np.where(treated, 1 / shape, 1) * np.where(treated, 0.5, 1)
    table = study.subjects.assign(treated=treated, time=np.minimum(time, 2), died=time < 2)
    fit = bezime.fit("Surv(time, died) ~ treated + z1", table, study.activity, method="average", n_basis=4)
    found = [notice for notice in fit.notices if "not proportional" in notice]
    assert [phrase for notice in found for phrase in expected if phrase in notice] == expected
    assert len(found) == len(expected)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (COX, {"outcome": "mean"}, "is a time to an event"),
        (COX, {"quantiles": 0.5}, "no use for quantiles"),
        ("years ~ age", {"outcome": "survival"}, "needs a time and an event"),
        ("site ~ age", {}, "site == "),
        ("Surv(years, died > 1) ~ age", {}, "No subject has the event"),
        ("I(case > 1) ~ age", {}, "Every subject has the same"),
        ("Surv(years, died) ~ age + sex + strata(sex)", {}, r"sex\[T.m\] does not differ"),
        ("Surv(years, died) ~ age + strata(id)", {}, "Nobody is at risk"),
        (LOGISTIC, {"family": "binomial"}, "another family"),
    ],
)
def test_what_makes_no_sense_is_refused(fit_to, formula, options, message):
    with pytest.raises(InputError, match=message):
        fit_to(formula, **options)


@pytest.fixture(scope="module")
def noisy():
    """A day is as noisy as people differ, and older people move less. A unit of activity has a log ratio of -0.12."""
    random, subjects = np.random.default_rng(1), 6000
    age = random.normal(size=subjects)
    level = 30 - 3 * age + random.normal(0, 3, subjects)
    days = level[:, None, None] + random.normal(0, 4, (subjects, 2, 1)) + random.normal(0, 1, (subjects, 2, 20))
    risk, entry = -0.12 * (level - 30), 60 + 10 * age
    # On the scale of age, the hazard doubles every nine years.
    end = np.log(np.exp(0.08 * (entry - 60)) + random.exponential(2 * np.exp(-risk))) / 0.08 + 60
    columns = {"age": age, "entry": entry, "exit": np.minimum(end, entry + 10), "died": end < entry + 10}
    return pd.DataFrame({"id": range(subjects), "case": random.logistic(size=subjects) < risk - 1} | columns), Activity(
        days
    )


@pytest.mark.parametrize(("formula", "outcome"), [("case ~ age", "binary"), ("Surv(entry, exit, died) ~ 1", None)])
def test_pooled_finds_a_planted_ratio_that_the_average_misses(noisy, formula, outcome):
    def interval(**options):
        fit = bezime.fit(formula, *noisy, outcome=outcome, family="gaussian", zeros="valid", n_basis=5, **options)
        return np.log(fit.contrast(20).iloc[0][["lower", "upper"]].astype(float)), fit

    (lower, upper), fit = interval(method="pooled")
    assert -0.12 * 1.4 < lower < -0.12 < upper < -0.12 * 0.6
    assert interval(method="average", penalty=True)[0].lower > -0.12 * 0.8
    assert fit.cross_validate(3).improvement.iloc[0] > 0
    assert fit.test().p_value < 0.01


@pytest.mark.parametrize("formula", [COX, LOGISTIC])
def test_each_group_needs_events_of_its_own(fit_to, people, formula):
    def with_events_among_women(ids):
        keep = (people.sex == "m") | (people.id < ids)
        return people.assign(case=people.case * keep, died=people.died * keep)

    with pytest.raises(InputError, match="no events with sex = f"):
        fit_to(formula, with_events_among_women(0), by="sex")
    with pytest.warns(BezimeWarning, match="too few events with sex = f"):
        fit_to(formula, with_events_among_women(80), by="sex", penalty=True)


def test_replicates_with_separation_are_counted(fit_to, people):
    rare = ((people.case == 0) & (people.id < 40)) | (people.id == people.id[people.case == 1].iloc[0])
    with pytest.warns(BezimeWarning, match="or with no event"):
        bands = fit_to(f"{LOGISTIC} + rare", people.assign(rare=rare)).bootstrap(60)
    # A subject is left out of 37% of replicates.
    assert 10 < bands.failed < 35
    assert bands.theta.lower["rare"] > -10
