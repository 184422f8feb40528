"""Whose each file is, when names hold dates or tell only the measure."""

import pytest

from bezime import InputError, read
from tests.readers.writing import long_text, minutes


def read_named(tmp_path, months, as_folder=False):
    """Each file has two minutes of the 13th of its month, at an hour of its own."""
    paths = [tmp_path / name for name in months]
    for hour, (path, month) in enumerate(zip(paths, months.values(), strict=True)):
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = minutes(None, f"2024-{month}-13 {hour}:00", [0, 5])
        path.write_text(long_text([row[1:] for row in rows], "time,steps"))
    activity = read(tmp_path if as_folder else paths)
    assert activity.describe()["total"] == 5 * len(paths)
    return activity


@pytest.mark.parametrize(
    ("months", "ids"),
    [
        ({"P01/steps_2024-03-01.csv": 3, "P01/steps_2024-04-01.csv": 4}, ["P01"]),
        ({"P01/2024-03-13.csv": 3, "P01/2024-04-13.csv": 4, "P02/2024-03-13.csv": 3}, ["P01", "P02"]),
        ({"P01_2024-03.csv": 3, "P01_2024-04.csv": 4, "P02_2024-04.csv": 4}, ["P01", "P02"]),
        ({"7_steps_202403.csv": 3, "7_steps_202404.csv": 4, "8.csv": 3}, [7, 8]),
        ({"Ann March 2024.csv": 3, "Ann April 2024.csv": 4}, ["Ann"]),
        ({"A_20240301_20240331.csv": 3, "A_20240401_20240430.csv": 4}, ["A"]),
        ({"P01_03-2024.csv": 3, "P01_04-2024.csv": 4}, ["P01"]),
        ({"P01_2024_3.csv": 3, "P01_2024_4.csv": 4}, ["P01"]),
        ({"P01_20240301_080000.csv": 3, "P01_20240401_080000.csv": 4}, ["P01"]),
        ({"P01_01Mar2024.csv": 3, "P01_01Apr2024.csv": 4}, ["P01"]),
        ({"P01/2024-03.csv": 3, "P01/2024-04.csv": 4}, ["P01"]),
        ({"P01/March.csv": 3, "P01/April.csv": 4}, ["P01"]),
        ({"2001_03-15-2024.csv": 3, "2001_04-15-2024.csv": 4, "2002_03-20-2024.csv": 3}, [2001, 2002]),
        ({"01-01_2024-03-15.csv": 3, "01-01_2024-04-15.csv": 4, "01-02_2024-03-15.csv": 3}, ["01-01", "01-02"]),
        ({"P01/minuteSteps_2024-03-13.csv": 3, "P02/minuteSteps_2024-03-13.csv": 3}, ["P01", "P02"]),
        ({"P01/walkathon_2024-03.csv": 3, "P02/walkathon_2024-03.csv": 3}, ["P01", "P02"]),
        ({f"P0{n}/2024-0{month}/steps.csv": month for n in (1, 2) for month in (3, 4)}, ["P01", "P02"]),
        ({f"{name}/{kit}/steps.csv": 3 for name in ("Ann", "Bo") for kit in ("old", "new")}, ["Ann", "Bo"]),
        ({f"wave{wave}/{name}/steps.csv": wave for name in ("Ann", "Bo") for wave in (3, 4)}, ["Ann", "Bo"]),
        ({"P01/summer/steps.csv": 7, "P01/winter/steps.csv": 1}, ["P01"]),
        ({"P01/session1/steps.csv": 3, "P01/session2/steps.csv": 4}, ["P01"]),
        ({"Autumn/steps.csv": 3, "Summer/steps.csv": 3}, ["Autumn", "Summer"]),
        ({"P01/steps.csv": 3, "P02/steps.csv": 3}, ["P01", "P02"]),
        ({"P01/raw/data.csv": 3, "P02/raw/data.csv": 3}, ["P01", "P02"]),
    ],
)
def test_files_go_to_their_owner_with_a_notice(months, ids, tmp_path):
    activity = read_named(tmp_path, months)
    assert activity.ids.tolist() == ids
    assert any(f"is subject {ids[0]}'s" in notice for notice in activity.notices)


