import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError, correct
from bezime.data.grid.bases import make_basis

COMPETITORS = ["naive", "average", "be-me", "p-lmm", "p-pmm", "p-zipmm"]


@pytest.mark.parametrize("case", ["balanced", "no_inflation", "low_counts_with_gaps"])
@pytest.mark.parametrize(("method", "tolerance"), [("p-lmm", 1e-5), ("p-pmm", 1e-3), ("p-zipmm", 1e-2)])
def test_mixed_models_agree_with_lme4_and_glmmtmb(golden, case, method, tolerance):
    expected = golden("pointwise")[case]
    curves = correct(Activity(expected["counts"]), method, n_basis=4)
    assert curves.converged
    assert_allclose(curves.values, expected[method], rtol=tolerance)


def test_naive_and_average_skip_gaps():
    nan = np.nan
    activity = Activity([[[1, nan, nan, nan, 0], [3, 5, nan, nan, 2]], [[2, 2, 8, nan, 4], [4, 4, 6, nan, 8]]])
    with pytest.warns(BezimeWarning, match="cohort's mean"):
        naive = correct(activity, "naive", n_basis=4)
    assert_allclose(naive.values, [[1, 5, 8, 5, 0], [2, 2, 8, 5, 4]])
    assert_allclose(correct(activity, "average", n_basis=4).values, [[2, 5, 7, 5.25, 1], [3, 3, 7, 5.25, 6]])
    assert_allclose(naive.scores, naive.values.values @ make_basis("bspline", 4, 5) / 5)
    assert naive.zero_inflation is None


def test_be_me_is_the_blup_of_the_raw_scores(study):
    daily = study.activity.counts.values @ make_basis("bspline", 6, 60) / 60
    means = daily.mean(axis=1)
    kept = 1 - daily.var(axis=1, ddof=1).mean(axis=0) / 5 / means.var(axis=0, ddof=1)
    curves = correct(study.activity, "be-me")
    assert_allclose(curves.reliability, kept)
    assert_allclose(curves.scores, means.mean(axis=0) + kept * (means - means.mean(axis=0)))


@pytest.mark.parametrize("method", COMPETITORS)
def test_awkward_data_fit_save_and_predict(study, method, tmp_path):
    counts = study.activity.counts.values
    counts[..., 7], counts[..., 20], counts[:30, 1:], counts[50:, 2, 30:] = 0, np.nan, np.nan, np.nan
    result = bezime.fit(study.formula, study.subjects, Activity(counts), method=method, n_basis=5)
    assert result.converged
    assert np.isfinite(result.curves.values).all()
    if method != "be-me":
        assert (result.curves.values[:, 7] == 0).all()
    result.save(tmp_path / "fit.nc")
    predicted = bezime.load(tmp_path / "fit.nc").predict(study.subjects, Activity(counts))
    assert_allclose(predicted, result.fitted, atol=1e-6)


def test_non_convergence_names_how_many_times(golden):
    with pytest.warns(BezimeWarning, match="did not converge at 6 of 6 times"):
        curves = correct(Activity(golden("pointwise")["balanced"]["counts"]), "p-pmm", n_basis=4, max_iter=1)
    assert not curves.converged


def test_only_the_plain_methods_accept_a_single_day(study):
    single = Activity(study.activity.counts[:, :1])
    assert_allclose(correct(single, "average").values, single.counts[:, 0])
    with pytest.raises(InputError, match="single day"):
        correct(single, "p-lmm")
