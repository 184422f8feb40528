"""Clock changes, epochs and repeats in time-stamped rows."""

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.data.activity import screened_days_of
from tests.readers.writing import long_frame, minutes


def values(activity):
    return activity.counts.values.ravel().tolist()


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", "2023-10-29 01:30"),
        ("Australia/Sydney", "2024-04-07 01:30"),
        ("America/Chicago", "2023-11-05 00:30"),
    ],
)
@pytest.mark.parametrize("form", ["zoned", "shuffled", "local", "newest first", "sorted"])
def test_the_first_pass_of_a_repeated_hour_is_kept(zone, start, form):
    table = pd.DataFrame({"id": 1, "time": pd.date_range(start, periods=180, freq="min", tz=zone), "steps": range(180)})
    local = table.assign(time=table["time"].dt.tz_localize(None))
    forms = {
        "zoned": table,
        "shuffled": table.astype({"time": str}).sample(frac=1, random_state=0),
        "local": local,
        "newest first": local[::-1],
        "sorted": local.sort_values("time", kind="stable"),
    }
    activity = read(forms[form])
    assert values(activity) == [*range(90), *range(150, 180)]
    assert ["60 rows left out" in notice for notice in activity.notices] == [True]


def test_a_conflict_is_not_mistaken_for_a_clock_change():
    summer = minutes(1, "2023-07-05 01:00", range(60)) + minutes(1, "2023-07-05 01:00", range(1, 61))
    stray = minutes(1, "2023-11-05 01:00", range(60)) + minutes(1, "2023-11-05 01:05", [99])
    for rows in (summer, stray):
        with pytest.raises(InputError, match="two values"):
            read(long_frame(rows))


def test_a_value_fills_another_downloads_empty_cell():
    assert values(read(long_frame(minutes(1, "2024-03-13", [1, None]) + minutes(1, "2024-03-13", [None, 2])))) == [1, 2]


def test_a_subject_may_change_devices_between_days():
    rows = minutes(1, "2024-03-13 08:00", [1] * 16, step=30) + minutes(1, "2024-03-14 08:00", [5] * 8)
    assert values(read(long_frame(rows))) == [2] * 8 + [5] * 8


def test_a_partly_recorded_epoch_is_missing_rather_than_low():
    activity = read(long_frame(minutes(1, "2024-03-13", [1] * 15, step=30) + minutes(2, "2024-03-13", [5] * 8)))
    np.testing.assert_array_equal(activity.counts[0, 0], [2] * 7 + [np.nan])
    assert "1 summed epoch lacked some" in activity.notices[1]


def test_sums_do_not_overflow():
    activity = read(long_frame(minutes(1, "2024-03-13", [30_000] * 16, step=30) + minutes(2, "2024-03-13", [0] * 8)))
    assert activity.counts.max() == 60_000


def test_a_day_with_few_rows_does_not_coarsen_the_epoch():
    activity = read(long_frame(minutes(1, "2024-03-13", range(30)) + minutes(2, "2024-03-13", [4, 4, 4], step=600)))
    assert (activity.epoch_seconds, activity.describe()["observed"]) == (60, 33)


def test_the_epoch_can_be_given():
    with pytest.raises(InputError, match=r"no day has two rows.*--epoch-seconds"):
        read(long_frame(minutes(1, "2024-03-13 08:00", [1]) + minutes(1, "2024-03-14 09:00", [1])))
    activity = read(long_frame(minutes(1, "2024-03-13", [4, 4], step=120)), epoch_seconds=60)
    np.testing.assert_array_equal(values(activity), [4, np.nan, 4])
    assert "leaves out the zeros" in activity.notices[0]


def test_rows_off_the_grid():
    late = read(long_frame(minutes(1, "2024-03-13 08:00:17", range(10))))
    assert (late.describe()["first"], values(late)) == ("2024-03-13T08:00:00", list(range(10)))
    assert "moved to its start" in late.notices[0]
    drifting = read(
        long_frame(minutes(1, "2024-03-13 08:00", range(5)) + minutes(1, "2024-03-13 08:04:59", range(5, 10)))
    )
    assert values(drifting) == list(range(10))
    for stray in ("08:03:20", "08:03:30"):
        with pytest.raises(InputError, match=r"row 61: .* same epoch of 60 seconds"):
            read(long_frame(minutes(1, "2024-03-13 08:00", range(60)) + minutes(1, f"2024-03-13 {stray}", [1])))


def test_a_mistyped_year_takes_one_day_and_brings_a_notice():
    activity = read(long_frame(minutes(1, "2024-03-13", range(10)) + minutes(1, "1924-03-13", [1])))
    assert activity.shape == (1, 2, 10)
    assert "1924-03-13 and 2024-03-13" in activity.notices[0]


def test_weekdays_come_from_the_dates():
    assert screened_days_of(read(long_frame(minutes(1, "2024-03-11", [0, 1])))).recording.weekdays[:].tolist() == [[0]]


@pytest.mark.parametrize(("measure", "wanted"), [("milligravity", [2.5, 8.5]), ("kcal", [15, 51])])
def test_shorter_epochs_of_a_level_are_averaged_and_those_of_an_amount_summed(measure, wanted):
    table = long_frame(minutes(1, "2024-03-13", range(12), 5) + minutes(2, "2024-03-13", [7, 0, 9, 0, 1, 0, 3], 30))
    assert read(table, measure=measure).counts.values[:, 0, :2].tolist() == [wanted, [7, 0]]


def test_a_spreadsheets_error_is_no_id():
    with pytest.raises(InputError, match=r"row 3, column 'id': the id '#REF!' is garbled"):
        read(long_frame(minutes("A", "2024-03-13", [0, 1]) + minutes("#REF!", "2024-03-13", [0, 1])))
