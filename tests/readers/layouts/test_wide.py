"""Tables with a row for each subject and day."""

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.data.activity import screened_days_of
from bezime.data.grid.clock import Clock
from tests.readers.writing import encode


def wide(headings, **keys):
    keys = pd.DataFrame(keys or {"id": [1, 1], "day": [1, 2]})
    return keys.join(pd.DataFrame(np.ones((len(keys), len(headings)), int), columns=headings))


def numbered(prefix, *limits):
    return [f"{prefix}{number}" for number in range(*limits)]


@pytest.mark.parametrize(
    ("headings", "clock", "noticed"),
    [
        (numbered("MIN", 1, 1441), Clock(0, 60, 1440), False),
        (list(range(1440)), Clock(0, 60, 1440), False),
        ([f"min_{minute:04d}" for minute in range(1440)], Clock(0, 60, 1440), False),
        ([f"t{minute // 60:02d}{minute % 60:02d}" for minute in range(480, 1200)], Clock(28_800, 60, 720), False),
        (numbered("h", 24), Clock(0, 3600, 24), False),
        (["11:00 AM", "12:00 PM", "1:00 PM"], Clock(39_600, 3600, 3), False),
        (numbered("X", 1, 289), Clock(0, 300, 288), True),
        (numbered("m", 480, 1200), Clock(28_800, 60, 720), True),
        (numbered("MIN", 481, 1201), Clock(28_800, 60, 720), True),
        ([f"{hour}:00" for hour in range(1, 25)], Clock(0, 3600, 24), True),
        (["08:00", "08:01", "08:03"], Clock(28_800, 60, 4), True),
    ],
)
def test_headings_give_the_clock(headings, clock, noticed):
    activity = read(wide(headings), measure="steps")
    assert screened_days_of(activity).recording.clock == clock
    assert len(activity.notices) == noticed


def test_headings_that_do_not_tell_the_epoch():
    with pytest.raises(InputError, match=r"'V1' to 'V720'.*--epoch-seconds"):
        read(wide(numbered("V", 1, 721)))
    assert screened_days_of(read(wide(numbered("V", 1, 721)), epoch_seconds=120)).recording.clock == Clock(0, 120, 720)
    with pytest.raises(InputError, match="past the end of the day"):
        read(wide(numbered("m", 2880)))
    with pytest.raises(InputError, match="past midnight"):
        read(wide(["22:00", "23:00", "00:00", "01:00"]))


def test_a_row_for_each_hour_is_not_taken_for_a_day():
    with pytest.raises(InputError, match="different times of day"):
        read(wide(numbered("m", 60), id=[1, 1], timestamp=["2024-03-13 08:00", "2024-03-14 09:00"]))


def test_the_measure(save):
    content = encode(wide(numbered("h", 24)), "gzip")
    assert read(save(content, "counts.csv.gz")).measure == "counts"
    assert read(save(content, "step_counts.csv.gz")).measure == "steps"
    assert read(save(content, "accounts.csv.gz")).measure == "steps"
    assert read(save(content, "counts.csv.gz"), measure="kcal").measure == "kcal"
    assert read(save(content, "counts.csv.gz"), value="counts").measure == "counts"
    with pytest.raises(InputError, match="no 'steps' to choose"):
        read(save(content, "counts.csv.gz"), value="steps")
    both = wide(numbered("axis_", 24) + numbered("steps_", 24))
    both[numbered("steps_", 24)] = 2
    assert (read(both).measure, read(both).describe()["total"]) == ("steps", 96)
    assert (read(both, value="axis").measure, read(both, value="axis").describe()["total"]) == ("axis", 48)


def test_weekdays():
    def weekdays(**keys):
        return screened_days_of(read(wide(numbered("h", 24), id=[1, 1], **keys))).recording.weekdays[:].tolist()

    assert weekdays(day=[2, 1], dow=[1, 7]) == [[5, 6]]
    assert weekdays(day=["Sat", "sunday"]) == [[5, 6]]
    assert weekdays(day=[1, 2], dow=[0, 1]) == [[-1, -1]]


def test_repeated_days_count_once_unless_they_disagree(save):
    table = wide(numbered("h", 24), id=[1, 2, 1], day=[1, 1, 1])
    activity = read(table, measure="steps")
    assert activity.describe()["total"] == 48
    assert "1 repeated row" in activity.notices[0]
    table.loc[2, "h8"] = 5
    with pytest.raises(InputError, match=r"Subject 1 has two values for day 1 08:00: 1 .*line 2\) and 5 .*line 4\)"):
        read(save(encode(table, "csv")))


def test_a_bad_cell_is_placed(save):
    table = wide(numbered("h", 24)).astype(object)
    table.loc[1, "h8"] = "off"
    with pytest.raises(InputError, match="line 3, column 'h8': 'off' is not a number"):
        read(save(encode(table, "csv")))
    with pytest.raises(InputError, match="row 3, column 'h8': 'off' is not a number"):
        read(save(encode(table, "excel")))


def test_the_callers_table_is_not_changed_and_its_index_is_used():
    table = wide(numbered("h", 24), id=[5, 6], day=[1, 1]).set_index(["id", "day"]) * -1
    table["h0"] = 3
    before = table.copy()
    assert read(table).ids.tolist() == [5, 6]
    pd.testing.assert_frame_equal(table, before)
