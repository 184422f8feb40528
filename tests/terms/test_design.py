from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bezime
from bezime.api.result import Fit, analysis_of
from bezime.inference.regression import regress
from bezime.terms.design import Design, FixedColumns


def test_parts_are_found_by_name():
    design = Design(
        (
            FixedColumns("a", np.ones((4, 2))),
            FixedColumns("b", np.zeros((4, 0))),
            FixedColumns("c", np.eye(4)[:, :3], True),
        )
    )
    assert design.part("c", np.arange(10).reshape(2, 5)).tolist() == [[2, 3, 4], [7, 8, 9]]
    assert design.part("b", np.arange(5)).size == 0
    assert design.embed("c", np.array([1, 2, 3])).tolist() == [0, 0, 1, 2, 3]
    assert design.from_activity.tolist() == [False, False, True, True, True]
    assert_array_equal(design.without("a").matrix, np.eye(4)[:, :3])
    assert design.replacing(FixedColumns("a", np.ones((4, 1)))).width == 4


@pytest.mark.parametrize("options", [{}, {"outcome": "mean", "penalty": True}])
def test_nothing_depends_on_the_order_of_the_terms(study, fitted, options, tmp_path):
    usual = bezime.fit(study.formula, study.subjects, fitted.curves, **options)
    analysis = analysis_of(usual)
    regression = replace(analysis.regression, design=Design(analysis.regression.design.terms[::-1]))
    Fit(replace(analysis, estimate=regress(regression))).save(tmp_path / "fit.nc")
    turned = bezime.load(tmp_path / "fit.nc")
    assert analysis_of(turned).regression.design.names == ("curve", "covariates")
    for result in (
        lambda fit: fit.beta,
        lambda fit: fit.theta,
        lambda fit: fit.predict(study.subjects, study.activity),
        lambda fit: fit.bootstrap(20).upper,
        lambda fit: fit.bands.theta,
        lambda fit: fit.effects().lower,
        lambda fit: fit.test().statistic,
        lambda fit: fit.cross_validate(3),
    ):
        assert_allclose(result(turned), result(usual), atol=1e-6)
