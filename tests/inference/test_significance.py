import numpy as np
import pytest
from scipy import stats

import bezime
from bezime.api.result import analysis_of
from bezime.data.grid.bases import make_basis


def test_the_mean_test_is_the_papers_procedure(fresh, subjects):
    table = subjects.assign(y=np.random.default_rng(1).normal(size=120))
    result = fresh(table=table)
    design, basis = analysis_of(result).regression.design.matrix, make_basis("bspline", 5, 60)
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


@pytest.mark.slow
def test_null_p_values_are_uniform_with_clusters(fresh, subjects, survey_design):
    random, values = np.random.default_rng(4), []
    for _ in range(100):
        result = fresh(
            table=subjects.assign(y=random.normal(size=24).repeat(5) + random.normal(size=120)), **survey_design
        )
        values.append([result.test(199, quantile=quantile).p_value for quantile in (None, 0.25)])
    assert stats.kstest(values, "uniform").pvalue.min() > 0.01
