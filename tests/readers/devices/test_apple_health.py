"""Apple Health's export.xml."""

import gzip
import os
import threading

import pytest

from bezime import InputError, read
from bezime.readers import files
from bezime.readers.devices import apple_health
from tests.readers.devices.consumer import PHONE, WATCH, active, apple, apple_record, noticed

WALK = apple_record("2024-03-13 08:00:30", 90, 90)
STEPS = {"03-13 08:00": 30, "03-13 08:01": 60}
TWO_SOURCES = apple(
    apple_record("2024-03-13 08:00", 240, 400), apple_record("2024-03-13 08:01", 120, 150, "Ann", model="Watch")
)
CLUTTER = apple(
    apple_record("2024-03-13 08:00", 0, 70, kind="HeartRate", source="Strap\x0b"),
    f"<!--\n{apple_record('2024-03-13 09:00', 60, 5)}\n-->",
    '<Correlation type="none"/>',
    WALK,
    f'<Correlation type="walk">\n{apple_record("2024-03-13 10:00", 60, 7)}\n</Correlation>',
    apple_record("2024-03-13 11:00", 0, 4000, "Health", inside='<MetadataEntry key="HKWasUserEntered" value="1"/>'),
    '<Workout><WorkoutStatistics type="HKQuantityTypeIdentifierStepCount" startDate="a" startDate="b" sum="9"/>',
    "</Workout>",
)


def test_a_day_with_records_is_filled_with_zeros(save):
    path = save(apple(WALK), "P01/export.xml")
    activity = read(path)
    assert (activity.ids.tolist(), active(activity), activity.describe()["observed"]) == (["P01"], STEPS, 1440)
    assert noticed(activity, "taken as zero")
    assert read(path, absent="missing").describe()["observed"] == 2


def test_only_the_records_of_steps_count(save):
    activity = read(save(CLUTTER))
    assert active(activity) == STEPS
    assert noticed(activity, "Left out 1 record (4,000 steps) that were entered by hand")


@pytest.mark.parametrize("encode", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
@pytest.mark.parametrize("size", [1, 97, 500])
def test_pieces_of_any_size_give_the_same(size, encode, save, monkeypatch):
    monkeypatch.setattr(files, "LARGE_BYTES", 100)
    monkeypatch.setattr(apple_health, "_PIECE_BYTES", size)
    monkeypatch.setattr(apple_health, "_RECORDS_AT_ONCE", 1)
    monkeypatch.setattr(files.File, "content", lambda _: pytest.fail("The file was loaded whole."))
    assert active(read(save(encode(CLUTTER)))) == STEPS
    with pytest.raises(InputError, match="line 16, column 'value'"):
        read(save(encode(CLUTTER.replace('"90"', '"x"'))))


def test_a_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "P01.xml")
    threading.Thread(target=path.write_bytes, args=[CLUTTER.encode()], daemon=True).start()
    assert active(read(path)) == STEPS


def test_the_watch_comes_before_the_phone(save):
    activity = read(save(TWO_SOURCES))
    assert list(active(activity).values()) == [100, 75, 75, 100]
    assert noticed(activity, f"'Ann' (150 steps used, 0 steps left out) and '{PHONE}' (200 steps used, 200 steps left")


def test_the_phone_comes_before_other_apps(save):
    path = save(apple(apple_record("2024-03-13 08:00", 60, 99, "Ring"), apple_record("2024-03-13 08:00", 60, 5)))
    assert active(read(path)) == {"03-13 08:00": 5}


def test_where_chooses_a_source(save):
    path = save(TWO_SOURCES.replace('"Ann"', f'"{WATCH}"'))
    assert read(path, where={"sourceName": PHONE}).describe()["total"] == 400
    assert read(path, where={"sourceName": "Ann’s Apple Watch"}).describe()["total"] == 150
    assert read(path, where={"device": "Watch"}).describe()["total"] == 150
    with pytest.raises(InputError, match="no row has 'Ring'"):
        read(path, where={"sourceName": "Ring"})


def test_a_time_zone_undoes_the_offset_of_the_day_of_export(save):
    path = save(apple(*(apple_record(f"2024-{day} 09:00", 60, 5) for day in ("03-30", "04-01"))), "P01.xml")
    as_written, moved = read(path), read(path, time_zone={"P01": "Europe/London"})
    assert list(active(as_written)) == ["03-30 09:00", "04-01 09:00"]
    assert list(active(moved)) == ["03-30 08:00", "04-01 09:00"]
    assert (noticed(as_written, "--time-zone"), noticed(moved, "--time-zone")) == (True, False)


def test_a_day_without_records_is_not_made_up(save):
    activity = read(save(apple(WALK, apple_record("2024-03-15 08:00", 60, 5))))
    assert activity.describe()["observed"] == 2 * 1440


REFUSALS = {
    "declares XML entities": apple("&more;", WALK, prolog='<!DOCTYPE HealthData [<!ENTITY more SYSTEM "more.xml">]>'),
    "line 11, column 'value': '&nine;' is not a number": apple(WALK.replace('"90"', '"&nine;"')),
    "stops at line 12, before </HealthData>": apple(WALK).removesuffix("</HealthData>\n"),
    "line 11: the record is garbled": apple(WALK.replace('unit="count"', 'unit="count')),
    "line 11, column 'endDate': the cell is empty": apple(WALK.replace("endDate", "end")),
    "line 11, column 'value': is absent": apple(WALK.replace("value", "sum")),
    "line 11, column 'startDate': has no offset": apple(WALK.replace(" +0100", "")),
    "line 11: the record ends before": apple(apple_record("2024-03-13 08:00", -60, 5)),
    "has only records of over 6 hours": apple(apple_record("2024-03-13", 86_399, 9000)),
    "has no steps": apple(apple_record("2024-03-13 08:00", 0, 70, kind="HeartRate")),
    "Give export.xml": '<?xml version="1.0"?>\n<ClinicalDocument></ClinicalDocument>',
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, save):
    with pytest.raises(InputError, match=message):
        read(save(REFUSALS[message]))
