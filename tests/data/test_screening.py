import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.data.activity import screened_days_of

NAN = np.nan


def counts_of(values, **options):
    return Activity(np.array(values, float), measure="counts", **options)


def masked(activity):
    return activity.counts.isnull().values


def dated(values, days, ids=None):
    """Hourly values, a row for each day."""
    table = pd.DataFrame(values, columns=[f"{hour:02d}:00" for hour in range(24)])
    return bezime.read(table.assign(id=ids or "a", date=days), measure="steps")


def test_the_published_rules(golden):
    for name, case in golden("nonwear").items():
        activity = counts_of([[case["counts"]]])
        found = {
            "troiano": activity.mask_nonwear("troiano"),
            "choi_flank_30": activity.mask_nonwear("choi"),
            "choi_flank_45": activity.mask_nonwear("choi", flank=45),
        }
        assert {rule: masked(result).sum() for rule, result in found.items()} == case["nonwear_minutes"], name


@pytest.mark.parametrize("file", ["GT3XPlus-RawData-Day01-10sec60sec.csv", "GT3XPlus-RawData-Day01.csv"])
@pytest.mark.parametrize(
    "algorithm",
    ["Troiano Default", "Troiano Custom1", "Troiano Custom2", "Choi Default", "Choi Custom1", "Choi Custom2"],
)
def test_actilifes_own_periods(real_data, file, algorithm):
    rule = algorithm.split()[0]
    periods = pd.read_csv(real_data / "vendor" / f"GT3XPlus-RawData-Day01-{rule}-periods.csv")
    periods = periods[(periods.nonwear_algorithm == algorithm) & periods.get("endat_nnz_seq", True)]
    first = periods.iloc[0]
    options = {"flank": first.min_window_len} if rule == "Choi" else {"spike_level": first.spike_stoplevel}
    activity = bezime.read(real_data / "vendor" / file, value="axis1")
    flags = activity.wear_flags(rule.lower(), first.min_period_len, spike_minutes=first.spike_tolerance, **options)
    by_minute = flags.counts.values.ravel()[:: 60 // activity.epoch_seconds]
    assert_array_equal(by_minute[np.isfinite(by_minute)], periods.wear.repeat(periods.length))


def test_the_moving_window_gives_the_nhanes_flags(real_data, nhanes600):
    counts, wear = (bezime.read(real_data / "nhanes600" / f"{name}.csv.gz") for name in ("counts", "wear"))
    recorded = ~masked(counts) & ~masked(nhanes600[1])
    assert_array_equal(counts.wear_flags("window").counts.values[recorded], wear.counts.values[recorded])
    assert_array_equal(
        masked(nhanes600[1].mask_nonwear(wear))[recorded], masked(counts.mask_nonwear("window"))[recorded]
    )


def test_runs_cross_midnight_but_not_a_missing_day_or_epoch():
    hours = np.ones((3, 24))
    hours[:, [0, 23]] = 0
    hours[2, 10:13] = 0, NAN, 0
    found = masked(dated(hours, ["2024-03-01", "2024-03-02", "2024-03-09"]).mask_nonwear("zeros", 120))
    assert np.argwhere(found[0]).tolist() == [[0, 23], [1, 0], [2, 11]]


def test_the_window_and_the_mask_commute():
    random = np.random.default_rng(0)
    activity = counts_of(random.poisson(60, (4, 3, 1440)) * (random.random((4, 3, 1440)) < 0.025) * 1.6 // 1)
    for rule in ("zeros", "troiano", "choi", "window"):
        first = activity.mask_nonwear(rule).between("08:00", "09:30")
        assert 0 < masked(first).mean() < 1
        assert first.counts.equals(activity.between("08:00", "09:30").mask_nonwear(rule).counts)


def test_a_window_across_midnight_joins_consecutive_days():
    activity = dated(np.arange(72).reshape(3, 24), ["2024-03-01", "2024-03-02", "2024-03-09"])
    with pytest.warns(BezimeWarning, match="joins each day to the next"):
        night = activity.between("23:00", "02:00")
    assert_array_equal(night.counts[0], [[23, 24, 25], [47, NAN, NAN], [71, NAN, NAN]])
    assert night.counts.time.values.tolist() == ["23:00", "00:00", "01:00"]
    assert_array_equal(night.between("01:00", "02:00").counts[0], [[25], [NAN], [NAN]])
    assert_array_equal(Activity([[[1, 2, 3]]], start="23:59").between("00:00", "06:00").counts, [[[2, 3]]])


def test_epochs_are_summed_only_when_whole():
    activity = Activity([[[1, 30_000, 30_000, 4, NAN, 6, 7]]], start="07:59:30", epoch_seconds=30)
    with pytest.warns(BezimeWarning, match="2 epochs of 60 s lacked a part"):
        minutes = activity.sum_epochs(60)
    assert_array_equal(minutes.counts, [[[NAN, 60_000, NAN, 13]]])
    assert minutes.counts.time[1] == "08:00"
    assert_array_equal(activity.cap(1000).between("08:00", "09:00").sum_epochs(60).counts, [[[NAN, NAN, 13]]])


def test_flags_are_matched_by_id_and_date():
    activity = dated(np.full((3, 24), 5), ["2024-03-01", "2024-03-02", "2024-03-01"], ["a", "a", "b"])
    flags = dated(1 - np.eye(24)[[3, 7]], ["2024-03-01", "2024-03-02"], ["b", "a"])
    with pytest.warns(BezimeWarning, match="24 epochs had no wear flag"):
        found = masked(activity.mask_nonwear(flags)) & ~masked(activity)
    assert np.argwhere(found).tolist() == [[0, 1, 7], [1, 0, 3]]
    with pytest.raises(InputError, match="must be 1 for worn"):
        activity.mask_nonwear(activity)


@pytest.mark.parametrize(("drop", "left"), [("epoch", 14), ("day", 12), ("subject", 8)])
def test_the_cap_is_per_minute(drop, left):
    values = np.full((2, 2, 4), 150)
    values[0, 0] = 151, 150, 300, 0
    assert Activity(values, epoch_seconds=30).cap(300, drop).describe()["observed"] == left


def test_every_subject_and_day_is_accounted_for():
    random = np.random.default_rng(1)
    hours = random.poisson(300, (40, 7, 24)).astype(float)
    hours[0, :3, 9:] = hours[1, 0] = hours[2, 1, 6:18] = 0
    hours[3, 4, 12] = 30_000
    # From a Monday.
    week = pd.date_range("2024-03-04", periods=7).strftime("%Y-%m-%d").tolist()
    activity = dated(hours.reshape(-1, 24), week * 40, np.arange(40).repeat(7).tolist())
    screened = activity.between("08:00", "16:00").mask_nonwear().cap(300, "day").only("weekdays").valid_days(10, 3)
    subjects = pd.DataFrame({"id": range(40), "y": [*random.normal(size=39), NAN]})
    fit = bezime.fit("y ~ 1", subjects, screened, method="average", n_basis=4)

    table = fit.exclusions.fillna({"day": "all"})
    assert table.query("reason != 'a weekend day'").values.tolist() == [
        [1, "2024-03-04", "not worn", 1],
        [3, "2024-03-08", "over 300 steps a minute", 1],
        *([0, day, "under 10 hours of wear", 1] for day in week[:3]),
        [0, "all", "fewer than 3 valid days", 2],
        [39, "all", "missing y", 5],
        [2, "2024-03-05", "no data in the window", 1],
    ]
    assert table.days.sum() == 280 - (38 * 5 - 3)
    lines = [line.split() for line in fit.summary().splitlines()]
    assert ["given", "40", "280"] in lines
    assert ["analysed", "38", "187"] in lines
    with pytest.warns(BezimeWarning, match="not screened as the fit's was"):
        fit.predict(subjects, activity)


@pytest.mark.parametrize(
    ("screen", "message"),
    [
        (lambda it: it.mask_nonwear("choy"), "Did you mean 'choi'"),
        (lambda it: it.mask_nonwear("zeros", flank=30), "has no option flank"),
        (lambda it: it.sum_epochs(300).mask_nonwear("choi"), "goes by minutes"),
        (lambda it: it.sum_epochs(90), "multiple"),
        (lambda it: it.only("weekdays"), "day of the week"),
        (lambda it: it.valid_days(hours=600), "at most 24"),
        (lambda it: it.valid_days(days=3), "Every subject has fewer than 3"),
        (lambda it: it.between("08:00", "20:00").between("18:00", "10:00"), "two separate parts"),
    ],
)
def test_bad_screens(screen, message):
    with pytest.raises(InputError, match=message):
        screen(Activity(np.ones((2, 2, 1440))))


def test_screens_that_come_too_late_are_pointed_out():
    activity = Activity(np.ones((2, 2, 1440)))
    with pytest.warns(BezimeWarning, match="Call cap first"):
        activity.valid_days(10, 2).cap(300)
    with pytest.warns(BezimeWarning, match="before sum_epochs"):
        activity.sum_epochs(3600).mask_nonwear()


def test_an_excluded_day_does_not_return_in_a_night_window():
    hours = np.ones((1, 3, 24))
    hours[0, 1, 2:] = NAN
    assert Activity(hours, epoch_seconds=3600).valid_days(10, 1).between("18:00", "06:00").describe()["days"] == 2


def test_valid_days_without_a_mask_do_not_claim_wear():
    activity = dated([[5] * 24, [5] * 9 + [0] * 15, [5] * 10 + [0] * 14], ["2024-03-11", "2024-03-12", "2024-03-13"])
    with pytest.warns(BezimeWarning, match="zeros count as wear: 1 valid day would"):
        assert "worn or not" in screened_days_of(activity.valid_days(10, 1)).screens[0].rule
    screened = activity.mask_nonwear().valid_days(10, 1)
    assert (screened.notices, screened_days_of(screened).screens[1].rule) == ((), "Valid days have 10 hours of wear")


def test_a_window_may_be_one_text():
    activity = dated([range(24)], ["2024-03-11"])
    assert activity.between("08:00-20:00").counts.identical(activity.between("08:00", "20:00").counts)
    with pytest.raises(InputError, match="a start and an end"):
        activity.between("08:00")