@pytest.mark.parametrize(
    "months",
    [
        {"P01_2024-03-13.csv": 3, "P02_2024-03-13.csv": 3},
        {"2024-03.csv": 3, "2024-04.csv": 7},
        {"2001_03_15_2024.csv": 3, "2002_03_20_2024.csv": 3},
        {"20240313.csv": 3, "20240413.csv": 4},
        {"ABC-2024-03.csv": 3, "ABC-2024-04.csv": 9},
        {"ID_202403.csv": 3, "ID_202404.csv": 4},
        {"Smith_May.csv": 1, "Smith_June.csv": 1},
        {"steps.csv": 3, "P02.csv": 3},
    ],
)
def test_ids_that_only_look_like_dates_stay(months, tmp_path):
    activity = read_named(tmp_path, months)
    assert sorted(map(str, activity.ids)) == sorted(name.removesuffix(".csv") for name in months)
    assert all("a subject of its own" in notice for notice in activity.notices)


def test_numbered_parts_stay_apart_with_a_notice(tmp_path):
    activity = read_named(tmp_path, {"P01_week1.csv": 3, "P01_week2.csv": 3, "P02_week1.csv": 3})
    assert len(activity.ids) == 3
    assert "a subject of its own" in activity.notices[0]
    assert activity.notices[0].endswith(" Ids: P01_week1 and P01_week2.")


def test_an_id_column_outranks_the_names(save):
    paths = [save(long_text(minutes(month, "2024-03-13", [0, 5])), f"P_2024-0{month}.csv") for month in (3, 4)]
    assert (read(paths).ids.tolist(), read(paths).notices) == ([3, 4], ())


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        ("P01/Results.csv P02/results.csv", "P01 P02"),
        ("P01/Results.csv", "P01"),
        ("ann/bodymetrics.csv bo/bodymetrics.csv", "ann bo"),
        ("WALK-A-1/steps_1min.csv WALK-A-2/steps_1min.csv", "WALK-A-1 WALK-A-2"),
        ("P01/pre/Results.csv P01/post/Results.csv P02/pre/Results.csv", "P01 P02"),
        ("P01/week1.csv P01/week2.csv P02/week1.csv", "P01 P02"),
        ("P01/20240301.csv P01/20240302.csv P02/20240303.csv", "P01 P02"),
        ("P01/2024-03-01/steps.csv P01/2024-03-02/steps.csv P02/2024-03-01/steps.csv", "P01 P02"),
        ("P01/MOS123_2024-03-01.csv P02/MOS123_2024-03-09.csv", "P01 P02"),
        ("P01/Walk-2024-03-01-2024-03-10.csv P01/Walk-2024-03-11-2024-03-20.csv P02/a.csv", "P01 P02"),
    ],
)
def test_a_study_has_a_folder_for_each_person(names, ids, tmp_path):
    activity = read_named(tmp_path, dict.fromkeys(names.split(), 3), as_folder=True)
    assert activity.ids.tolist() == ids.split()
    assert ["was taken as one person's" in notice for notice in activity.notices] == [True]


@pytest.mark.parametrize(
    "names",
    [
        "north/P01.csv south/P01.csv",
        "north/P01/steps.csv south/P01/steps.csv",
        "S1/P01/steps.csv S1/P02/steps.csv S2/P03/steps.csv",
        "S1/P01.csv S1/P02.csv S2/P03.csv",
        "P01/steps.csv P01/pulse.csv P02/steps.csv",
        "P01/steps.csv P02/steps.csv old/steps.csv",
        "raw/steps.csv clean/steps.csv",
        "T1/ann.csv T2/ann.csv",
        "March/ann.csv April/ann.csv",
    ],
)
def test_other_folders_must_be_listed(names, tmp_path):
    with pytest.raises(InputError, match=r"not one for each person .* List the files or folders"):
        read_named(tmp_path, dict.fromkeys(names.split(), 3), as_folder=True)


