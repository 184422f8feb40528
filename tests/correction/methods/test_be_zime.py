import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError, correct
from bezime.data.grid.bases import make_basis
from tests.correction.methods import direct


def with_gaps(counts, share, seed=0):
    times = counts.shape[2]
    starts = np.random.default_rng(seed).integers(0, times, (*counts.shape[:2], 1))
    return np.where((np.arange(times) - starts) % times < share * times, np.nan, counts)


@pytest.fixture
def counts(study):
    return study.activity.counts.to_numpy()


@pytest.mark.parametrize("name", ["balanced", "low_counts", "missing_days"])
def test_fixed_point_agrees_with_r(golden, name):
    case = golden("algorithm1")[name]
    curves = correct(Activity(case["counts"]), n_basis=case["n_basis"], segments=case["segments"], tol=1e-10)
    assert curves.converged
    assert_allclose(make_basis("bspline", case["n_basis"], len(case["basis"])), case["basis"], atol=1e-9)
    assert_allclose(curves.zero_inflation, case["zero_inflation"], atol=1e-5)
    assert_allclose(curves.scores, case["scores"], atol=1e-5)
    assert_allclose(curves.values, case["curves"], atol=1e-5)


def test_shrinking_coefficients_agrees_with_the_authors_script(golden):
    case, counts = golden("authors_code"), golden("algorithm1")["balanced"]["counts"]
    curves = correct(Activity(counts), n_basis=5, segments=2, shrinkage="coefficients")
    assert_allclose(curves.zero_inflation, case["zero_inflation"], atol=0.02)
    assert_allclose(curves.values, case["curves"], atol=0.15)


def test_partial_days_agree_with_a_direct_implementation():
    counts = with_gaps(bezime.simulate(14, n_days=4, n_times=40, seed=3).activity.counts.to_numpy(), 0.3)
    counts[0, 1:] = np.nan
    counts[1, :, :14] = 0
    counts[2, :, 25:] = np.nan
    curves = correct(Activity(counts), n_basis=4, segments=3, tol=1e-6)
    values, inflation = direct.be_zime(counts, make_basis("bspline", 4, 40), 3, curves.iterations)
    assert np.isnan(inflation).sum() >= 2
    assert_allclose(curves.values, values, atol=1e-5)
    assert_allclose(curves.zero_inflation, inflation, atol=1e-6)


@pytest.mark.parametrize("shrinkage", ["scores", "none", "coefficients"])
def test_gaps_are_not_zeros(shrinkage):
    counts = bezime.simulate(120, n_times=200, seed=4).activity.counts.to_numpy()
    whole, gappy = (correct(Activity(values), shrinkage=shrinkage) for values in (counts, with_gaps(counts, 0.2)))
    assert_allclose(gappy.values.mean(), whole.values.mean(), rtol=0.01)
    assert np.abs(gappy.values.mean("subject") / whole.values.mean("subject") - 1).mean() < 0.01
    assert abs(gappy.zero_inflation.mean() - whole.zero_inflation.mean()) < 0.01


def test_the_order_of_subjects_and_days_does_not_matter(counts):
    counts, random = with_gaps(counts, 0.2), np.random.default_rng(5)
    order = random.permutation(len(counts))
    shuffled = np.stack([random.permutation(days) for days in counts[order]])
    assert_allclose(correct(Activity(shuffled)).values, correct(Activity(counts)).values[order], atol=1e-8)


@pytest.mark.parametrize("basis", ["bspline", "fourier"])
def test_gaussian_without_shrinkage_recovers_planted_curves(basis):
    random = np.random.default_rng(6)
    planted = (random.random((20, 5)) + 9 * np.eye(5)[0] + 1) @ make_basis(basis, 5, 60).T
    # Two days in five are all zero, and the others' errors cancel.
    days = (planted[:, None] + np.array([0.25, -0.25, 0, 0, 0])[:, None]) * np.array([1, 1, 1, 0, 0])[:, None]
    curves = correct(Activity(days), n_basis=5, basis=basis, family="gaussian", shrinkage="none")
    assert_allclose(curves.zero_inflation, 0.4)
    assert_allclose(curves.values, planted, atol=1e-9)


