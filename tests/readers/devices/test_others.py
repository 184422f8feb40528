"""Two people's exports of each kind in `others.py`, against what was written, epoch by epoch."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bezime import InputError, read
from tests.readers.devices.others import WRITERS, ZONE, minutes_of
from tests.readers.pieces import in_pieces

PEOPLE = ("P01", "P02")
# The option that a first reading asks for, in a notice or a refusal.
ASKED_FOR = {
    **{name: {"time_zone": ZONE} for name in ("basis", "gadgetbridge", "aware", "radar_base")},
    "health_auto_export": {"absent": "zero"},
    "tempatilume": {"value": "Atividade"},
    "ultrahuman": {"where": {"data_type": "steps"}, "time_zone": ZONE},
}


def write_study(kind, study):
    study.mkdir()
    return [WRITERS[kind](study, person, minutes_of(person)) for person in PEOPLE]


def observed(activity, subject, first_day):
    counts = activity.counts.isel(subject=subject)
    dates = pd.date_range(first_day, periods=len(counts)).to_numpy()
    times = dates[:, None] + pd.to_timedelta([f"{time}:00" for time in counts.time.values]).to_numpy()
    return pd.Series(counts.values.ravel(), times.ravel()).dropna()


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_every_epoch_is_as_it_was_written(kind, zipped, tmp_path):
    written = write_study(kind, study := tmp_path / "study")
    activity = read(shutil.make_archive(study, "zip", study) if zipped else study, **ASKED_FOR.get(kind, {}))
    # In an archive, files whose names all differ keep them for ids.
    by_name = kind == "forest" or (zipped and kind == "health_auto_export")
    assert activity.ids.tolist() == (sorted(path.stem for path in study.rglob("*.csv")) if by_name else list(PEOPLE))
    assert activity.describe()["first"] == written[0].index[0].isoformat()
    for subject, epochs in enumerate(written):
        found = observed(activity, subject, epochs.index[0].date())
        assert_array_equal(found.index, epochs.dropna().index)
        assert_array_equal(found, epochs.dropna())


@pytest.mark.parametrize("kind", ASKED_FOR)
def test_the_first_reading_asks_for_its_option(kind, tmp_path):
    write_study(kind, study := tmp_path / "study")
    try:
        said = " ".join(read(study).notices)
    except InputError as error:
        said = str(error)
    assert f"{next(iter(ASKED_FOR[kind]))}=" in said


def test_a_mi_bands_kind_holds_until_the_next():
    kinds, steps = [1, 0, 3, 0, 10, 0, 0, 118, 115, 112, 17, -1], [4, 0, 0, 0, 0, 9, 0, 0, 0, 0, 0, 0]
    columns = {"TIMESTAMP": 1715673600 + 60 * np.arange(12), "DEVICE_ID": 1, "USER_ID": 7, "RAW_INTENSITY": 0}
    activity = read(pd.DataFrame(columns | {"STEPS": steps, "RAW_KIND": kinds, "HEART_RATE": 255}))
    assert activity.ids.tolist() == [7]
    assert np.flatnonzero(np.isnan(activity.counts.values)).tolist() == [2, 3, 4, 7, 8, 9]


def test_zepps_files_in_one_folder_stay_apart(tmp_path):
    write_study("zepp", tmp_path / "study")
    (loose := tmp_path / "loose").mkdir()
    names = [Path(shutil.copy(path, loose)).stem for path in sorted(tmp_path.glob("study/*/*/ACTIVITY_MINUTE/*"))]
    assert read(loose).ids.tolist() == names


@pytest.mark.parametrize(("last", "noticed"), [(5, True), (0, False)])
def test_empty_cells_that_may_be_zeros_are_pointed_out(last, noticed, save):
    cells = enumerate([7, "", *[3] * 37, last])
    path = save("time,steps,pulse\n" + "".join(f"2024-03-13 08:{at:02},{steps},60\n" for at, steps in cells))
    with in_pieces(10):
        activity = read(path, absent="zero")
    assert_array_equal(activity.counts.sel(time=["07:59", "08:00", "08:01"]).values.ravel(), [0, 7, np.nan])
    assert any("empty cells stay missing" in notice for notice in activity.notices) == noticed


@pytest.mark.parametrize("kind", ["basis", "gadgetbridge"])
def test_a_zone_is_found_under_the_folders_name(kind, tmp_path):
    written = write_study(kind, study := tmp_path / "study")
    activity = read(study, time_zone=dict.fromkeys(PEOPLE, ZONE))
    assert activity.describe()["first"] == written[0].index[0].isoformat()
