"""A contrast is the change in what the model predicts when the curve itself is changed."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError
from tests.storage.saved.make import FOLDER


@pytest.fixture(scope="module")
def subjects(study):
    return study.subjects.assign(w=np.arange(120) % 3 + 1.0, group=np.where(study.subjects.z2, "b", "a"))


@pytest.fixture(scope="module")
def plain(study, subjects):
    return lambda **options: bezime.fit(
        "y ~ z1 + group", subjects, study.activity, method="average", n_basis=5, weights="w", **options
    )


def predicted(fit, subjects, curves):
    """For the first subject's covariates."""
    table = subjects.iloc[[0] * len(curves)].assign(id=range(len(curves)))
    return fit.predict(table, Activity(np.array(curves)[:, None], keep_negative=True)).values


@pytest.mark.parametrize("total", ["linear", "spline"])
def test_it_is_a_difference_of_predictions(plain, subjects, total):
    fit = plain(total=total)
    usual = np.average(fit.curves.values, axis=0, weights=subjects.w)
    moved = usual + np.r_[np.full(20, 1.0), np.zeros(30), np.full(10, -1.5)]
    reference, *doses = predicted(fit, subjects, [usual * dose / usual.sum() for dose in (180, 200, 240)])
    for change, rise in ((30, 30 * usual / usual.sum()), ({"00:00-00:20": 20, "00:50-01:00": -15}, moved - usual)):
        before, after = (predicted(fit, subjects, fit.curves.values.values + it) for it in (0, rise))
        assert_allclose(fit.contrast(change).estimate, np.average(after - before, axis=0, weights=subjects.w))
    table = fit.dose_response([200, 240], reference=180)
    assert_allclose(table.estimate, np.ravel(np.array(doses) - reference))
    assert table.dose.tolist() == [200] * 3 + [240] * 3
    assert_allclose(fit.effects("00:00-00:20", 20).estimate, fit.contrast({"00:00-00:20": 20}).estimate)


def test_it_has_the_last_bands_or_else_the_sandwichs(plain):
    fit, change = plain(outcome="mean"), {"00:10-00:11": 60}
    first = fit.contrast(change)
    assert fit.bands is None
    assert_allclose(first.upper, fit.sandwich().upper[10])
    upper = fit.bootstrap(30, level=0.8).upper[10]
    assert_allclose(fit.contrast(change).upper, upper)
    assert_allclose(fit.contrast({"00:10-00:11": -60}).lower, -upper)
    assert "(80% interval" in fit.contrast(change).sentence[0]


def test_the_sentences_say_what_was_asked(plain):
    fit = plain(outcome="mean", by="group")
    assert (
        fit.contrast().sentence[0].startswith("For group = a, 1,000 more steps a day between 00:00 and 01:00 go with")
    )
    moved = fit.contrast({"00:00-00:20": 50, "00:40-01:00": -50}).sentence[1]
    assert "50 more steps a day between 00:00 and 00:20 and 50 fewer between 00:40 and 01:00 go with a diff" in moved
    assert "200 steps a day between 00:00 and 01:00, against 180, go" in fit.dose_response(200, 180).sentence[0]
    fit.sandwich()
    assert fit.contrast().sentence[0] in " ".join(fit.summary().split())


def test_groups_can_be_set_against_each_other(plain):
    fit = plain(outcome="mean", by="group")
    each, (against,) = fit.contrast(10), fit.contrast(10, baseline="a").itertuples()
    assert (against.curve, against.baseline) == ("b", "a")
    assert_allclose(against.estimate, np.diff(each.estimate))
    assert_allclose(fit.sandwich().difference("b", "a").estimate, fit.beta.diff("curve")[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (0, "other than zero"),
        ("1000", "must be a number"),
        (np.nan, "must be a number"),
        ({}, "names no hours"),
        ({"00:00-00:30": 5, "00:20-00:40": -5}, "overlap"),
        ({"00:30-02:00": 5}, "do not lie inside"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(plain, change, message):
    with pytest.raises(InputError, match=message):
        plain(outcome="mean").contrast(change)


def test_a_pace_is_refused_with_the_options_that_give_an_amount(fitted):
    for ask in (fitted.contrast, fitted.dose_response):
        with pytest.raises(InputError, match=r"are a pace.*zeros='valid'"):
            ask(1000)


def test_doses_that_mislead_are_pointed_out(plain):
    with pytest.warns(BezimeWarning, match="8,000 is an extrapolation"):
        plain(outcome="mean").dose_response(8000)


def test_an_estimate_has_its_interval_without_being_asked(plain):
    fit = plain(outcome="mean")
    effects, summary, shaded = fit.effects(), fit.summary(), len(fit.plot(Figure().subplots()).collections)
    assert (fit.bands, shaded) == (None, 1)
    assert_allclose(effects.upper, fit.sandwich().effects().upper)
    assert summary == fit.summary()


def test_a_posterior_has_contrasts_and_refuses_the_rest(study):
    options = {"zeros": "valid", "n_basis": 5, "chains": 1, "draws": 40, "warmup": 40}
    posterior = bezime.bayes.sample(study.formula, study.subjects, study.activity, 0.5, **options)
    columns = ["estimate", "lower", "upper"]
    assert_allclose(posterior.contrast({"00:00-00:20": 20})[columns], posterior.effects("00:00-00:20", 20)[columns])
    for ask in (posterior.dose_response, posterior.test):
        with pytest.raises(InputError, match=r"use bezime\.fit"):
            ask()
    with pytest.raises(InputError, match="are a pace"):
        bezime.load(FOLDER / "posterior_1.nc").contrast(1000)
