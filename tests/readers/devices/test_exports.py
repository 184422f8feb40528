"""Whose an export is, and which of its files are read."""

import pytest

from bezime import InputError, read
from tests.readers.devices import fitbit_export
from tests.readers.devices.consumer import (
    SAMSUNG_NAME,
    apple,
    apple_record,
    fit_day,
    google_health,
    noticed,
    samsung,
    write_all,
)

JSON = "Global Export Data/steps-2024-03-13.json"
STEPS = fitbit_export("2024-03-13 08:00", [0, 5])
LATER = fitbit_export("2024-03-20 08:00", [0, 5])
APPLE = apple(apple_record("2024-03-13 08:00", 60, 5))
SAMSUNG = samsung([("2024-03-13 08:00", 60, 5)])
EXPORTS = {
    f"P01/Takeout/Google Health/{JSON}": STEPS,
    f"P01/Takeout 2/Next Name/{JSON}": STEPS,
    "P01/Takeout (1)/Next Name/Next Data/Walking/steps-2024-03-13.json": STEPS,
    f"P01/takeout-20260301/Next Name/{JSON}": STEPS,
    f"P01/takeout-20260301T101500Z-001.zip/Takeout/Fitbit/{JSON}": STEPS,
    f"P01/takeout-20260301T101500Z-3-001/Takeout/Fitbit/{JSON}": STEPS,
    f"P01.zip/Takeout/Google Health/{JSON}": STEPS,
    f"P01/Google Health/{JSON}": STEPS,
    f"Takeout/P01/{JSON}": STEPS,
    "MyFitbitData/P01/Physical Activity/steps-2024-03-13.json": STEPS,
    "P01/Takeout/Google Health/Physical Activity_GoogleData/Steps/steps_2024-03-01.csv": google_health(
        "2024-03-13", [0, 5]
    ),
    "P01/Takeout/Fitbit/Physical Activity_GoogleData/steps_2024-03-01.csv": (
        "timestamp,steps\n2024-03-13T08:00:00Z,0\n2024-03-13T08:01:00Z,5\n"
    ),
    "P01/Takeout/Fit/Daily activity metrics/2024-03-13.csv": fit_day({3: 5}),
    "P01/apple_health_export/export.xml": APPLE,
    "P01/apple_health_export 2/vienti.xml": APPLE,
    "P01/export.zip/apple_health_export/export.xml": APPLE,
    "P01.zip/apple_health_export/export.xml": APPLE,
    f"P01/Samsung Health/samsunghealth_ann_20240320101500/{SAMSUNG_NAME}": SAMSUNG,
    f"P01.zip/samsunghealth_ann_20240320101500/{SAMSUNG_NAME}": SAMSUNG,
}


@pytest.mark.parametrize("path", EXPORTS)
def test_the_subject_is_the_folder_above_the_export(path, tmp_path):
    activity = read(write_all(tmp_path, {path: EXPORTS[path]}) / path.split("/")[0])
    assert (activity.ids.tolist(), activity.describe()["total"]) == (["P01"], 5)
    assert not noticed(activity, "One folder holds several exports")


def test_a_study_of_several_makers(tmp_path):
    files = {
        "A/apple_health_export/export.xml": APPLE,
        "A/apple_health_export/export_cda.xml": "<ClinicalDocument/>",
        "A/apple_health_export/workout-routes/route.gpx": "<gpx/>",
        "A/export.zip/apple_health_export/export.xml": "Not read twice",
        f"B/samsunghealth_bo_20240320101500/{SAMSUNG_NAME}": SAMSUNG,
        "B/samsunghealth_bo_20240320101500/com.samsung.shealth.sleep.20240320101500.csv": "sleep",
        f"C/takeout-20260301T101500Z-001.zip/Takeout/Fitbit/{JSON}": STEPS,
        "D/notes.txt": "Lost the phone",
    }
    activity = read(write_all(tmp_path, files))
    assert (activity.ids.tolist(), activity.describe()["total"]) == (["A", "B", "C"], 15)
    assert noticed(activity, "nothing from D")
    for root in ("A/apple_health_export", "B/samsunghealth_bo_20240320101500"):
        assert read(tmp_path / root).describe()["total"] == 5


def test_the_same_steps_in_two_forms_are_read_once(tmp_path):
    files = {
        f"Google Health/{JSON}": STEPS,
        "Google Health/Physical Activity_GoogleData/steps_2024-03-01.csv": google_health("2024-03-13 09:00", [0, 7]),
        "Fit/Daily activity metrics/2024-03-13.csv": fit_day({3: 9}),
    }
    activity = read(write_all(tmp_path / "P01/Takeout", files))
    assert activity.describe()["total"] == 5
    assert noticed(activity, "not also Google Health's tables and Google Fit's days")


