"""What any table shows by its content: the local clock, flags, parts of an epoch, and the remedy for a doubt."""

import gzip
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

import bezime
from bezime import InputError, read
from bezime.cli.main import app
from bezime.readers import files

MORE = Path(__file__).parents[2] / "more-exports"
ANSWERS = json.loads((MORE / "expected.json").read_text())
RANDOM = np.random.default_rng(0)
LOCAL = pd.Series(pd.date_range("2024-03-04 23:00", periods=120, freq="min"))
UTC = LOCAL + pd.Timedelta(hours=5)
UNIX = (UTC - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
STEPS = RANDOM.integers(1, 120, 120) * (RANDOM.random(120) < 0.5)
HEART, OFF = RANDOM.integers(60, 120, 120), (np.arange(120) // 20 == 2)


def table(**columns):
    return pd.DataFrame(columns)


def figures(source, **options):
    found = read(source, **options).describe()
    return found["first"], found["observed"], found["total"]


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": UNIX, "datetime": LOCAL},
        {"timestamp": UNIX * 1000, "isoDate": LOCAL.dt.strftime("%Y-%m-%dT%H:%M:%S-05:00")},
        {"time": UTC.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), "device_time": LOCAL.dt.strftime("%d/%m/%Y %H:%M")},
        {"timestamp": UNIX, "date": LOCAL.dt.date, "time": LOCAL.dt.time},
        {"sample_utc": UTC, "sample_at": LOCAL},
        {"epoch_unix": UNIX, "stamp_iso": UTC.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), "tz": "America/Bogota"},
        {"timestamp": UNIX, "sync_time": UTC + pd.Timedelta(hours=1), "tz": "-05:00"},
        {"Datum": LOCAL.dt.strftime("%d.%m.%Y"), "Uhrzeit": LOCAL.dt.strftime("%H:%M")},
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_local_clock_is_found(save, columns, order):
    path = save(table(**columns, steps=STEPS).iloc[:, ::order].to_csv(index=False))
    assert figures(path) == figures(path, time_zone="America/Bogota") == ("2024-03-04T23:00:00", 120, STEPS.sum())


@pytest.mark.parametrize(
    ("name", "on", "off"),
    [
        ("offWrist", 0, 1),
        ("non_wear", "FALSE", "TRUE"),
        ("imputed", 0.0, 1.0),
        ("wear", 1, 0),
        ("wearing", "w", "nw"),
        ("is_worn", True, False),
        ("Nonwear Time (s)", 0, 60),
        ("ActivityClass", "sitting", "Not worn"),
        ("missing_value_reason", None, "device_not_recording"),
    ],
)
def test_flagged_epochs_are_missing(save, name, on, off):
    frame = table(id=1, timestamp=LOCAL, steps=STEPS * ~OFF, **{name: [off if it else on for it in OFF]})
    for source in (frame, save(frame.to_csv(index=False, sep=";"))):
        activity = read(source)
        assert (activity.describe()["observed"], activity.describe()["total"]) == (100, STEPS[~OFF].sum())
        assert [repr(name) in notice for notice in activity.notices] == [True]


@pytest.mark.parametrize("column", [{"wear_location": "hip"}, {"status": "ok"}, {"wear_state": 1 * OFF}])
def test_other_columns_flag_nothing(column):
    assert figures(table(id=1, timestamp=LOCAL, steps=STEPS, **column))[1] == 120


def test_flagged_nonwear_counts_as_zero_where_that_is_asked_for(save):
    frame = table(id=1, timestamp=LOCAL - pd.Timedelta(hours=9), steps=STEPS + 1)
    flagged = read(frame.assign(wear=1 * ~OFF))
    for masked in (flagged.screen(1, 1), flagged.valid_days(1, 1)):
        assert_array_equal(masked.nonwear_as_zero().counts.squeeze(), (STEPS + 1) * ~OFF)
    assert read(frame[~OFF]).screen(1, 1).nonwear_as_zero().counts.isnull().sum() == 20
    flags = save(frame[["id", "timestamp"]].assign(wear=1 * ~OFF).to_csv(index=False), "wear.csv")
    for path in (flags, str(flags)):
        assert_array_equal(read(frame).mask_nonwear(path).counts.isnull().squeeze(), OFF)
    with pytest.raises(InputError, match="Did you mean 'choi'"):
        flagged.mask_nonwear("choy")


