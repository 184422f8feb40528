"""Tables whose rows have a start and an end."""

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.readers import files
from bezime.readers.containers import delimited_body
from tests.readers.devices.consumer import active, interval_table, lines, noticed

WALK = ("2024-03-13 08:00:30", 90, 90)
STEPS = {"03-13 08:00": 30, "03-13 08:01": 60}


def epochs(seconds=60, length=None, start="2024-03-13 08:00", rows=8):
    starts = pd.date_range(start, periods=rows, freq=f"{seconds}s")
    return [(start, seconds if length is None else length, row % 3) for row, start in enumerate(starts)]


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("startDate,endDate", "2024-03-13 08:00:30 +0100,2024-03-13 08:02:00 +0100"),
        ("date,start_time,end_time", "2024-03-13,08:00:30,08:02:00"),
        ("start_date,start_time,end_date,end_time", "2024-03-13,08:00:30,2024-03-13,08:02:00"),
        ("from,to", "13/03/2024 08:00:30,13/03/2024 08:02:00"),
        ("start_ms,end_ms", "1710316830000,1710316920000"),
        ("start,Duration (min)", "2024-03-13 08:00:30,1.5"),
        ("timestamp,durationInSeconds", "2024-03-13 08:00:30,90"),
        ("start,duration", "2024-03-13 08:00:30,00:01:30"),
    ],
)
def test_the_ways_to_give_an_interval(names, row, save):
    activity = read(save(lines(f"{names},steps", f"{row},90")))
    assert (active(activity), noticed(activity, "in proportion to time")) == (STEPS, True)


def test_a_duration_without_a_unit_is_seconds(save):
    activity = read(save(lines("start,duration,steps", "2024-03-13 08:00:30,90,90")))
    assert (active(activity), noticed(activity, "taken as seconds")) == (STEPS, True)


@pytest.mark.parametrize(
    "records",
    [
        epochs(),
        epochs(15),
        epochs(900, 899),
        epochs(300, 0),
        epochs(300, start="2024-03-13 08:00:20"),
        [*epochs(300), ("2024-03-13 08:40", 17, 1)],
        epochs(3600, rows=3) + epochs(3600, start="2024-03-13 20:00", rows=2),
        epochs(300) + epochs(900, start="2024-03-14 08:00"),
        [*epochs(900, start="2024-03-31 01:00", rows=3), ("2024-03-31 01:45", 4500, 1), ("2024-03-31 03:00", 900, 1)],
    ],
)
def test_regular_epochs_are_read_as_if_they_had_no_ends(records, save):
    with_ends = read(save(interval_table(records)))
    without = read(save(lines("start,steps", *(f"{pd.Timestamp(start)},{steps}" for start, _, steps in records))))
    assert with_ends.counts.identical(without.counts)


@pytest.mark.parametrize(("name", "cell"), [("duration", "{}00"), ("end_date", "2025-01-01"), ("stop", "no")])
def test_columns_that_only_look_like_ends(name, cell, save):
    rows = (f"{start},{cell.format(steps)},{steps}" for start, _, steps in epochs(300))
    assert read(save(lines(f"timestamp,{name},steps", *rows))).counts.values.tolist() == [[[0, 1, 2, 0, 1, 2, 0, 1]]]


def test_a_duration_that_cannot_be_seconds(save):
    rows = (f"2024-03-13 08:{minute:02d},{9000 + minute},5" for minute in (0, 1, 4, 9))
    assert read(save(lines("timestamp,duration,steps", *rows))).describe()["observed"] == 4


def test_whole_numbers_stay_whole_and_others_need_not(save):
    assert read(save(interval_table([("2024-03-13 08:00", 180, 10)]))).counts.values.tolist() == [[[3, 4, 3]]]
    assert read(save(interval_table([("2024-03-13 08:00", 120, 0.5)]))).counts.values.tolist() == [[[0.25, 0.25]]]


def test_an_instant_falls_in_its_minute(save):
    activity = read(save(interval_table([WALK, ("2024-03-13 08:05:59", 0, 2000)])))
    assert active(activity) == STEPS | {"03-13 08:05": 2000}
    assert noticed(activity, "Kept 1 minute with over 300 steps")