@pytest.mark.parametrize("ending", ["", "T101500Z-001.zip"])
def test_takeouts_of_different_times_are_different_people(ending, tmp_path):
    files = {f"takeout-2026030{day}{ending}/Takeout/Fitbit/{JSON}": text for day, text in enumerate([STEPS, LATER], 1)}
    activity = read(write_all(tmp_path, files))
    assert [subject[:16] for subject in activity.ids] == ["takeout-20260301", "takeout-20260302"]
    assert noticed(activity, "a subject of its own")


def test_the_parts_of_one_takeout_are_one_person(tmp_path):
    parts = enumerate([STEPS, LATER], 1)
    files = {f"takeout-20260301T101500Z-00{part}.zip/Takeout/Fitbit/{JSON}": text for part, text in parts}
    activity = read(write_all(tmp_path / "P01", files))
    assert (activity.ids.tolist(), noticed(activity, "One folder holds several exports")) == (["P01"], False)


@pytest.mark.parametrize(
    "roots", [("study/Takeout", "study/Takeout 2"), ("study.zip/takeout-20260301", "study.zip/takeout-20260302")]
)
def test_exports_that_may_be_two_people_are_not_joined_in_silence(roots, tmp_path):
    write_all(tmp_path, {f"{root}/Fitbit/{JSON}": text for root, text in zip(roots, [STEPS, LATER], strict=True)})
    assert noticed(read(next(tmp_path.iterdir())), "taken as one subject's")


@pytest.mark.parametrize(
    "files",
    [
        {"export.xml": APPLE, "export (1).xml": APPLE.replace("03-13", "03-20")},
        {SAMSUNG_NAME: SAMSUNG, SAMSUNG_NAME.replace("0320", "0321"): SAMSUNG.replace("03-13", "03-20")},
    ],
)
def test_nor_are_loose_files(files, tmp_path):
    assert noticed(read(write_all(tmp_path, files)), "taken as one subject's")


@pytest.mark.parametrize("people", [["P01", "P02"], ["ann", "bo"]])
@pytest.mark.parametrize(
    ("inside", "text"),
    [
        ("apple/export.xml", APPLE),
        ("backup/old/export.xml", APPLE),
        ("export_2024-03-20.xml", APPLE),
        ("{}_export.xml", APPLE),
        ("{}.zip/apple_health_export/export.xml", APPLE),
        ("Apple Health/apple_health_export/export.xml", APPLE),
        (f"samsung/{SAMSUNG_NAME}", SAMSUNG),
        (f"Fitbit-Daten/{JSON}", STEPS),
        (f"baseline/Takeout/Fitbit/{JSON}", STEPS),
    ],
    ids=lambda value: value[:20],
)
def test_people_whose_exports_are_in_folders_of_one_name(people, inside, text, tmp_path):
    write_all(tmp_path, {f"{person}/{inside.format(person)}": text for person in people})
    for source in (tmp_path, [tmp_path / person for person in people]):
        activity = read(source)
        assert (activity.ids.tolist(), activity.describe()["total"]) == (people, 10)


@pytest.mark.parametrize(
    ("folders", "ids"),
    [
        ("wave1/P01 wave2/P01", "P01"),
        ("2023/P01 2024/P01", "P01"),
        ("wave1/ann wave2/ann", "ann"),
        ("summer/P01 winter/P01", "P01"),
        ("P01/baseline P01/followup P02/baseline", "P01 P02"),
        ("ann/visit1 ann/visit2 bo/visit1 bo/visit2", "ann bo"),
        ("north/P01 south/P01", "north/P01 south/P01"),
        ("north/ann north/bo south/ann south/bo", "north/ann north/bo south/ann south/bo"),
        ("north/P01/backup south/P01/backup south/P02/backup", "P02 north/P01 south/P01"),
        ("Takeout_01 Takeout_02", "Takeout_01 Takeout_02"),
    ],
)
def test_folders_are_one_subject_only_if_they_differ_by_an_occasion(folders, ids, tmp_path):
    days = enumerate(folders.split(), 13)
    files = {f"{folder}/Fitbit/{JSON}": fitbit_export(f"2024-03-{day} 08:00", [0, 5]) for day, folder in days}
    activity = read(write_all(tmp_path, files))
    assert (sorted(activity.ids), activity.describe()["total"]) == (ids.split(), 5 * len(files))


def test_one_call_does_not_name_the_subjects_of_the_next(tmp_path):
    write_all(tmp_path, {"ann/backup/export.xml": APPLE, "bo/backup/export.xml": APPLE})
    assert noticed(read(tmp_path), "subjects ann and bo")
    assert read(tmp_path / "ann").ids.tolist() == ["backup"]