def split_by_type(steps=STEPS // 3):
    walking = table(id=1, timestamp=LOCAL, activityType="WALKING", steps=STEPS - STEPS // 3)
    return pd.concat([walking, walking.assign(activityType="RUNNING", steps=steps)]).sort_values("timestamp")


def test_the_parts_of_an_epoch_are_added_once(save, monkeypatch):
    assert figures(split_by_type())[1:] == figures(pd.concat([split_by_type()] * 2))[1:] == (120, STEPS.sum())
    monkeypatch.setattr(files, "LARGE_BYTES", 100)
    assert figures(save(split_by_type().to_csv(index=False)))[2] == STEPS.sum()


def test_rows_that_are_not_parts_are_not_added():
    assert figures(split_by_type(STEPS - STEPS // 3))[2] == (STEPS - STEPS // 3).sum()
    people = split_by_type().drop(columns="id").assign(Name=["Ann", "Bob"] * 120)
    for wrong in (
        split_by_type().replace("RUNNING", "Overall"),
        pd.concat([split_by_type(), split_by_type(STEPS)]),
        people,
    ):
        with pytest.raises(InputError, match="two values"):
            read(wrong)


def test_one_resolution_of_each_subject_is_read(save):
    minutes = table(timestamp=pd.date_range("2024-03-04 18:10", periods=720, freq="min"), steps=np.tile(STEPS, 6))
    minutes = minutes.assign(steps=minutes.steps + minutes.index // 7)
    hours = minutes.resample("h", on="timestamp").sum().reset_index()

    def read_beside(hours):
        return read([save(minutes.to_csv(index=False), "fine.csv"), save(hours.to_csv(index=False), "rough.csv")])

    once = read_beside(hours)
    assert (once.ids.tolist(), once.epoch_seconds, once.describe()["total"]) == (["fine"], 60, minutes.steps.sum())
    assert len(read_beside(hours.assign(steps=hours.steps + 1)).ids) == 2
    with pytest.raises(InputError, match="rough has only a total for each day"):
        read_beside(minutes.resample("D", on="timestamp").sum().reset_index())
    with pytest.raises(InputError, match="fine and rough would be two subjects"):
        read_beside(hours.assign(steps=hours.steps + (hours.index > 8)))


def test_a_name_like_stepcounts_changes_nothing(save):
    bouts = table(start=LOCAL[::10], end=LOCAL[::10] + pd.Timedelta(minutes=4), steps=40).to_csv(index=False)
    activity = read(save(bouts, "P01-Steps.csv"))
    assert (activity.ids.tolist(), activity.epoch_seconds) == (["P01-Steps"], 60)


@pytest.mark.parametrize(
    ("name", "cells", "observed"),
    [
        ("nonwear_minutes", 35, 120),
        ("nonwear", 1 + OFF, 100),
        ("wear_time", 60 * ~OFF, 100),
        ("wear_status", 1 * OFF, 120),
        ("status", np.where(OFF, "imputed", "not imputed"), 100),
        ("missing_reason", np.where(OFF, "charging", "none"), 100),
    ],
)
def test_a_flag_is_judged_by_its_values_too(name, cells, observed):
    steps = STEPS * ~OFF
    assert figures(table(id=1, timestamp=LOCAL, steps=steps, **{name: cells}))[1:] == (observed, steps.sum())


def test_the_local_clock_is_neither_an_end_nor_judged_by_the_first_rows():
    zulu = UTC.dt.strftime("%Y-%m-%dT%H:%MZ")
    two = table(id=np.repeat([1, 2], 120), timestamp=[*zulu] * 2, datetime=[*UTC, *LOCAL], steps=[*STEPS] * 2)
    assert figures(two)[0] == figures(table(timestamp=UNIX - 5 * 3600, utc_time=UTC, steps=STEPS))[0]
    assert figures(two)[0] == "2024-03-04T23:00:00"
    quarters = pd.Series(pd.date_range("2024-03-04 08:00", periods=120, freq="15min"))
    for name in ("time_to", "time2"):
        later = {name: quarters + pd.Timedelta(minutes=15)}
        assert figures(table(timestamp=quarters.dt.tz_localize("UTC"), steps=STEPS, **later))[0].endswith("08:00:00")


def test_stepcounts_other_tables(tmp_path):
    folder = Path(shutil.copytree(MORE / "stepcount_outputs" / "W104", tmp_path / "W104"))
    total = figures(folder)[2]
    assert "filled in" in read(folder / "W104-MinutelyAdjusted.csv.gz").notices[0]
    for seconds, gone in ((10, "Minutely"), (3600, "Steps")):
        (folder / f"W104-{gone}.csv.gz").unlink()
        activity = read(folder)
        assert (activity.ids.tolist(), activity.epoch_seconds, activity.describe()["total"]) == (
            ["W104"],
            seconds,
            total,
        )


TABLES = {
    "ggir_R014_T5A5.csv": {},
    "000000_garmin-connect-epoch_walker-07_5aa274ab.csv": {"skiprows": 6},
    "1-1-031_2024-10-15_step-counts.csv": {},
    "apple_steps_table.csv": {},
    "withings/raw_tracker_steps.csv": {},
    "acttrust_C017.txt": {"skiprows": 24, "sep": ";"},
    "sensewear_A208.xlsx": {},
    "DataList_ZK2040_PhilipsHealthBand.xlsx": {"skiprows": 8},
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", ["semicolons", "utf-16", "workbook", "gzip"])
def test_the_same_kinds_in_other_orders_and_forms(tmp_path, name, form):
    engine = {"engine": "calamine"} if name.endswith("xlsx") else {}
    frame = (pd.read_excel if engine else pd.read_csv)(MORE / name, **TABLES[name], **engine)
    frame, path = frame.sample(frac=1, axis=1, random_state=len(form)), tmp_path / "P1.csv"
    if form == "workbook":
        frame.to_excel(path := path.with_suffix(".xlsx"), index=False)
    elif form == "gzip":
        path.write_bytes(gzip.compress(frame[::-1].to_csv(index=False).encode()))
    else:
        options = {"sep": ";", "decimal": ","} if form == "semicolons" else {"sep": "\t", "encoding": form}
        frame.to_csv(path, index=False, lineterminator="\r\n", **options)
    answer = ANSWERS[name]
    found = read(path, time_zone=answer.get("args", [None])[-1]).describe()
    for figure in {"total", "observed", "first", "epoch_seconds"} & set(answer):
        assert found[figure] == pytest.approx(answer[figure])


@pytest.mark.parametrize("seconds", [5, 30, 300])
def test_the_same_kinds_in_other_epochs(seconds):
    ticks = np.arange(120) * seconds
    stamps = LOCAL[0] + pd.to_timedelta(ticks, "s")
    for frame in (
        table(timenum=UNIX[0] + ticks, ACC=STEPS, invalidepoch=1 * OFF),
        table(
            timeStamp=stamps.strftime("%m-%d-%Y %H:%M:%S"),
            activityCounts=9,
            steps=STEPS,
            offWrist=1 * OFF,
            missingData=0,
        ),
        table(**{"DATE/TIME": stamps.strftime("%d/%m/%Y %H:%M:%S")}, PIM=STEPS, ZCM=3)[~OFF],
    ):
        activity = read(frame, time_zone="America/Bogota")
        assert activity.epoch_seconds == seconds
        assert figures(frame, time_zone="America/Bogota") == ("2024-03-04T23:00:00", 100, STEPS[~OFF].sum())


def test_lists_follow_one_another():
    lists = table(
        start=["2024-03-04 08:10", "2024-03-04 08:00"], duration=["[60]", "[120, 60]"], steps=["[5]", "[40,7]"]
    )
    assert read(lists).counts.squeeze().fillna(0).values.tolist() == [20, 20, 7, *[0] * 7, 5]
    with pytest.raises(InputError, match="row 2, column 'steps'"):
        read(lists.assign(steps=["[5]", "[40]"]))


def test_steps_in_json_parts_and_settings_below_the_names(save):
    cells = [json.dumps({"steps": int(it), "goal": {"steps": 9000}}) for it in STEPS]
    mixed = pd.concat(
        [table(Time=UNIX, Key="heart_rate", Value='{"bpm": 60}'), table(Time=UNIX, Key="steps", Value=cells)]
    )
    assert read(mixed.assign(Uid=7, Sid=9)).ids.tolist() == [7]
    assert figures(mixed)[2] == STEPS.sum()
    parts = {f"activity/steps{it}/count": STEPS for it in ("", 2, 3)} | {"general/nodata/time": 1 * OFF}
    assert figures(table(local=LOCAL, **parts))[1:] == (100, 3 * STEPS[~OFF].sum())
    rows = table(time=LOCAL, movement=np.where(OFF, "x", STEPS), light=HEART).to_csv(index=False, header=False)
    assert figures(save(f"Name:,Accelleration X+Y,Light\n\nGroup:,0,1\nMode:,Sum,Mean\n{rows}"))[1:] == (
        100,
        STEPS[~OFF].sum(),
    )


def test_r_data_keep_their_types():
    for name, options in (("subjects.rds", {}), ("subjects.RData", {"sheet": "people"})):
        people = bezime.read_subjects(Path(__file__).parents[1] / "containers" / name, **options)
        assert people.seen.tolist() == [pd.Timestamp("2011-01-01"), pd.NaT, pd.Timestamp("2011-01-03")]
        assert people.slept[0] == pd.Timedelta(hours=7.5)
        assert [(it, it.code) for it in people.insured] == [("Yes", 1), ("No", 2), ("Yes", 1)]
        assert (people.married[0], people.town[0], people.children.isna().sum()) == (True, "Malmö", 1)
    with pytest.raises(InputError, match="data frames 'people' and 'twin'"):
        bezime.read_subjects(Path(__file__).parents[1] / "containers" / "subjects.RData")


LATER = LOCAL[0] + pd.to_timedelta(np.arange(120) // 50, "D")
DOUBTS = {
    "value by its numbers": table(time=LOCAL, a=range(120), b=HEART, c=HEART / 3, d=STEPS, e=1 * OFF),
    "value by its name": table(time=LOCAL, Luz=STEPS * 3, Temp=HEART, Atividade=STEPS),
    "an index": table(time=LOCAL, step=range(120), steps=STEPS),
    "two values": table(time=LOCAL, steps=STEPS, step_count=STEPS),
    "time and value": table(uploaded=LATER, moment=LOCAL, pulse=HEART, motion=STEPS),
    "kinds": pd.concat(
        [table(time=LOCAL, type="heart rate", value=HEART), table(time=LOCAL, type="steps", value=STEPS)]
    ),
    "sources": pd.concat([table(time=LOCAL, steps=STEPS[::at], device=it) for at, it in ((1, "phone"), (-1, "watch"))]),
    "people": pd.concat([table(time=LOCAL, steps=STEPS * at, projectId=1, child_code=at) for at in (0, 1)]),
    "people's records": pd.concat(
        table(sourceName=source, startDate=LOCAL, endDate=LOCAL + pd.Timedelta(minutes=1), value=steps, Name=name)
        for source, name, steps in (("Watch", "Ann", STEPS // 2), ("iPhone", "Bob", STEPS - STEPS // 2))
    ),
    "families": table(
        id=[1], day=1, **{f"{name}{at}": it[at] for name, it in (("hr", HEART), ("motion", STEPS)) for at in range(120)}
    ),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_the_command_in_a_refusal_gives_the_right_total(save, doubt):
    path = save(DOUBTS[doubt].to_csv(index=False), "my export.csv")
    refusal = CliRunner().invoke(app, ["inspect", str(path), "--epoch-seconds", "60"])
    assert refusal.exit_code == 2
    _, *command = shlex.split(refusal.stderr.rpartition("this reads it: ")[2])
    assert json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["total"] == STEPS.sum()


@pytest.mark.parametrize(
    ("text", "total"),
    [
        ("id,time,steps\n1,03/04/2024 08:00,5\n1,03/04/2024 08:01,7\n", 12),
        ("id;time;steps\n1;2024-03-04 08:00;1,200\n1;2024-03-04 09:00;700\n", 1900),
        ("id,time,steps\n1,2024-03-04 08:00,5\n1,2024-03-05 09:00,7\n", 12),
        ("id,day,a1,a2,a3,a4,a5\n1,1,5,0,7,0,3\n", 15),
    ],
)
def test_the_flag_in_a_refusal_gives_the_right_total(save, text, total):
    refusal = CliRunner().invoke(app, ["inspect", str(save(text))])
    flag = re.findall(r"\((--[\w-]+ [^)]+)\)", refusal.stderr)[0]
    result = CliRunner().invoke(app, ["inspect", "--json", str(save(text)), *shlex.split(flag)])
    assert (refusal.exit_code, json.loads(result.stdout)["total"]) == (2, total)


def test_nothing_is_suggested_that_does_not_look_like_activity():
    with pytest.raises(InputError, match=r"'pulse' \(\d+\) and 'updated' \(\d{10}\)\. None looks like") as error:
        read(table(time=LOCAL, battery=range(120), pulse=HEART, updated=UNIX))
    assert "value='" not in str(error.value)
