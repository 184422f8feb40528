"""In a large cohort a replicate updates stage one linearly, but only where that agrees with full refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.api.result import analysis_of
from bezime.correction.pooled.model import PooledModel
from bezime.inference.bootstrap import bootstrap


@pytest.fixture(scope="module")
def large():
    """With four noisy days and a quiet outcome, stage one has a fair share of the variance."""
    return bezime.simulate(1200, design="realistic", n_days=4, n_times=360, covariate_correlation=0.5, seed=1)


def pooled(study, subjects=slice(None), **options):
    options = {"method": "pooled", "zeros": "runs", "n_basis": 5} | options
    return bezime.fit(study.formula, study.subjects[subjects], study.activity, **options)


@pytest.mark.parametrize("outcome", ["quantile", "mean"])
def test_quick_replicates_follow_full_refits(large, outcome):
    estimate = analysis_of(pooled(large, outcome=outcome)).estimate
    quick, full, fixed = (
        bootstrap(estimate, 40, 0, 0.95, refit_curves, None, False, allowed)
        for refit_curves, allowed in ((True, True), (True, False), (False, True))
    )
    assert [it.took_shortcut for it in (quick, full, fixed)] == [True, False, False]

    def distance(result):
        return np.linalg.norm(estimate.regression.beta(result.coefficients - full.coefficients))

    assert distance(quick) < 0.5 * distance(fixed)
    assert_allclose(*(it.distribution(estimate).beta().standard_error.mean(axis=1) for it in (quick, full)), rtol=0.05)


def test_it_is_not_taken_where_the_days_say_almost_nothing():
    fit = pooled(bezime.simulate(1200, design="realistic", n_days=2, n_times=60, seed=1), zeros="valid")
    fit.bootstrap(6)
    assert fit.curves.reliability.max() < 0.3
    assert not analysis_of(fit).bootstrap.took_shortcut


def test_it_is_not_taken_where_it_disagrees_with_full_refits(large, monkeypatch):
    right = PooledModel.influence
    monkeypatch.setattr(PooledModel, "influence", lambda self, slopes: right(self, -3 * slopes))
    fit = pooled(large)
    fit.bootstrap(6)
    assert not analysis_of(fit).bootstrap.took_shortcut


@pytest.mark.parametrize("options", [{"subjects": slice(390)}, {"method": "be-me"}])
def test_small_cohorts_and_the_papers_methods_are_refitted_in_full(large, options):
    fit = pooled(large, **options)
    fit.bootstrap(6)
    assert not analysis_of(fit).bootstrap.took_shortcut


def test_the_summary_the_report_and_a_saved_fit_say_that_it_was_taken(large, tmp_path):
    fit = pooled(large)
    bands = fit.bootstrap(10)
    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert "Stage one was updated linearly" in loaded.summary()
    assert "updated the first stage linearly" in loaded.report(tmp_path / "report.html").read_text("utf-8")
    assert_allclose(loaded.bootstrap(10).upper, bands.upper, atol=1e-10)


def test_it_can_be_turned_off(large):
    fit = pooled(large)
    fit.bootstrap(5, shortcut=False)
    assert "linearly" not in fit.summary()
