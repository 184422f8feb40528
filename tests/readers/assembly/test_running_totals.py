"""Running totals are refused unless declared, and then give back the activity that made them."""

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import long_frame, long_text, minutes


def activity(seed, shape):
    random = np.random.default_rng(seed)
    return random.integers(2, 120, shape) * (random.random(shape) < 0.4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("epoch", [60, 900])
@pytest.mark.parametrize("reset", ["at midnight", "never"])
def test_totals_give_back_the_activity(seed, epoch, reset, save):
    # Even numbers, since 32,767 is a device's code.
    steps = 2 * activity(seed, (2, 3, 86_400 // epoch))
    totals = steps.cumsum(axis=2) if reset == "at midnight" else steps.reshape(2, -1).cumsum(axis=1) + 40_000
    rows = [row for subject in (0, 1) for row in minutes(subject, "2024-03-13", totals[subject].ravel(), epoch)]
    path = save(long_text(rows))
    with pytest.raises(InputError, match=r"2 subjects .*cumulative=True \(--cumulative\).* Ids: 0 and 1\.$"):
        read(path)
    wanted = steps.astype(float)
    if reset == "never":
        wanted[:, 0, 0] = np.nan
    found = read(path, cumulative=True)
    np.testing.assert_array_equal(found.counts.values, wanted)
    assert any("2 epochs became missing" in notice for notice in found.notices) == (reset == "never")
    whole = outcome(path, cumulative=True)
    with in_pieces(2000):
        assert outcome(path, cumulative=True) == whole
    assert read(path, cumulative=False).describe()["total"] == totals.sum()


def test_a_wide_table_of_totals():
    steps = activity(0, (6, 96))
    table = pd.DataFrame(steps.cumsum(axis=1)).add_prefix("steps_").assign(id=[1, 1, 2, 2, 3, 3], day=[1, 2] * 3)
    with pytest.raises(InputError, match="running total"):
        read(table)
    np.testing.assert_array_equal(read(table, cumulative=True).counts.values.reshape(6, 96), steps)


def test_a_rise_across_a_gap_is_unknown_unless_absent_rows_are_zeros():
    rows = minutes(1, "2024-03-13 08:00", [5, 15, 0, 45, 0, 45, 52, 3, 9, 9, 9, 9, 9, 9])
    table = long_frame(rows).drop([2, 4])
    found = read(table, cumulative=True).counts.values[0, 0, :9]
    np.testing.assert_array_equal(found, [5, 10, np.nan, np.nan, np.nan, 0, 7, 3, 6])
    filled = read(table, cumulative=True, absent="zero").counts.values[0, 0]
    assert filled[480:489].tolist() == [5, 10, 0, 30, 0, 0, 7, 3, 6]
    assert filled.sum() == 61


def test_totals_are_noticed_among_others_and_across_gaps():
    others = [row for subject in range(5) for row in minutes(subject, "2024-03-13", activity(subject, 300))]
    totals = minutes("T", "2024-03-13", activity(9, 300).cumsum(), 180)
    for options in ({}, {"absent": "zero"}):
        with pytest.raises(InputError, match=r"1 subject .* Ids: T\.$"):
            read(long_frame(others + totals), epoch_seconds=60, **options)


def test_activity_that_rises_for_a_while_is_no_total():
    others = [row for subject in range(5) for row in minutes(subject, "2024-03-13", activity(subject, 24), 3600)]
    morning = minutes(9, "2024-03-13", [0, 3, 10, 40, 44, 90, 200, 260, 500, 900], 3600)
    assert not read(long_frame(others + morning)).notices


def test_amounts_are_not_taken_for_totals_on_request():
    with pytest.raises(InputError, match=r"subject 1's values fall \d+ times.*Leave out cumulative"):
        read(long_frame(minutes(1, "2024-03-13", activity(0, 100))), cumulative=True)


@pytest.mark.parametrize(("epoch", "between_resets", "shift"), [(3600, 24, 5), (3600, 24, 23), (60, 60, 0)])
def test_totals_that_are_reset_within_the_day(epoch, between_resets, shift):
    steps = np.random.default_rng(0).integers(2, 120, (3 * 86_400 // epoch // between_resets, between_resets))
    start = pd.Timestamp("2024-03-13") + pd.Timedelta(hours=shift)
    table = long_frame(minutes(1, start, steps.cumsum(axis=1).ravel(), epoch))
    with pytest.raises(InputError, match="running total"):
        read(table)
    assert read(table, cumulative=True).describe()["total"] == steps.sum()


def test_a_total_that_drops_out_is_not_counted_again():
    steps = activity(3, 1440)
    totals, dips = steps.cumsum(), np.r_[np.arange(100, 1400, 40), 101]
    totals[dips] = 0
    table = long_frame(minutes(1, "2024-03-13", np.where(totals == 32_767, 32_768, totals)))
    with pytest.raises(InputError, match="running total"):
        read(table)
    wanted = steps.astype(float)
    wanted[np.r_[dips, dips + 1]] = np.nan
    np.testing.assert_array_equal(read(table, cumulative=True).counts.values.ravel(), wanted)


def test_the_hour_that_is_left_out_does_not_land_in_the_next_minute():
    steps = activity(1, 180)
    table = long_frame(minutes(1, "2024-11-03 05:00", steps.cumsum()))
    found = read(table, cumulative=True, utc=True, time_zone="America/New_York").counts.values.ravel()
    np.testing.assert_array_equal(found, np.r_[steps[:60], np.nan, steps[121:]])


@pytest.mark.parametrize(("first", "last", "days"), [(0, 24, 7), (5, 11, 7), (0, 12, 1)])
def test_real_hours_are_no_totals_even_on_mornings(first, last, days, real_data):
    by_minute = read(real_data / "nhanes" / "steps.parquet").counts.values[:, :days, 60 * first : 60 * last]
    hours = by_minute.reshape(-1, last - first, 60).sum(axis=2)
    keys = dict(zip(("id", "day"), np.divmod(np.arange(len(hours)), days), strict=True))
    names = [f"steps {hour:02d}:00" for hour in range(first, last)]
    assert read(pd.DataFrame(hours, columns=names).assign(**keys)).shape[0] == 7455
    with pytest.raises(InputError, match="running total"):
        read(pd.DataFrame(hours.cumsum(axis=1), columns=names).assign(**keys))