@pytest.mark.parametrize(
    ("names", "ids", "doubted"),
    [
        ("P01/Results.csv P02/Results.csv", "P01 P02", False),
        ("T1/ann.csv T2/ann.csv", "ann", False),
        ("March/P01/steps.csv April/P01/steps.csv March/P02/steps.csv", "P01 P02", False),
        ("wave1/P01/steps.csv wave2/P01/steps.csv wave1/P02/steps.csv", "P01 P02", False),
        ("north/P01/steps.csv south/P01/steps.csv north/P02/steps.csv", "P01 P02", True),
        ("P01/MOS123_2024-03-01.csv P02/MOS123_2024-03-09.csv", "MOS123", True),
    ],
)
def test_listed_files_of_several_people_are_not_merged_in_silence(names, ids, doubted, tmp_path):
    activity = read_named(tmp_path, dict.fromkeys(names.split(), 3))
    assert activity.ids.tolist() == ids.split()
    assert any("seem to be different people's" in notice for notice in activity.notices) == doubted


def test_a_persons_folder_may_be_a_link(tmp_path):
    (study := tmp_path / "study").mkdir()
    read_named(tmp_path, {"study/P01/steps.csv": 3, "away/steps.csv": 3})
    (study / "P02").symlink_to(tmp_path / "away")
    (study / "P03").symlink_to(study / "P01")
    assert read(study).ids.tolist() == ["P01", "P02"]


@pytest.mark.parametrize(("written", "ids"), [([1, 1], ["P01", "P02"]), ([7, 8], [7, 8])])
def test_peoples_folders_outrank_only_an_id_that_they_share(written, ids, save, tmp_path):
    for person, id in zip(("P01", "P02"), written, strict=True):
        save(long_text(minutes(id, "2024-03-13", [0, int(person[1:])])), f"{person}/export.csv")
    activity = read(tmp_path)
    assert (activity.ids.tolist(), activity.counts.values.ravel().tolist()) == (ids, [0, 1, 0, 2])


def test_a_folder_of_several_subjects_is_not_a_persons(save, tmp_path):
    for site in ("north", "south"):
        save(long_text(minutes(1, "2024-03-13", [0, 5]) + minutes(2, "2024-03-13", [0, 5])), f"{site}/steps.csv")
    with pytest.raises(InputError, match="has several subjects, so it is not one person's"):
        read(tmp_path)


def test_activity_that_is_named_as_a_roster_is_read(save, tmp_path):
    save(long_text(minutes(7, "2024-03-13", [0, 5])), "subjects.csv")
    save(long_text(minutes(8, "2024-03-13", [0, 5])), "P01/steps.csv")
    assert read(tmp_path).ids.tolist() == [7]


def test_the_subjects_may_lie_beside_peoples_folders(save, tmp_path):
    save("id,bmi,time_zone,start_time\nP01,24,UTC,08:00\nP02,31,UTC,09:30\n", "subjects.csv")
    activity = read_named(tmp_path, {"P01/steps.csv": 3, "P02/steps.csv": 3}, as_folder=True)
    assert activity.ids.tolist() == ["P01", "P02"]
    assert "Skipped subjects.csv, as a table of subjects" in activity.notices[0]


@pytest.mark.parametrize(
    ("names", "doubted"),
    [(["P01.csv", "P02.csv"], True), (["P01/a.csv", "P02/a.csv"], True), (["week1.csv", "week2.csv"], False)],
)
def test_one_id_in_several_peoples_files_is_pointed_out(names, doubted, save):
    paths = [save(long_text(minutes(1, f"2024-03-1{day}", [0, 5])), name) for day, name in enumerate(names)]
    notices = [notice for notice in read(paths).notices if "seem to be different people's" in notice]
    assert [notice.endswith("Ids: P01 and P02.") for notice in notices] == [True] * doubted