def test_segments_may_be_clock_times(counts):
    activity = Activity(counts, start="08:00")
    assert correct(activity, segments=["08:40", "08:20"]).values.equals(correct(activity, segments=3).values)
    uneven = correct(activity, segments=["08:10"], family="gaussian").zero_inflation
    assert uneven.segment.values.tolist() == ["08:00-08:10", "08:10-09:00"]
    assert_allclose(uneven, np.c_[(counts[..., :10] == 0).mean(axis=(1, 2)), (counts[..., 10:] == 0).mean(axis=(1, 2))])


def test_identical_days_are_wholly_reliable(counts):
    assert_allclose(correct(Activity(counts[:, :1].repeat(5, axis=1))).reliability, 1)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32])
def test_any_numeric_array_is_read_and_left_alone(counts, dtype):
    given = counts.astype(dtype)
    given.flags.writeable = False
    assert correct(Activity(given)).values.equals(correct(Activity(counts)).values)


@pytest.mark.parametrize("n_basis", [6, 10])
def test_hours_in_which_everyone_has_zero(counts, n_basis):
    counts[..., :20] = 0
    with pytest.warns(BezimeWarning, match="120 segments of 120 subjects"):
        curves = correct(Activity(counts), n_basis=n_basis)
    assert np.isnan(curves.zero_inflation[:, 0]).all()
    assert np.isfinite(curves.values).all()
    assert_allclose(curves.values[:, 20:].mean("subject"), 5, rtol=0.1)


@pytest.mark.parametrize(
    ("where", "value", "notice"),
    [
        (np.s_[3], 0, r"Left out 1 subject \(no step\)\. Ids: 3\."),
        (np.s_[3, :2], 0, "2 days of 1 subject.*without a step"),
        (np.s_[7, 0, 0], 4000, r"faulty monitor for 1 subject.* Ids: 7\.$"),
        (np.s_[:, :, :20], np.nan, "Nobody was observed in 00:00-00:20"),
        (np.s_[:, :, 1:25], 0, "dip below zero"),
    ],
)
def test_notices(counts, where, value, notice):
    counts[where] = value
    with pytest.warns(BezimeWarning, match=notice):
        correct(Activity(counts))


def test_overdispersion_is_noticed_only_when_it_is_there(recwarn):
    random = np.random.default_rng(7)
    means = random.uniform(0.5, 1.5, (120, 1, 1)) * np.linspace(10, 150, 60) * np.ones((5, 1))
    correct(Activity(random.poisson(means)))
    assert not recwarn.list
    with pytest.warns(BezimeWarning, match="pace while moving"):
        correct(Activity(random.poisson(means * random.gamma(2, 0.2, means.shape))))


def test_non_convergence_is_reported(study):
    with pytest.warns(BezimeWarning, match="did not converge in 2 rounds"):
        curves = correct(study.activity, tol=1e-12, max_iter=2)
    assert (curves.converged, curves.iterations) == (False, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_basis": 61}, "more than 60 time points"),
        ({"n_basis": 3}, "at least 4"),
        ({"segments": 61}, "more than the 60 time points"),
        ({"segments": ["03:00"]}, "outside the window"),
        ({"method": "bezime"}, "Did you mean 'be-zime'"),
        ({"tol": 0}, "positive"),
    ],
)
def test_bad_options(study, options, message):
    with pytest.raises(InputError, match=message):
        correct(study.activity, **options)


def test_bad_data(counts):
    with pytest.raises(InputError, match=r"fractional.*family='gaussian'"):
        correct(Activity(counts / 2))
    with pytest.raises(InputError, match="single day"):
        correct(Activity(counts[:, :1]))
    with pytest.raises(InputError, match="No subject has a value above zero"):
        correct(Activity(0 * counts))
