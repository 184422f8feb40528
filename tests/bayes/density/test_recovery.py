"""Outcomes planted on the true curves, where activity explains most of the outcome and narrows its spread."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bezime

pytestmark = pytest.mark.slow

QUANTILES = (0.1, 0.5, 0.9)
SHORT = {"model": "density", "zeros": "runs", "chains": 2, "warmup": 150, "draws": 300}
SKEWED = stats.gamma(3, loc=-np.sqrt(3), scale=1 / np.sqrt(3))


@pytest.fixture(scope="module")
def cohort():
    return bezime.simulate(2000, design="realistic", seed=0)


def planted(cohort, errors, narrowing):
    """The arguments of a fit, and each quantile's true slope on the mean level."""
    levels = cohort.curves.mean("time").values
    standard = stats.zscore(levels)
    outcome = -standard + (0.6 - narrowing * standard) * errors.rvs(2000, np.random.default_rng(0))
    slopes = (-1 - narrowing * errors.ppf(QUANTILES)) / levels.std()
    return (cohort.formula, cohort.subjects.assign(y=outcome), cohort.activity, QUANTILES), slopes


def top_less_bottom(bands):
    return bands.effects("08:00-20:00", 1, baseline=0.1).iloc[-1]


@pytest.mark.parametrize("errors", [stats.norm(), SKEWED], ids=["normal", "skewed"])
def test_it_finds_the_difference_that_two_stages_understate(cohort, errors):
    arguments, slopes = planted(cohort, errors, 0.1)
    posterior, truth = bezime.bayes.sample(*arguments, **SHORT), slopes[2] - slopes[0]
    found = top_less_bottom(posterior.bands(0.99))
    assert found.lower < truth < found.upper < 0
    assert_allclose(posterior.beta.mean("time"), slopes, rtol=0.1)

    with pytest.warns(bezime.BezimeWarning, match="model='density'"):
        fit = bezime.fit(*arguments, method="pooled", zeros="runs")
    assert truth < top_less_bottom(fit.sandwich()).estimate < 0

    # Given the counts, each fitted quantile has its share below it, and the outcome sharpens the curves.
    table = posterior.calibration()
    assert ((table.lower <= table.below) & (table.below <= table.upper)).mean() > 0.85
    levels, true_levels = posterior.curve_draws(30).mean("time"), cohort.curves.mean("time").values
    error = (levels.mean("draw").values - true_levels).std()
    assert error < 0.95 * (fit.curves.values.mean("time").values - true_levels).std()
    assert np.sqrt(levels.var("draw", ddof=1).mean()) == pytest.approx(error, rel=0.15)


def test_neither_it_nor_pooled_invents_a_difference(cohort):
    arguments, _ = planted(cohort, stats.norm(), 0)
    posterior, fit = bezime.bayes.sample(*arguments, **SHORT), bezime.fit(*arguments, method="pooled", zeros="runs")
    for found in map(top_less_bottom, (posterior.bands(0.99), fit.sandwich(0.99))):
        assert found.lower < 0 < found.upper


@pytest.mark.parametrize("method", ["pooled", "be-zime"])
def test_the_notice_needs_quantiles_to_compare_and_curves_that_matter(cohort, method):
    def is_noticed(subjects, **options):
        fit = bezime.fit(cohort.formula, subjects, cohort.activity, method=method, zeros="runs", n_basis=6, **options)
        return any("model='density'" in notice for notice in fit.notices)

    (_, subjects, _, _), _ = planted(cohort, stats.norm(), 0.1)
    assert is_noticed(subjects, quantiles=QUANTILES)
    assert is_noticed(subjects.assign(y=subjects.y * 1e160), quantiles=QUANTILES)
    assert not is_noticed(subjects, outcome="mean")
    assert not is_noticed(subjects.assign(y=subjects.y + np.random.default_rng(1).normal(0, 5, 2000)))