def test_numbered_archives_are_not_copies(tmp_path):
    write_all(tmp_path, {f"export_0{number}.zip/apple_health_export/export.xml": APPLE for number in (1, 2)})
    assert read(tmp_path).ids.tolist() == ["export_01", "export_02"]


def test_one_form_is_read_from_all_the_parts_of_a_takeout(tmp_path):
    parts = {"Fit/Daily activity metrics/2024-03-13.csv": fit_day({3: 9}), f"Fitbit/{JSON}": STEPS, "Mail/a.mbox": "To"}
    files = {f"takeout-20260301T101500Z-00{n}.zip/Takeout/{name}": parts[name] for n, name in enumerate(parts, 1)}
    folder = write_all(tmp_path / "P01", files)
    for source in (tmp_path, folder, sorted(folder.iterdir())):
        activity = read(source)
        assert (activity.ids.tolist(), activity.describe()["total"]) == (["P01"], 5)
        assert noticed(activity, "not also Google Fit's days")
        assert noticed(activity, "003.zip: Skipped this part")


def test_visits_may_have_different_forms(tmp_path):
    files = {f"P01/baseline/Takeout/Fitbit/{JSON}": LATER, "P01/followup/export.xml": APPLE}
    activity = read(write_all(tmp_path, files))
    assert (activity.ids.tolist(), activity.describe()["total"]) == (["P01"], 10)


def test_archives_and_a_roster_beside_the_folders(tmp_path):
    files = {f"{person}/Takeout/Fitbit/{JSON}": STEPS for person in ("P01", "P01.zip", "P02", "P03.zip")}
    activity = read(write_all(tmp_path, files | {"participants.csv": "id,age\nP01,30\n"}))
    assert (activity.ids.tolist(), activity.describe()["total"]) == (["P01", "P02", "P03"], 15)
    assert noticed(activity, "participants.csv")


def own_table(subject):
    return f"id,timestamp,steps\n{subject},2024-03-13 08:00,0\n{subject},2024-03-13 08:01,5\n"


def test_a_table_of_activity_outranks_the_folders_beside_it(tmp_path):
    write_all(tmp_path, {"participants.csv": own_table("A"), f"P01/Takeout/Fitbit/{JSON}": STEPS})
    assert read(tmp_path).ids.tolist() == ["A"]


@pytest.mark.parametrize("top", ["study", "study.zip"])
def test_a_table_that_is_only_named_like_google_healths(top, tmp_path):
    names = {"steps_2024-03-13.csv": "A", "controls_2024-03-13.csv": "B", "pilot.csv": "C"}
    write_all(tmp_path, {f"{top}/{name}": own_table(subject) for name, subject in names.items()})
    assert sorted(read(tmp_path / top).ids) == ["A", "B", "C"]


def test_a_table_beside_google_healths(tmp_path):
    files = {"steps_2024-03-01.csv": google_health("2024-03-13", [0, 5]), "pilot.csv": own_table("A")}
    assert sorted(read(write_all(tmp_path / "P01", files)).ids) == ["A", "P01"]


@pytest.mark.parametrize(
    ("folders", "ids"),
    [
        (["P01/raw", "P02/raw"], ["P01", "P02"]),
        (["ann", "bo"], [f"takeout-2026030{day} in {name}" for day in (1, 2) for name in ("ann", "bo")]),
        (["wave1/data"], ["takeout-20260301 in wave1", "takeout-20260302 in wave1"]),
    ],
)
def test_takeouts_of_the_same_dates_in_different_folders_stay_apart(folders, ids, tmp_path):
    texts = {"takeout-20260301": STEPS, "takeout-20260302": LATER}
    files = {f"{folder}/{root}/Takeout/Fitbit/{JSON}": text for folder in folders for root, text in texts.items()}
    activity = read(write_all(tmp_path, files))
    assert activity.ids.tolist() == ids
    assert noticed(activity, "One folder holds several exports")


@pytest.mark.parametrize("inside", [f"{{}}/{JSON}", "Fitbit/{}/steps-2024-03-13.json"])
def test_people_sorted_into_a_folder_named_takeout(inside, tmp_path):
    folder = write_all(tmp_path / "Takeout", {inside.format(name): STEPS for name in ("Ann", "Bo")})
    assert read(folder).ids.tolist() == ["Ann", "Bo"]


def test_a_takeout_without_steps(tmp_path):
    write_all(tmp_path, {"P01.zip/Takeout/Mail/inbox.mbox": "From"})
    with pytest.raises(InputError, match=r"P01\.zip is a Takeout with no steps"):
        read(tmp_path / "P01.zip")