def test_long_intervals(save):
    activity = read(save(interval_table([WALK, ("2024-03-13", 86_400, 9000), ("2024-03-13 12:00", 7200, 120)])))
    assert activity.describe()["total"] == 210
    assert noticed(activity, "Left out 1 record (9,000 steps) of over 6 hours")
    assert noticed(activity, "Spread 1 record (120 steps) of over an hour")


def test_time_is_not_counted_twice(save):
    activity = read(save(interval_table([WALK, WALK, ("2024-03-13 08:01", 120, 80), ("2024-03-13 08:01", 10, 7)])))
    assert active(activity) == STEPS | {"03-13 08:02": 40}
    assert noticed(activity, "1 repeated record")
    assert noticed(activity, "left out 47 steps")


def test_subjects_do_not_overlap_each_other(save):
    text = lines("id,start,end,steps", *(f"{n},2024-03-13 08:00:30,2024-03-13 08:02:00,{30 * n}" for n in (1, 2)))
    assert read(save(text)).counts.values.tolist() == [[[10, 20]], [[20, 40]]]


def test_sources_side_by_side_are_refused(save):
    rows = (f"2024-03-13 08:0{n}:30,90,{n + 1},{source}" for n, source in enumerate(["Watch", "Phone", "Watch"]))
    path = save(lines("start,duration_s,steps,sourceName", *rows))
    with pytest.raises(InputError, match="two sources side by side"):
        read(path)
    assert read(path, where={"sourceName": "Watch"}).describe()["total"] == 4


def test_clocks_go_forward(save):
    expected = {"03-31 01:59": 10, "03-31 03:00": 10, "03-31 03:01": 10}
    assert active(read(save("start,end,steps\n2024-03-31 01:59+01:00,2024-03-31 03:02+02:00,30\n"))) == expected
    in_utc = save("start,end,steps\n2024-03-31 00:59Z,2024-03-31 01:02Z,30\n")
    assert active(read(in_utc, time_zone="Europe/Paris")) == expected


def test_clocks_go_back(save):
    rows = "2024-10-27 00:00Z,2024-10-27 00:01Z,3", "2024-10-27 00:59Z,2024-10-27 01:02Z,30"
    activity = read(save(lines("start,end,steps", *rows)), time_zone="Europe/Paris")
    assert active(activity) == {"10-27 02:00": 3, "10-27 02:01": 10, "10-27 02:59": 10}
    assert noticed(activity, "The clock went back")


def test_large_tables(save, monkeypatch):
    monkeypatch.setattr(files, "LARGE_BYTES", 100)
    monkeypatch.setattr(delimited_body, "PIECE_BYTES", 1000)
    regular, walks = epochs(rows=60), epochs(100, 70, "2024-03-13 12:00", 60)
    assert read(save(interval_table(regular))).counts.values.tolist() == [[[0, 1, 2] * 20]]
    activity = read(save(interval_table(walks)))
    assert (activity.describe()["total"], np.isnan(activity.counts.values).any()) == (60, False)
    with pytest.raises(InputError, match="begins with regular epochs, but has intervals"):
        read(save(interval_table(regular + walks)))


@pytest.mark.parametrize(("seconds", "rows"), [(120, 8), (300, 8), (300, 3), (900, 8), (3600, 8)])
def test_epochs_that_end_on_their_last_minute(seconds, rows, save):
    activity = read(save(interval_table(epochs(seconds, seconds - 60, rows=rows))))
    assert (activity.epoch_seconds, activity.counts.values.tolist()) == (seconds, [[[n % 3 for n in range(rows)]]])


@pytest.mark.parametrize(
    ("name", "cells"), [("end_date", ["2024-03-20"]), ("end", ["2024-03-20 17:00"]), ("stop", "01"), ("stop", "ny")]
)
def test_sparse_minutes_beside_what_only_looks_like_an_end(name, cells, save):
    minutes = (3, 6, 7, 10, 15)
    rows = (f"2024-03-13 08:{minute:02d},{minute},{cells[minute % len(cells)]}" for minute in minutes)
    activity = read(save(lines(f"timestamp,steps,{name}", *rows)))
    assert active(activity) == {f"03-13 08:{minute:02d}": minute for minute in minutes}


def test_a_long_record_of_nothing_gives_way_to_others(save):
    activity = read(save(interval_table([("2024-03-13", 86_400, 0), WALK])))
    assert (active(activity), activity.describe()["observed"]) == (STEPS, 1440)
