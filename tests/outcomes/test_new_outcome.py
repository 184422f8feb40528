"""The manual's example of a new outcome, as it stands there, through everything that an outcome can be asked."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from typer.testing import CliRunner

import bezime
from bezime import InputError
from bezime.cli.main import app
from bezime.data.grid.bases import make_basis
from bezime.outcomes.table import OUTCOMES
from tests.test_docs import ROOT, blocks


@pytest.fixture(scope="module", autouse=True)
def count_outcome():
    (example,) = (code for code in blocks(ROOT / "docs" / "architecture.md", "python") if "(Outcome)" in code)
    exec(example, {"__name__": "example"})
    yield
    del OUTCOMES["count"]


@pytest.fixture(scope="module")
def subjects(study):
    """Each unit of the curve, all day long, multiplies the expected count by 1.5."""
    rate = 1.5 ** (study.curves.mean("time").values - 5) * np.exp(1 + study.subjects.z1)
    return study.subjects.assign(y=np.random.default_rng(0).poisson(rate), weight=1 + np.arange(120) % 3)


@pytest.mark.parametrize("size", [1, 1000])
def test_it_is_poisson_regression(study, subjects, fitted, size):
    table = subjects.assign(y=size * subjects.y)
    fit = bezime.fit(study.formula, table, fitted.curves, outcome="count", weights="weight")
    design = np.column_stack([np.ones(120), table.z1, table.z2, fit.curves.scores])
    counts, weights = table.y.to_numpy(), table.weight.to_numpy()
    solution = optimize.root(
        lambda at: (weights * (counts - np.exp(design @ at))) @ design / size,
        np.linalg.lstsq(design, np.log(counts + 0.5))[0],
        tol=1e-12,
    )
    assert fit.converged
    assert_allclose(fit.theta["estimate"], solution.x[:3], atol=1e-7)
    assert_allclose(fit.beta, make_basis("bspline", 5, 60) @ solution.x[3:], atol=1e-7)
    assert_allclose(fit.predict(table, study.activity), np.exp(design @ solution.x), rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"method": "pooled", "n_basis": 5, "penalty": True}], ids=["be-zime", "pooled"]
)
def test_it_goes_through_the_bootstrap_saving_and_the_report(study, subjects, options, tmp_path):
    fit = bezime.fit(study.formula, subjects, study.activity, outcome="count", **options)
    bands = fit.bootstrap(100)
    assert (fit.converged, bands.failed) == (True, 0)
    assert fit.test().p_value < 0.01
    assert fit.cross_validate(3).improvement.item() > 0.3
    effect = fit.effects("00:00-01:00", amount=1).iloc[0]
    assert 1 < effect.lower < 1.5 < effect.upper < 2
    assert effect.estimate == pytest.approx(np.exp(fit.beta.mean().item()))

    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert (loaded.outcome, loaded.summary()) == ("count", fit.summary())
    assert loaded.bootstrap(100).upper.identical(bands.upper)
    page = loaded.report(tmp_path / "report.html").read_text("utf-8")
    for text in ("higher rate of “y”: a ratio of", "on the log scale", "100 bootstrap replicates"):
        assert text in page


@pytest.mark.slow
def test_its_null_p_values_are_uniform(study, subjects, fitted):
    # A covariate that goes with the curve and sets the variance, which the test must weigh by the loss's curvature.
    random, level = np.random.default_rng(1), fitted.curves.values.mean("time").values
    covariate = (level - 5) ** 2 / 2 + level - 5
    tables = (subjects.assign(z1=covariate, y=random.poisson(np.exp(1 + 0.7 * covariate))) for _ in range(200))
    values = [bezime.fit("y ~ z1", it, fitted.curves, outcome="count").test(199).p_value for it in tables]
    assert stats.kstest(values, "uniform").pvalue > 0.01


def test_a_fit_without_a_minimum_says_so(study, subjects, fitted):
    with pytest.warns(bezime.BezimeWarning, match="The regression did not converge"):
        fit = bezime.fit("y ~ z2", subjects.assign(y=subjects.y * subjects.z2), fitted.curves, outcome="count")
    assert not fit.converged


def test_it_refuses_what_is_no_count(study, subjects, fitted):
    with pytest.raises(InputError, match="negative"):
        bezime.fit(study.formula, subjects.assign(y=subjects.y - 5), fitted.curves, outcome="count")


def test_it_is_on_the_command_line(study, subjects, fitted, tmp_path):
    np.save(tmp_path / "steps.npy", study.activity.counts.values.astype(np.int16))
    subjects.to_csv(tmp_path / "subjects.csv", index=False)
    options = "--formula", study.formula, "--outcome", "count", "--n-basis", 5, "--out", tmp_path
    result = CliRunner().invoke(
        app, list(map(str, ("fit", tmp_path / "steps.npy", tmp_path / "subjects.csv", *options)))
    )
    assert result.exit_code == 0
    expected = bezime.fit(study.formula, subjects, fitted.curves, outcome="count")
    assert_allclose(pd.read_csv(tmp_path / "beta.csv").estimate, expected.beta, atol=1e-8)
