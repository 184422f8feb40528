"""Days that go together, weeks that differ from the habit, and recordings of any length."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from benchmarks.weeks import simulate_weeks
from bezime import BezimeWarning, InputError
from bezime.api.result import analysis_of
from bezime.correction.pooled import blocks
from bezime.data.activity import screened_days_of

POOLED = {"method": "pooled", "zeros": "valid", "outcome": "mean"}


def table_of(cohort):
    """1,000 steps raise the outcome by one."""
    noise = np.random.default_rng(0).normal(size=len(cohort.totals))
    return cohort.subjects.assign(y=cohort.totals / 1000 + noise)


def fit_to(cohort, activity=None, **options):
    return bezime.fit("y ~ z", table_of(cohort), activity or cohort.activity, **POOLED | options)


def slope(fit):
    return fit.contrast(1000).estimate[0]


def width(fit):
    return fit.contrast(1000).eval("upper - lower")[0]


def habit(fit):
    return analysis_of(fit).regression.correction.habit


def as_table(counts, **keys):
    return pd.DataFrame(counts.reshape(-1, 24), columns=[f"{hour:02}:00" for hour in range(24)]).assign(**keys)


@pytest.fixture(scope="module")
def weeks():
    """A fifth of the people have three weeks."""
    return simulate_weeks(0, 4000, correlation=0.25, week_deviation=0.2, repeated=0.2)


@pytest.fixture(scope="module")
def repeatability():
    return np.corrcoef(simulate_weeks(1, 15_000, correlation=0.25, week_deviation=0.2, repeated=1).weeks)[0, 1]


@pytest.fixture(scope="module")
def small():
    return simulate_weeks(0, 300, correlation=0.25, week_deviation=0.2, repeated=0.3)


def test_days_in_a_row_go_together_and_shuffled_ones_do_not():
    cohort = simulate_weeks(0, 6000, correlation=0.4)
    fit = fit_to(cohort)
    assert habit(fit).correlation == pytest.approx(0.4, abs=0.04)
    assert slope(fit) == pytest.approx(1, abs=0.06)
    order = np.random.default_rng(0).permuted(np.tile(np.arange(7), (6000, 1)), axis=1)
    days = np.take_along_axis(cohort.activity.counts.values, order[..., None], axis=1)
    shuffled = fit_to(cohort, bezime.Activity(days, epoch_seconds=3600))
    assert habit(shuffled).correlation == pytest.approx(0, abs=0.02)
    assert slope(shuffled) < 0.88


def test_two_days_cannot_tell_and_three_hardly():
    with pytest.warns(BezimeWarning, match="Two days in a row cannot show"):
        assert habit(fit_to(simulate_weeks(0, 300, days=2, correlation=0.4))).correlation is None
    with pytest.warns(BezimeWarning, match="rests on only three days"):
        fit_to(simulate_weeks(0, 2000, days=3, correlation=0.4))


def test_someone_seen_only_on_a_sunday_is_not_taken_for_idle():
    cohort = simulate_weeks(0, 3000, days=1, sunday=0.5, repeated=0.3, apart=3)
    recording = screened_days_of(cohort.activity).recording
    on_sunday = (recording.weekdays[:][:, 0] == 6) & (recording.days.lengths == 1)
    totals = fit_to(cohort).curves.totals[on_sunday].mean() / cohort.totals[on_sunday].mean()
    assert totals.recorded < 0.6
    assert totals.estimate == pytest.approx(1, abs=0.07)


def test_active_people_who_are_seen_at_weekends_stay_active():
    cohort = simulate_weeks(0, 1000, days=3)
    active = cohort.totals > np.median(cohort.totals)
    dates = np.where(active, np.datetime64("2024-01-05"), np.datetime64("2024-01-01"))[:, None] + np.arange(3)
    days = as_table(cohort.activity.counts.values, id=np.arange(1000).repeat(3), date=dates.ravel())
    undated = bezime.Activity(cohort.activity.counts.values, epoch_seconds=3600)
    with_dates, without = (
        fit_to(cohort, it).curves.totals.estimate[active].mean() for it in (bezime.read(days), undated)
    )
    assert with_dates == pytest.approx(without, rel=0.02)


def test_a_repeatability_finds_the_long_run_slope_and_leaves_no_confounding(weeks, repeatability):
    plain, stated, estimated = (fit_to(weeks, repeatability=it) for it in (None, repeatability, "estimate"))
    assert slope(plain) < 0.85
    assert plain.theta.estimate["z"] > 0.25
    for fit in (stated, estimated):
        assert slope(fit) == pytest.approx(1, abs=0.08)
        assert abs(fit.theta.estimate["z"]) < 0.15
    assert habit(estimated).repeatability == pytest.approx(repeatability, abs=0.04)
    assert habit(estimated).people == 800
    assert "habit of the week or weeks recorded" in plain.summary()
    assert "long-run habit" in stated.summary()


def test_visits_serve_as_further_weeks(weeks):
    visits = weeks.activity.split_visits()
    table = pd.concat([table_of(weeks).iloc[:people].assign(visit=it) for it, people in enumerate((4000, 800, 800), 1)])
    fit = bezime.fit("y ~ z", table, visits, visit="visit", repeatability="estimate", **POOLED)
    assert slope(fit) == pytest.approx(1, abs=0.08)
    assert "800 people's visits" in fit.summary()


@pytest.mark.parametrize("bands", [lambda fit: fit.sandwich(), lambda fit: fit.bootstrap(40)], ids=["sandwich", "boot"])
def test_the_error_of_a_stated_value_widens_the_intervals_by_what_it_moves_the_estimate(small, bands):
    exact, unsure = (fit_to(small, repeatability=0.7, repeatability_se=it) for it in (None, 0.1))
    bands(exact), bands(unsure)
    moved = np.ptp([slope(fit_to(small, repeatability=it)) for it in (0.69, 0.71)]) / 0.02 * 0.1
    assert np.sqrt(width(unsure) ** 2 - width(exact) ** 2) / (2 * 1.96) == pytest.approx(moved, rel=0.3)


def test_analyse_estimates_it_when_the_data_allow_and_the_report_says_which_habit(small, tmp_path):
    def first_screen(cohort, **options):
        fit = bezime.analyse("y ~ z", table_of(cohort), cohort.activity, outcome="mean", **options)
        return fit.report(tmp_path / "report.html").read_text("utf-8").partition("Who was analysed")[0]

    assert "the long-run habit, at a repeatability of" in first_screen(small)
    assert "not that of the long run" in first_screen(simulate_weeks(0, 100))
    assert habit(bezime.analyse("y ~ z", table_of(small), small.activity, repeatability="none")).repeatability is None
    assert habit(bezime.analyse("y ~ z", table_of(small), small.activity, method="average")) is None


@pytest.mark.parametrize("outcome", ["y ~ z", "I(y > 8) ~ z", "Surv(100 - y, z < 1) ~ 1"])
def test_it_reaches_every_outcome_saving_and_predict(small, outcome, tmp_path):
    data = outcome, table_of(small), small.activity
    plain, fit = (bezime.analyse(*data, repeatability=it, n_basis=6) for it in ("none", "estimate"))
    effects = [it.contrast(1000).estimate for it in (fit, plain)]
    effects = effects if outcome == "y ~ z" else np.log(effects)
    assert (effects[0] / effects[1] > 1.1).all()
    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert_allclose(loaded.predict(*data[1:]), fit.fitted, rtol=1e-7)
    assert_allclose(loaded.sandwich().upper, fit.bands.upper)
    pd.testing.assert_frame_equal(loaded.curves.totals, fit.curves.totals)
    assert loaded.summary() == fit.summary()


def test_a_value_that_the_days_rule_out_brings_a_notice_and_is_not_used(small):
    with pytest.warns(BezimeWarning, match="rule out a repeatability of 0.99"):
        fit = fit_to(small, repeatability=0.99)
    assert slope(fit) == pytest.approx(slope(fit_to(small)))
    assert "in place of the 0.99 that was stated" in fit.summary()
    with pytest.warns(BezimeWarning, match="0.05 is so low"):
        assert "too low to be corrected for in full" in " ".join(fit_to(small, repeatability=0.05).summary().split())
    with pytest.warns(BezimeWarning, match="turns on the repeatability"):
        fit_to(simulate_weeks(0, 300, days=3), repeatability=0.25).sandwich()


def test_a_value_stated_for_long_recordings_brings_a_notice():
    with pytest.warns(BezimeWarning, match="two recordings of 28 days"):
        fit_to(simulate_weeks(0, 100, days=28), repeatability=0.7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeatability": 70}, "between 0 and 1"),
        ({"repeatability": True}, "between 0 and 1"),
        ({"repeatability": "estimate"}, "at least 20 people"),
        ({"repeatability": 0.7, "method": "be-zime"}, "no model of how weeks differ"),
        ({"repeatability": "estimate", "repeatability_se": 0.1}, "of a stated value"),
        ({"repeatability": 0.7, "repeatability_se": -0.1}, "must be a standard error"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit_to(simulate_weeks(0, 30), **options)


@pytest.fixture(scope="module")
def one_long():
    """Person 0 has 400 days, and the others a week."""
    cohort, long = simulate_weeks(0, 100), simulate_weeks(0, 100, days=400).activity.counts.values[0]
    week = as_table(cohort.activity.counts.values[1:], id=np.arange(1, 100).repeat(7), day=np.tile(np.arange(7), 99))
    return cohort, bezime.read(pd.concat([as_table(long, id=0, day=np.arange(400)), week]))


def test_one_long_recording_pads_nobody_else(one_long):
    fit, days = fit_to(*one_long), 400 + 99 * 7
    assert len(screened_days_of(one_long[1]).recording.values.flat) == days
    assert len(analysis_of(fit).regression.correction.cohort.summaries["totals"].flat) == days
    long = fit.curves.totals.loc[0]
    assert long.days == 400
    assert long.lower < one_long[0].totals[0] < long.upper < 1.1 * long.lower


@pytest.mark.parametrize("zeros", ["valid", "independent"])
def test_a_recording_in_several_rows_is_fitted_as_in_one(one_long, zeros, monkeypatch):
    def results():
        fit = fit_to(*one_long, zeros=zeros, repeatability=0.7)
        return fit.beta, fit.sandwich().upper, fit.curves.values, fit.curves.standard_errors

    in_several = results()
    monkeypatch.setattr(blocks.BinnedCohort, "_division", (blocks.BlockShape(128, 400, 1200), [slice(0, 100)]))
    for ours, theirs in zip(results(), in_several, strict=True):
        assert_allclose(ours, theirs, rtol=1e-5, atol=1e-8)
