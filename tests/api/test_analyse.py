"""One call on raw days."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import BezimeWarning, InputError

PEOPLE, EFFECT = 150, -0.5
MORTALITY = "Surv(months, died) ~ age + sex + race + bmi + SmokeCigs + MobilityProblem"


@pytest.fixture(scope="module")
def raw():
    """Four days in quarters of an hour, worn from 07:00 to 22:00. Person 0 has one valid day, and person 1 none."""
    random = np.random.default_rng(0)
    usual = random.gamma(9, 15, PEOPLE)
    counts = random.poisson(usual[:, None, None] * random.gamma(20, 0.05, (PEOPLE, 4, 1)) * np.ones(96))
    counts[..., :28] = counts[..., 88:] = counts[0, 1:, 40:] = counts[1, :, 40:] = 0
    counts[np.arange(0, PEOPLE, 2), np.arange(PEOPLE // 2) % 4, 50:58] = 0
    y = EFFECT * 60 * usual / 1000 + random.normal(0, 0.5, PEOPLE)
    table = pd.DataFrame({"id": range(PEOPLE), "y": y, "age": np.arange(PEOPLE) % 60 + 20.0})
    return table, counts, bezime.Activity(counts, epoch_seconds=900)


@pytest.fixture(scope="module")
def analysed(raw):
    return bezime.analyse("y ~ age", raw[0], raw[2])


def test_it_is_fit_with_the_usual_choices_and_says_so(raw, analysed):
    days = raw[2].screen(days=1).nonwear_as_zero()
    by_hand = bezime.fit("y ~ age", raw[0], days, method="pooled", zeros="valid")
    assert_allclose(analysed.bands.upper, by_hand.sandwich().upper)
    assert analysed.curves.ids.tolist() == [0, *range(2, PEOPLE)]
    said = " ".join(analysed.notices)
    assert all(it in said for it in ("quantiles 0.25, 0.5, 0.75", "1 valid day", "counted as zero", "pooled"))
    median = analysed.contrast(1000).iloc[1]
    assert median.lower < EFFECT < median.upper < 0
    assert median.sentence.startswith("1,000 more steps a day go with")


def test_a_night_that_is_zero_for_everyone_neither_widens_the_intervals_nor_brings_a_caution(raw, analysed):
    fit = bezime.analyse("y ~ age", raw[0], raw[2], 0.5)
    both = np.ptp(fit.contrast().loc[0, ["lower", "upper"]])
    fit.sandwich(refit_curves=False)
    assert 1 < both / np.ptp(fit.contrast().loc[0, ["lower", "upper"]]) < 1.5
    assert not any("reliability" in it for it in analysed.notices)


def test_groups_keep_their_totals_when_the_night_is_zero_for_everyone(raw, analysed):
    fit = bezime.analyse("y ~ age", raw[0].assign(odd=raw[0].id % 2), raw[2], outcome="mean", by="odd")
    assert_allclose(
        fit.curves.values.sum("time"),
        analysed.curves.values.sum("time"),
        atol=np.ptp(analysed.curves.values.sum("time").values) / 5,
    )


def test_what_has_been_screened_is_not_screened_again(raw, analysed):
    table, _, activity = raw
    for given in (activity.mask_nonwear(), activity.screen(days=1), activity.screen(days=1).nonwear_as_zero()):
        assert_allclose(bezime.analyse("y ~ age", table, given).beta, analysed.beta)
    assert_allclose(bezime.analyse("y ~ age", table, activity.valid_days(1, 1)).beta, analysed.beta)
    for given, options in ((activity.screen(), {}), (activity, {"min_days": 4}), (activity, {"days": 4})):
        assert 0 not in bezime.analyse("y ~ age", table, given, **options).curves.ids


@pytest.mark.parametrize(
    ("left", "options", "outcome"),
    [
        ("flag", {}, "binary"),
        ("answer", {}, "binary"),
        ("I(y < -4)", {}, "binary"),
        ("I(flag + 2 * (id > 139))", {"subset": "id < 140"}, "binary"),
        ("flag", {"outcome": "mean"}, "mean"),
        ("flag", {"quantiles": 0.5}, "quantile"),
        ("Surv(age, flag)", {}, "survival"),
    ],
)
def test_the_outcome_decides_the_model(raw, left, options, outcome):
    flag = (raw[0].y < -4).astype(float).mask(raw[0].id == 5)
    table = raw[0].assign(flag=flag, answer=flag.map({0: "no", 1: "Yes"}).fillna(" "))
    assert bezime.analyse(f"{left} ~ 1", table, raw[2], **options).outcome == outcome


def test_totals_are_those_recorded_unless_the_words_say_otherwise(raw, analysed, tmp_path):
    table, counts, activity = raw
    recorded = np.mean([counts[0, 0].sum(), *counts[2:].sum(axis=2).mean(axis=1)])
    assert analysed.describe().loc[("steps a day", "mean"), "overall"] == pytest.approx(recorded, rel=0.02)

    hybrid = bezime.analyse("y ~ age", table, activity, unworn="hybrid", outcome="mean", total="spline")
    name = "steps a day (unworn time filled in)"
    # Half of the people lack 8 of one day's 60 epochs.
    gain = (
        hybrid.describe().loc[(name, "mean"), "overall"] / analysed.describe().loc[("steps a day", "mean"), "overall"]
    )
    assert gain == pytest.approx(1 / (1 - 8 / 60 / 8), abs=0.005)
    for sentences in (hybrid.contrast(), hybrid.contrast({"08:00-12:00": 500}), hybrid.dose_response()):
        assert sentences.sentence.str.contains("unworn time filled in").all()
    assert "filled in" in hybrid.figure(kind="dose_response").axes[0].get_xlabel()
    page = hybrid.report(tmp_path / "report.html").read_text("utf-8").lower()
    assert page.count("steps a day") == page.count(name) > 5
    assert not any("devices recorded" in it for it in hybrid.notices)

    with pytest.warns(BezimeWarning, match=rf"devices recorded {recorded:,.0f}\. .* about [34]\d% too weak"):
        bezime.analyse("y ~ age", table, activity, unworn="missing", outcome="mean")
    daytime = bezime.analyse("y ~ age", table, activity, window="08:00-20:00", outcome="mean")
    assert "steps a day, 08:00-20:00" in daytime.describe().index
    overnight = bezime.analyse("y ~ age", table, activity, window="18:00-12:00", outcome="mean")
    assert not any("devices recorded" in it for it in overnight.notices)


def test_the_hybrid_zeroes_only_spells_that_touch_the_night():
    hours = np.full((1, 2, 24), 100)
    hours[0, 0, [0, 1, 2, 3, 4, 5, 6, 12, 13, 21, 22, 23]] = hours[0, 1, [5, 6, 21, 22]] = 0
    counts = bezime.Activity(hours, epoch_seconds=3600).screen(days=1).nonwear_as_zero(overnight=True).counts[0]
    assert [np.flatnonzero(day.isnull()).tolist() for day in counts] == [[12, 13], [5, 6, 21, 22]]
    assert np.flatnonzero(counts[0] == 0).tolist() == [0, 1, 2, 3, 4, 5, 6, 21, 22, 23]


def test_a_wrist_that_was_off_was_not_at_rest(raw):
    table, counts, _ = raw
    values = 5.5 + np.where(counts > 0, counts, counts.max(axis=2, keepdims=True) * 0.8) / 7
    worn = np.ones(values.shape)
    worn[:, 1, 30:60] = 0
    wrist, flags = (bezime.Activity(it, epoch_seconds=900, measure="milligravity") for it in (values, worn))
    fit = bezime.analyse("y ~ age", table, wrist, nonwear=flags, outcome="mean")
    assert float(fit.curves.values.mean()) == pytest.approx(values.mean(), rel=0.01)
    assert "for a continuous measure" in " ".join(fit.notices)
    assert not any("devices recorded" in it for it in fit.notices)
    assert fit.contrast(96).sentence[0].startswith("96 more milligravity summed over the day (unworn time filled in)")
    assert "(a mean of 1)" in fit.contrast(96).sentence[0]
    hourly = bezime.analyse("y ~ age", table, wrist, outcome="mean", screen=False, sum_epochs=3600)
    assert "a mean of" not in hourly.contrast(96).sentence[0]
    assert_allclose(hourly.predict(table, wrist), hourly.fitted, atol=1e-6)


@pytest.mark.parametrize("method", ["pooled", "be-zime", "average", "p-zipmm"])
def test_nobody_is_dropped_for_being_inactive(study, method):
    counts = study.activity.counts.values
    counts[:20] = 0
    options = {"outcome": "mean", "method": method, "n_basis": 5}
    fit = bezime.fit("y ~ z1", study.subjects, bezime.Activity(counts), zeros="valid", **options)
    assert fit.exclusions.empty
    levels = fit.curves.values.mean("time")
    assert levels[:20].max() < levels[20:].min()
    assert_allclose(fit.predict(study.subjects[:3], bezime.Activity(counts[:3])), fit.fitted[:3], atol=1e-6)
    assert len(bezime.fit("y ~ z1", study.subjects, bezime.Activity(counts), **options).exclusions) == 20


def test_a_measure_of_mostly_zeros_keeps_its_people_or_says_that_it_did_not(raw):
    table, counts, activity = raw
    brisk = bezime.Activity(np.where(counts > 140, counts, 0), epoch_seconds=900)
    with pytest.warns(BezimeWarning, match="have no valid day.*brisk steps"):
        bezime.analyse("y ~ age", table, brisk, outcome="mean")
    fit = bezime.analyse("y ~ age", table, brisk, outcome="mean", nonwear=activity.wear_flags())
    assert len(fit.curves.ids) == PEOPLE - 1
    assert "although the device was worn" in " ".join(fit.notices)


def test_a_saved_fit_screens_raw_days_as_it_did_its_own(raw, analysed, tmp_path):
    analysed.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert (loaded.notices, loaded.describe().equals(analysed.describe())) == (analysed.notices, True)
    for given in (raw[2], raw[2].screen(days=1).nonwear_as_zero()):
        assert_allclose(loaded.predict(raw[0], given), analysed.fitted, atol=1e-6)
    with pytest.warns(BezimeWarning, match="not screened as the fit's was"):
        loaded.predict(raw[0], raw[2].screen().nonwear_as_zero())
    assert "uncorrected" in loaded.report(tmp_path / "report.html", activity=raw[2]).read_text("utf-8")


def test_the_flow_and_table_one_are_of_those_eligible(raw, tmp_path):
    table = raw[0].assign(
        y=raw[0].y.mask(raw[0].id.isin([3, 30, 31])), bmi=np.where(raw[0].id == 31, np.nan, raw[0].id)
    )
    fit = bezime.analyse("y ~ bmi", table, raw[2], outcome="mean", subset="age >= 40")
    # Person 1, who has no valid day, and person 3, who has no outcome, are both too young.
    lost = fit.exclusions[fit.exclusions.day.isna()]
    assert lost.reason.value_counts().to_dict() == {"not age >= 40": 60, "missing y": 2}
    assert not fit.exclusions.id.duplicated().any()
    page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert "<strong>Eligible</strong>90 subjects, with 360 days" in page

    described, totals = fit.describe(), fit.curves.values.sum("time")
    assert described.loc[["y missing", "bmi missing"], "overall"].tolist() == [2, 1]
    assert_allclose(described.loc[("steps a day", "minimum"), ["overall", "fourth 1"]], totals.min())
    assert_allclose(described.loc[("steps a day", "maximum"), "fourth 1"], np.sort(totals)[21])
    assert described.loc[("valid days", "mean"), "overall"] == 4
    assert described.loc[("hours of wear a day", "mean"), "overall"] == pytest.approx(15 - 2 / 4 / 2)


def test_an_effect_of_the_night_is_called_an_extrapolation(analysed):
    night, noon = analysed.effects(["00:00-04:00", "12:00-16:00"]).sentence[::3]
    assert "The hours 00:00-04:00 hold under 1% of the steps" in night
    assert "extrapolation" not in noon
    assert "01:00-03:00 hold" in analysed.contrast({"01:00-03:00": 100, "12:00-14:00": -100}).sentence[0]
    assert "almost no activity" in [it.get_text() for it in analysed.figure().legends[0].get_texts()]


def test_a_clear_bend_is_pointed_out(raw, analysed):
    table, counts, activity = raw
    bent = table.assign(y=table.y + np.abs(counts.sum(axis=2).mean(axis=1) - 8000) / 1000)
    with pytest.warns(BezimeWarning, match="clearly bends"):
        bezime.analyse("y ~ age", bent, activity)
    assert not any("bends" in it for it in analysed.notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unworn": "zeros"}, "Did you mean 'zero'"),
        ({"nonwear": "troyano"}, "Did you mean 'troiano'"),
        ({"outcom": "mean"}, "Did you mean 'outcome'"),
        ({"time_zone": "Europe/Paris"}, "Give it to bezime.read"),
        ({"days": 2, "min_days": 3}, "the same option"),
        ({"cap_drops": "day"}, "does nothing without cap"),
        ({"min_hours": 25}, "covers only"),
    ],
)
def test_a_wrong_option_is_refused(raw, options, message):
    with pytest.raises(InputError, match=message):
        bezime.analyse("y ~ age", raw[0], raw[2], **options)


def test_wrong_data_are_refused(raw, analysed):
    table, _, activity = raw
    for arguments, options, message in (
        (("y ~ age", activity, table), {}, "activity comes third"),
        (("y ~ age", table, analysed.curves), {}, "or use fit"),
        (("y ~ age", table, activity.screen().nonwear_as_zero()), {"unworn": "hybrid"}, "already been applied"),
        (("k ~ age", table.assign(k=table.id % 2 + 1), activity), {}, "Say which value is the event"),
    ):
        with pytest.raises(InputError, match=message):
            bezime.analyse(*arguments, **options)


def test_mortality_in_nhanes(nhanes, real_data):
    subjects, steps = nhanes
    fit = bezime.analyse(MORTALITY, subjects, steps, join=real_data / "nhanes" / "mortality.csv", subset="age >= 40")
    reasons = fit.exclusions[fit.exclusions.day.isna()].reason.value_counts()
    assert len(fit.curves.ids) > 0.95 * ((subjects.age >= 40).sum() - reasons["fewer than 1 valid day"])
    days = steps.screen(days=1).counts.sel(subject=fit.curves.ids)
    recorded = days.sum("time", min_count=1).mean("day").mean()
    assert float(fit.curves.values.sum("time").mean()) == pytest.approx(float(recorded), rel=0.03)
    assert fit.contrast(1000).upper[0] < 0.95
    assert ["bends" in it for it in fit.notices if it.startswith("Caution")] == [True]


@pytest.mark.slow
def test_counts_and_fitbit_steps_need_no_options(real_data):
    folder = real_data / "nhanes600"
    counts = bezime.analyse("bmi ~ age + sex", folder / "subjects.csv", folder / "counts.csv.gz")
    assert "Choi's rule" in " ".join(counts.notices)
    ids = bezime.read(real_data / "fitabase").ids
    fitbit = bezime.analyse("y ~ 1", pd.DataFrame({"id": ids, "y": np.sin(range(33))}), real_data / "fitabase")
    assert [(it.converged, len(it.curves.ids)) for it in (counts, fitbit)] == [(True, 587), (True, 33)]
