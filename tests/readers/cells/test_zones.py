"""Times as devices write them, and the local clock."""

import datetime
import json
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from bezime import InputError, read
from bezime.cli.main import app
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import long_text

NOON_UTC = 1_710_331_200
NEW_YORK = {"time_zone": "America/New_York"}


def first(source, **options):
    found = read(source, **options).describe()
    assert found["epoch_seconds"] == 60
    return found["first"].removeprefix("2024-03-13T")[:5]


def table(header, cells):
    """`cells` has a minute to fill in."""
    rows = [(1, cells.format(minute=minute, unix=NOON_UTC + 60 * minute), 5 * minute) for minute in range(3)]
    return long_text(rows, f"id,{header},steps")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("timestamp", "{unix}"),
        ("time", "{unix}.25"),
        ("timestamp", "{unix}000"),
        ("epoch_ms", "{unix}000"),
        ("ts", "{unix}000000"),
        ("startTimeNanos", "{unix}000000000"),
        ("date,timestamp", "2024-03-13,{unix}"),
        ("Timestamp (UTC)", "2024-03-13 12:0{minute}"),
        ("timestamp_utc", "2024-03-13 12:0{minute}"),
        ("date,timestampGMT", "2024-03-13,2024-03-13 12:0{minute}"),
        ("Date,Time [UTC]", "2024-03-13,12:0{minute}"),
        ("UTC Date,UTC Time", "2024-03-13,12:0{minute}"),
        ("date,time_utc", "2024-03-13,12:0{minute}"),
        ("date_utc", "2024-03-13 12:0{minute}"),
        ("Date (UTC),Time", "2024-03-13,12:0{minute}"),
        ("time", "2024-03-13 12:0{minute}:00 Etc/UTC"),
        ("time", "2024-03-13T12:0{minute}Z[UTC]"),
    ],
)
def test_times_in_utc_are_noticed_and_moved(header, cells, save):
    path = save(table(header, cells))
    assert first(path) == "12:00"
    assert "taken as the local clock" in " ".join(read(path).notices)
    assert first(path, **NEW_YORK) == "08:00"
    assert first(path, utc=False, **NEW_YORK) == "12:00"
    assert "local clock" not in " ".join(read(path, utc=False).notices)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Timestamp (UTC+1)", "2024-03-13 12:0{minute}"),
        ("Timestamp (UTC−5)", "2024-03-13 12:0{minute}"),
        ("Time.GMT.5.", "2024-03-13 12:0{minute}"),
        ("time", "2024-03-13 12:0{minute}:00+0000 [Europe/London]"),
        ("outcome time", "2024-03-13 12:0{minute}"),
        ("Time (UTC),Time (local)", "2024-03-13 11:0{minute},2024-03-13 12:0{minute}"),
        ("stamp_utc,stamp_local", "2024-03-13 11:0{minute},2024-03-13 12:0{minute}"),
        ("date,stamp_utc", "2024-03-13 12:0{minute},2024-03-13 11:0{minute}"),
        ("time", "2024-03-13 12:0{minute}:00.439000+0100 [Europe/Paris]"),
        ("time", "2024-03-13T12:0{minute}-03:00[America/Argentina/Buenos_Aires]"),
        ("time", "2024-03-13 12:0{minute} America/Port-au-Prince"),
        ("time", "Wed Mar 13 2024 12:0{minute}:00 GMT+0100 (Central European Standard Time)"),
        ("date,time", "2024-03-13,120{minute}"),
        ("date,interval", "2024-03-13,120{minute}"),
        ("date,time", "2024-03-13,120{minute}00"),
    ],
)
def test_local_times_are_not_moved(header, cells, save):
    path = save(table(header, cells))
    assert first(path, **NEW_YORK) == "12:00"
    assert "time_zone= (--time-zone) was not used" in " ".join(read(path, **NEW_YORK).notices)


def test_unmarked_times_are_in_utc_on_request_and_local_ones_never(save):
    assert first(save(table("time", "2024-03-13 12:0{minute}")), utc=True, **NEW_YORK) == "08:00"
    with pytest.raises(InputError, match=r"line 2: the time has an offset"):
        read(save(table("time", "2024-03-13 12:0{minute}+01:00")), utc=True)


