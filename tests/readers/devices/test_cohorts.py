"""UK Biobank's series, NSRR's tables, the minutes of NHANES 2011-14, and CentrePoint's exports."""

import lzma
import re

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read, read_subjects
from bezime.data.activity import screened_days_of
from tests.readers.devices import research
from tests.readers.pieces import in_pieces, outcome

START, VALUES = "2024-03-13 08:00", np.array([5.5, 0, 17, 40])
BIOBANK = research.uk_biobank(START, 5, VALUES)


def days_of(activity):
    recording = screened_days_of(activity).recording
    return recording.days[:1][0].tolist(), recording.weekdays[:1][0].tolist()


@pytest.mark.parametrize("write", [research.uk_biobank, research.time_series])
def test_imputed_epochs_are_missing_with_a_notice(write, save):
    activity = read(save(write(START, 30, VALUES, imputed=[2]), "P1-timeSeries.csv"))
    np.testing.assert_array_equal(activity.counts.values.ravel(), [5.5, 0, np.nan, 40])
    assert any("imputed were taken as missing" in notice for notice in activity.notices)


OLD_SHAPES = {
    "no flag": re.sub(r",(0|imputed)\r", "\r", BIOBANK),
    "an empty flag": BIOBANK.replace(",0\r", ",\r"),
    "kinds of activity": BIOBANK.replace("imputed", "imputed,sleep,MET").replace(",0\r", ",0,1.0,0.95\r"),
    "time stamps": "".join(
        f"{time},{line}\n"
        for time, line in zip(["time", *research.stamps(START, 5, VALUES)], BIOBANK.splitlines(), strict=True)
    ),
}


@pytest.mark.parametrize("shape", OLD_SHAPES)
def test_older_shapes_of_the_series(shape, save):
    activity = read(save(OLD_SHAPES[shape]))
    assert (activity.measure, activity.notices) == ("milligravity", ())
    assert (activity.describe()["first"], activity.counts.values.ravel().tolist()) == (
        "2024-03-13T08:00:00",
        [5.5, 0, 17, 40],
    )


def test_a_series_keeps_the_place_of_a_row_without_a_value(save):
    counts = read(save(OLD_SHAPES["no flag"].replace("\n17", "\nNA"))).counts.values.ravel()
    np.testing.assert_array_equal(counts, [5.5, 0, np.nan, 40])


def test_a_series_that_ends_early_or_has_no_epoch(save):
    assert "cut short" in read(save(BIOBANK.replace("40,0\r\n", ""))).notices[0]
    with pytest.raises(InputError, match=r"line 1: .*column of acceleration"):
        read(save(BIOBANK.replace("= 5", "= 7")))


def test_another_column_of_a_series(save):
    activity = read(save(research.time_series(START, 30, VALUES)), value="MET")
    assert (activity.measure, activity.counts.values.max()) == ("MET", 1.56)


def test_centrepoint_counts_are_the_y_axis(save):
    path = save(research.centrepoint(START, 60, VALUES * 2))
    activity = read(path, value="counts", time_zone="America/New_York")
    assert (activity.measure, activity.describe()["total"]) == ("counts", 1250)
    assert activity.describe()["first"] == "2024-03-13T04:00:00"


def test_centrepoint_without_steps(save):
    content = research.centrepoint(START, 60, VALUES * 2)
    assert read(save(re.sub(r",\w+\r", "\r", content))).measure == "counts"
    assert "counts but no steps" in read(save(re.sub(r",\d+\r", ",0\r", content))).notices[0]


@pytest.mark.parametrize("local", ["TimestampSubjectTZ", "Timestamp"])
def test_centrepoint_prefers_local_times(local, save):
    rows = [f"{900 + minute},7,2024-03-13T12:0{minute}:00Z,2024-03-13T08:0{minute}:00,4,false,35" for minute in (0, 1)]
    activity = read(save(research.text([f"Id,SubjectId,TimestampUTC,{local},Steps,Wear,AxisYCounts", *rows])))
    assert (activity.ids.tolist(), activity.describe()["first"]) == ([7], "2024-03-13T08:00:00")
    (notice,) = activity.notices
    assert "not worn were kept" in notice


def test_mesa_leaves_out_what_was_not_worn_and_names_its_subjects(save):
    table = research.nsrr_table(START, 30, VALUES * 2).assign(mesaid=21, offwrist=[1, 0, 0, 0])
    table.loc[2, "interval"] = "EXCLUDED"
    np.testing.assert_array_equal(read(table).counts.values.ravel(), [np.nan, 0, np.nan, 80])
    assert read_subjects(save("age,mesaid\n60,21\n70,22\n"))["id"].tolist() == [21, 22]


def test_mesa_without_day_numbers():
    table = research.nsrr_table("2024-03-16 20:00", 3600, np.arange(60) % 7).assign(mesaid=21)
    assert days_of(read(table.drop(columns=["daybymidnight", "daybynoon"]))) == ([1, 2, 3, 4], [5, 6, 0, 1])


@pytest.mark.parametrize("weekdays_change_at_noon", [True, False])
def test_hchs_days_run_from_midnight_and_keep_their_gaps(weekdays_change_at_noon):
    times = research.stamps(START, 3600, range(120))
    table = research.hchs_table(START, 3600, times.day.to_numpy() * (times.hour.to_numpy() % 2))
    if weekdays_change_at_noon:
        table["dayofweek"] = ((times - pd.Timedelta(hours=12)).day_of_week + 1) % 7 + 1
    activity = read(table[~table["day"].isin([3, 4])])
    assert days_of(activity) == ([1, 2, 4, 5, 6], [2, 3, 5, 6, 0])
    assert np.nanmax(activity.counts.values[0], axis=1).tolist() == [13, 14, 16, 17, 18]


def test_hchs_with_a_second_recording(save):
    table = research.hchs_table(START, 30, VALUES * 2)
    path = save(pd.concat([table, table.assign(sawa2=2, activity=1)]).to_csv(index=False))
    with pytest.raises(InputError, match=r"line 6: .*goes back.*--where"):
        read(path)
    assert read(path, where={"sawa2": 2}).describe()["total"] == 4


@pytest.mark.parametrize(
    ("name", "measure"),
    [("scsslsteps", "steps"), ("AC", "wrist counts"), ("log10AC", "log10 wrist counts"), ("PAXMTSM", "mims")],
)
def test_the_name_of_an_nhanes_file_gives_its_measure(name, measure, save):
    content = research.nhanes_minutes("2024-03-16 23:58", 60, VALUES)
    activity = read(save(lzma.compress(content.encode()), f"nhanes_1440_{name}.csv.xz"))
    assert (activity.measure, activity.notices, days_of(activity)) == (measure, (), ([1, 2], [5, 6]))


def test_nhanes_is_never_held_whole(save, monkeypatch):
    path = save(research.nhanes_minutes(START, 60, VALUES, subjects=range(5)), "nhanes_1440_AC.csv")
    whole = outcome(path)
    monkeypatch.delattr("bezime.readers.files.File.load")
    with in_pieces(400):
        assert outcome(path) == whole
