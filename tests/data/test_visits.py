"""Which recording each row of a table of visits joins."""

import re

import numpy as np
import pandas as pd
import pytest

import bezime
from bezime import Activity, InputError
from bezime.data.activity import screened_days_of
from bezime.data.subjects.matching import subjects_table
from bezime.data.subjects.visits import PERSON, join_visits

STARTS = {1: ["2020-01-10", "2021-01-10"], 2: ["2020-02-01", "2021-02-01"], 3: ["2021-03-01"], 4: ["2020-04-01"]}


@pytest.fixture(scope="module")
def whole():
    """Three days at each visit. Person 2's monitor is faulty at the first."""
    days = [(it, day) for it, starts in STARTS.items() for start in starts for day in pd.date_range(start, periods=3)]
    counts = np.ones((len(days), 24), int)
    counts[6, 3] = 10**5
    return bezime.read(pd.DataFrame(days, columns=["id", "date"]).join(pd.DataFrame(counts).add_prefix("h")))


def join(rows, activity):
    table, notices = join_visits(
        pd.DataFrame(rows, columns=["id", "wave"]), "wave", activity.ids, screened_days_of(activity)
    )
    return table["id"].tolist(), " ".join(notices)


@pytest.mark.parametrize("kind", [int, float, str, "Int64", "category"])
def test_numbers(whole, kind):
    given = pd.DataFrame({"id": ["2", 1.0, 1, 4, 9], "wave": pd.Series([2, 2, 1, 1, 1]).astype(kind), "bmi": range(5)})
    before, split = given.copy(), whole.split_visits()
    table, notices = join_visits(given, "wave", split.ids, screened_days_of(split))
    assert table["id"].tolist() == ["2/2", "1/2", "1/1", "4/1", "9 (wave 1)"]
    assert table[PERSON].tolist() == [2, 1, 1, 4, 9]
    assert table[["wave", "bmi"]].equals(given[["wave", "bmi"]])
    assert given.equals(before)
    assert notices == ()
    indexed = join_visits(subjects_table(given.set_index(["id", "wave"]), "wave"), "wave", split.ids, None)[0]
    assert indexed["id"].tolist() == table["id"].tolist()


def test_someone_who_missed_a_recording_is_not_misjoined(whole):
    ids, notice = join([(1, 1), (1, 2), (3, 1), (3, 2), (4, 2)], whole.split_visits())
    assert ids == ["1/1", "1/2", "3 (wave 1)", "3 (wave 2)", "4 (wave 2)"]
    assert re.fullmatch(r"3 rows joined no recording.* Ids: 3 and 4\.", notice)


def test_a_table_of_the_first_wave_alone(whole):
    assert join([(1, 1), (2, 1)], whole.split_visits()) == (["1/1", "2/1"], "")


@pytest.mark.parametrize("waves", [(1, 2), ("2020-02-01", "2021-02-01")])
def test_a_screened_visit_keeps_its_row(whole, waves):
    screened = whole.split_visits().cap(300, "subject")
    assert "2/1" not in screened.ids
    assert join([(2, wave) for wave in waves], screened) == (["2/1", "2/2"], "")


@pytest.mark.parametrize(
    "spelt",
    [str, pd.Timestamp, lambda it: pd.Timestamp(it).date(), lambda it: pd.Timestamp(f"{it} 23:30", tz="US/Pacific")],
)
def test_dates(whole, spelt):
    # Person 4's recording ends on 3 April, 90 days before 2 July. Person 2's begins 91 days after 2 November.
    rows = [(1, "2020-12-01"), (1, "2021-01-15"), (3, "2020-03-01"), (3, "2021-02-25"), (4, "2020-07-02")]
    ids, notice = join([(person, spelt(date)) for person, date in [*rows, (2, "2019-11-02")]], whole.split_visits())
    assert ids == ["1 (wave 2020-12-01)", "1/2", "3 (wave 2020-03-01)", "3/1", "4/1", "2 (wave 2019-11-02)"]
    assert re.search(r"2 rows joined no[^:]*within 90 days[^:]*: 3 and 2\.", notice)
    assert re.search(r"1 row joined no[^:]*the nearest went[^:]*: 1\.", notice)


def test_ids_that_came_with_their_numbers():
    activity = Activity(np.ones((3, 2, 4)), ["a/b/1", "a/b/2", "12/2"])
    ids, notice = join([("a/b", 2), (12, 1), (12, 2)], activity)
    assert ids == ["a/b/2", "12 (wave 1)", "12/2"]
    assert "taken as they stand" in notice
    assert join([(5, 2019)], Activity(np.ones((2, 2, 4)), ["5/2015", "5/2019"])) == (["5/2019"], "")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, "baseline"), (1, "follow-up")], "'baseline' and 'follow-up'.*date"),
        ([(1, "03/04/2020")], "as in 2024-03-13"),
        ([(1, "2020-02-30")], "'2020-02-30'"),
        ([(1, 1.5)], "'1.5'"),
        ([(1, 1), (1, "2020-01-10")], "both numbers and dates"),
        ([(1, 0), (1, 1)], "starts at 0"),
        ([(1, 2020), (1, 2021)], "years"),
        ([(1, 6), (1, 12)], "No row.*joins a recording"),
        ([(1, 1), ("1", 1.0)], "several rows.*1 at 1"),
        ([(1, 1), (2, None)], "missing for subject 2"),
        ([(1, pd.Timestamp("2020-01-10")), (2, pd.NaT)], "missing for subject 2"),
        ([(1, 1), (None, 1)], r"empty \(row 2\)"),
        ([("A", 1)], "Spell the ids alike"),
        ([], "is empty"),
    ],
)
def test_refused_tables(whole, rows, message):
    with pytest.raises(InputError, match=message):
        join(rows, whole.split_visits())


def test_refused_activities(whole):
    with pytest.raises(InputError, match="split_visits"):
        join([(1, 1)], whole)
    with pytest.raises(InputError, match="split_visits"):
        join([("site/1", 1)], Activity(np.ones((1, 2, 4)), ["site/1"]))
    with pytest.raises(InputError, match="only day numbers"):
        join([(1, "2020-01-10")], Activity(np.ones((1, 2, 4)), ["1/1"]))
    with pytest.raises(InputError, match="loaded fit"):
        join_visits(pd.DataFrame({"id": [1], "date": ["2020-01-10"]}), "date", np.array(["1/1"]), None)


def test_reading_a_table_of_visits(tmp_path):
    (path := tmp_path / "visits.csv").write_text("id,wave,bmi\n2,1,27\n1,1,30\n2.0,2,28\n")
    table = bezime.read_subjects(path, visit="wave")
    assert table.to_dict("list") == {"id": [2, 1, 2], "wave": [1, 1, 2], "bmi": [27, 30, 28]}
    with pytest.raises(InputError, match=r"ids repeat.*visit= \(--visit\)"):
        bezime.read_subjects(path)
    with pytest.raises(InputError, match="Did you mean 'wave'"):
        bezime.read_subjects(path, visit="Wave")
    path.write_text("id,wave\n2,1\n1,1\n2,1.0\n")
    with pytest.raises(InputError, match=r"line 4.*repeat \(2 at 1\)"):
        bezime.read_subjects(path, visit="wave")
