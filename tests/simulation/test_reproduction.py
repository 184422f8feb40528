from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.api import reproducing
from bezime.simulation import paper
from bezime.simulation.designs import ActivityDesign
from bezime.simulation.paper import measure, need, paper_cells
from bezime.simulation.runs import Variant, draw_run, run_design

INDEPENDENT = pd.read_csv(Path(__file__).parent.parent / "golden" / "independent.csv")


@pytest.mark.parametrize(
    "query",
    [
        "table == 1 and pi0 == 0.3 and pi_delta == 0",
        "table == 2 and pi0 == 0.6 and pi_delta == 0.2 and L == 100",
        "table == 3 and pi0 == 0.6 and pi_delta == 0",
        "table == 5 and pi0 == 0.3 and pi_delta == 0.1",
        "table == 9 and pattern == 'case3' and pi0 == 0.8 and segments == 5",
        "table == 10 and pattern == 'case2' and pi0 == 0.6 and segments == 5",
        "table == 12 and pattern == 'case1' and pi0 == 0.8 and segments == 5 and shrinkage == 'none'",
    ],
)
def test_cells_agree_with_an_independent_implementation(query):
    (expected,) = INDEPENDENT.query(f"{query} and n == 100").itertuples()
    (cell,) = (
        paper_cells().query(f"{query} and n == 100 and method == 'be-zime' and metric == @expected.metric").itertuples()
    )
    design, variant, regressions = need(cell)
    value, error = measure(cell, run_design(design, {variant: regressions}, runs=100, seed=0)[variant])
    assert error < 0.1 * value
    assert abs(value - expected.independent) < 3.5 * np.hypot(error, expected.independent_se)


def test_a_batched_run_is_the_public_fit():
    design, variant = ActivityDesign(), Variant("be-zime")
    counts, person = draw_run(design, 0, 3)
    curves = bezime.correct(bezime.Activity(counts), n_basis=4, segments=1)
    batched = run_design(design, {variant: ()}, runs=4, seed=0)[variant]
    assert batched["curve_mise"][3] == pytest.approx(((curves.values - person.curves) ** 2).mean().item())


def test_the_simulator_follows_its_truth():
    options = {"pattern": "case3", "zero_inflation": 0.8, "beta_heterogeneity": 1, "error_heterogeneity": 1}
    study = bezime.simulate(4000, n_times=50, seed=2, **options)
    assert study.zero_inflation[0].values.round(1).tolist() == [0.8] * 5 + [0.2] * 25 + [0.8] * 20
    expected = (study.curves * (1 - study.zero_inflation)).mean("subject")
    assert_allclose(study.activity.counts.mean(["subject", "day"]), expected, atol=0.07)
    assert study.curves.mean("time").var() == pytest.approx(1, abs=0.06)
    for quantile, normal, tilt in ((0.1, -1.28155, 0.92), (0.75, 0.67449, 1.05)):
        line = (study.curves * study.beta(quantile)[0]).mean("time").values + 0.1 * tilt * normal
        line += 0.5 * study.subjects.z1 + 0.6 * study.subjects.z2
        assert (study.subjects.y < line).mean() == pytest.approx(quantile, abs=0.02)
    assert bezime.simulate(4000, n_times=50, seed=2, **options).subjects.equals(study.subjects)


def test_standard_errors_match_the_spread_of_repeated_studies():
    random = np.random.default_rng(0)

    def one_study():
        separate = random.normal(0.5, 1, (100, 3))
        joint = 0.7 * separate + random.normal(0, 0.4, (100, 3))
        return [*paper.beta_errors(separate, np.zeros(3)).values(), paper.joint_gain(joint, separate, np.zeros(3))]

    values, errors = np.array([one_study() for _ in range(600)]).T
    assert_allclose(values.mean(axis=1), [0.26, 0.99, 1.25, 38.2], rtol=0.03)
    assert_allclose(errors.mean(axis=1), values.std(axis=1), rtol=0.1)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    cells = paper_cells([3]).query("method == 'be-zime' and pi_delta == 0").reset_index(drop=True)
    monkeypatch.setattr(reproducing, "paper_cells", lambda tables: cells.copy())
    whole, started = bezime.reproduce(3, 10), []

    def interrupted(design, *arguments):
        started.append(design.zero_inflation)
        if len(started) == 2:
            raise KeyboardInterrupt
        return run_design(design, *arguments)

    monkeypatch.setattr(reproducing, "run_design", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bezime.reproduce(3, 10, out=tmp_path)
    assert bezime.reproduce(3, 10, out=tmp_path).equals(whole)
    assert started == [0, 0.3, 0.3, 0.6]
    assert_allclose(pd.read_csv(tmp_path / "table_3.csv").estimate, whole.estimate)
    assert (tmp_path / "mean_beta_smooth.png").exists()