@pytest.mark.parametrize(
    ("name", "offset", "local"),
    [
        ("utc_offset", "-04:00", "08:00"),
        ("offset", "+0530", "17:30"),
        ("time_offset", "UTC-0300", "09:00"),
        ("tz_offset", "5.75", "17:45"),
        ("timezone_offset", "-300", "07:00"),
        ("Offset (min)", "30", "12:30"),
        ("startTimeOffsetInSeconds", "-14400", "08:00"),
        ("offset", "3600000", "13:00"),
        ("offset", "0", "12:00"),
        ("timezone", "Asia/Tokyo", "21:00"),
    ],
)
def test_a_column_of_offsets_or_zones(name, offset, local, save):
    path = save(table(f"timestamp,{name}", f"{{unix}},{offset}"))
    assert first(path) == local
    assert first(path, time_zone="Europe/Paris") == "13:00"
    unmarked = save(table(f"timestamp,{name}", f"2024-03-13 12:0{{minute}},{offset}"))
    assert first(unmarked) == "12:00"
    assert "give utc=True (--utc)" in read(unmarked).notices[0]
    assert first(unmarked, utc=True) == local


def test_zones_under_any_name(save):
    assert first(save(table("time,site", "{unix},Asia/Tokyo"))) == "21:00"
    assert first(save(table("time,zone", "{unix},Fat/Burn"))) == "12:00"


@pytest.mark.parametrize("offset", ["", "east", "-500", "+25:00", "17"])
def test_an_offset_that_is_none(offset, save):
    with pytest.raises(InputError, match=r"line 2, column 'offset'.*not an offset"):
        read(save(table("timestamp,offset", f"{{unix}},{offset}")))


@pytest.mark.parametrize("seed", range(4))
def test_each_person_is_moved_to_their_own_clock(seed, save):
    random = np.random.default_rng(seed)
    names = ["America/Chicago", "Europe/London", "Asia/Kolkata", "Australia/Sydney", "UTC"]
    zones = dict(enumerate(random.permutation(names).tolist()))
    # Each period holds a night on which some of these clocks go forward.
    start = int(pd.Timestamp(str(random.choice(["2024-03-09", "2024-03-30", "2024-10-05"]))).timestamp())
    rows = [(person, start + 900 * at, int(random.integers(200))) for person in zones for at in range(200)]
    local = [
        (person, datetime.datetime.fromtimestamp(second, zoneinfo.ZoneInfo(zones[person])).strftime("%F %T"), steps)
        for person, second, steps in rows
    ]
    wanted, path = read(save(long_text(local), "local.csv")).counts, save(long_text(rows))
    assert read(path, time_zone=zones).counts.equals(wanted)
    with in_pieces(50):
        assert read(path, time_zone=pd.Series(zones)).counts.equals(wanted)
    with pytest.raises(InputError, match="no zone for subject 4"):
        read(path, time_zone=zones | {4: None})


def test_zones_from_a_table_on_the_command_line(save):
    path, subjects = save(table("time", "{unix}")), save("id,bmi,Time zone\n1,25,Asia/Tokyo\n2,30,\n", "people.csv")
    result = CliRunner().invoke(app, ["inspect", "--json", str(path), "--time-zone", str(subjects)])
    assert json.loads(result.stdout)["first"] == "2024-03-13T21:00:00"
    assert "needs one column named time_zone" in (
        CliRunner().invoke(app, ["inspect", str(path), "--time-zone", str(save("id,bmi\n1,2\n", "b.csv"))]).stderr
    )
    with pytest.raises(InputError, match=r"no time zone 'Tokyo' \(subject 1\)"):
        read(path, time_zone={1: "Tokyo"})


def test_seconds_since_1960_are_not_taken_for_unix_time(save):
    since_1960 = int((pd.Timestamp.now() - pd.Timestamp("1960")).total_seconds())
    with pytest.raises(InputError, match="If it counts from 1960"):
        read(save(long_text([(1, since_1960 + 60 * minute, 1) for minute in range(3)])))


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        ([hour * 100 + minute for hour in range(24) for minute in range(0, 60, 5)], None),
        (range(1440), "line 62, column 'time': 60 is not a time"),
        (range(24), "a number under 100"),
    ],
)
def test_a_clocks_digits_are_told_from_other_numbers(numbers, words, save):
    path = save(long_text([(1, "2024-03-13", number, number % 7) for number in numbers], "id,date,time,steps"))
    whole = outcome(path)
    with in_pieces(5):
        assert outcome(path) == whole
    if words:
        assert words in whole
    else:
        assert read(path).counts.sel(time="08:35") == 835 % 7


@pytest.mark.parametrize(("zone", "local"), [("Asia/Kolkata", "17:30"), ("-03:30", "08:30")])
def test_typed_stamps_with_a_zone(zone, local):
    stamps = pd.date_range("2024-03-13 12:00", periods=3, freq="min", tz="UTC").tz_convert(zone)
    assert first(pd.DataFrame({"time": stamps, "steps": [0, 4, 2]})) == local
