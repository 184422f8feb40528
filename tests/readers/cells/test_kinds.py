"""Several kinds of measurement or several sources in one column, and choosing among them with `where`."""

import numpy as np
import pandas as pd
import pytest

from bezime import BezimeWarning, InputError, read, read_subjects
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import encode, long_text, minutes

STEPS = [0, 24, 21, 0, 7, 0, 30, 2]


def labelled(label, values, start="2024-03-13 08:00", subject="A", step=60):
    return [(*row, label) for row in minutes(subject, start, values, step)]


def alike_in_pieces(path, **options):
    whole = outcome(path, **options)
    with in_pieces(2):
        assert outcome(path, **options) == whole
    return whole


@pytest.mark.parametrize(
    ("column", "steps", "other"),
    [
        ("type", "steps", "heart_rate"),
        ("Type", "HKQuantityTypeIdentifierStepCount", "HKQuantityTypeIdentifierHeartRate"),
        ("what", "Steps", "Sleep"),
        ("unit", "steps", "count/min"),
        ("activity", "steps", "calories"),
    ],
)
@pytest.mark.parametrize("later", ["08:00", "08:00:30", "10:00"])
def test_kinds_are_refused_until_one_is_chosen(column, steps, other, later, save):
    rows = labelled(steps, STEPS) + labelled(other, [70] * 8, f"2024-03-13 {later}")
    path = save(long_text(rows, f"id,timestamp,value,{column}"))
    assert f"several kinds of measurement: {column!r}" in alike_in_pieces(path, value="value")
    chosen = alike_in_pieces(path, value="value", where={column.upper(): steps})
    assert "where= (--where) kept 8 of 16 rows." in chosen["notices"]
    assert read(path, value="value", where={column: steps}).counts.values.ravel().tolist() == STEPS


def test_the_chosen_kind_names_the_measure(save):
    path = save(long_text(labelled("StepCount", STEPS) + labelled("HeartRate", [70] * 8), "id,time,value,type"))
    for kind, measure in (("stepcount", "steps"), ("HeartRate", "HeartRate")):
        activity = read(path, where={"type": kind})
        assert activity.measure == measure
        assert not any("assumed" in notice for notice in activity.notices)


def test_labels_of_what_the_person_did_belong_together(save):
    rows = labelled("walking", STEPS) + labelled("running", STEPS, "2024-03-13 08:08")
    assert not read(save(long_text(rows, "id,time,steps,type"))).notices
    postures = labelled("step", STEPS) + labelled("sit", STEPS, "2024-03-13 08:08")
    assert not read(save(long_text(postures, "id,time,kcal,posture"))).notices
    nameless = read(save(long_text(rows, "id,time,value,type")), measure="steps")
    assert nameless.describe()["total"] == 2 * sum(STEPS)
    assert "differ in 'type'" in nameless.notices[0]


@pytest.mark.parametrize("later", ["08:00", "08:00:30"])
def test_kinds_known_only_by_codes_are_told_from_their_times(later, save):
    rows = labelled(1, STEPS) + labelled(2, [70] * 8, f"2024-03-13 {later}")
    path = save(long_text(rows, "id,time,value,type_id"))
    assert "side by side on 2024-03-13: 'type_id'" in alike_in_pieces(path, value="value")


@pytest.mark.parametrize(
    ("column", "labels"),
    [("arm", ["control", "steps"]), ("measurement", ["baseline", "followup"]), ("job", ["HR", "IT"]), ("unit", [7, 8])],
)
def test_covariates_are_not_kinds(column, labels):
    wide = pd.DataFrame(np.ones((2, 24), int)).add_prefix("h").assign(id=[1, 2], day=1, **{column: labels})
    assert not read(wide, measure="steps").notices
    rows = labelled(labels[0], STEPS) + labelled(labels[1], STEPS, subject="B")
    assert not read(pd.DataFrame(rows, columns=["id", "time", "activity", column])).notices


def test_one_row_for_each_minute_counts_nothing_twice(save):
    rows = [(*row, "imputed" if row[2] == 7 else "measured") for row in minutes("A", "2024-03-13", STEPS)]
    activity = read(save(long_text(rows, "id,time,steps,source")))
    assert activity.describe()["total"] == sum(STEPS)
    assert "differ in 'source'" in activity.notices[0]


def test_kinds_in_a_wide_table():
    table = pd.DataFrame([[3] * 24, [70] * 24]).add_prefix("h").assign(id=1, variable=["steps", "hr"])
    with pytest.raises(InputError, match=r"where=\{'variable': 'steps'\} \(--where variable=steps\)"):
        read(table)
    assert read(table, where={"variable": "steps"}).describe()["total"] == 72


@pytest.mark.parametrize(
    "column", ["data source", "sourceName", "device_id", "Provider", "worn_on", "recording device name"]
)
@pytest.mark.parametrize("phone", ["08:00", "08:02:30"])
def test_sources_side_by_side_are_refused(column, phone, save):
    rows = labelled("Watch", STEPS) + labelled("Phone", [9, 8], f"2024-03-13 {phone}")
    path = save(long_text(rows, f"id,timestamp,steps,{column}"))
    assert f"two sources side by side on 2024-03-13: {column!r}" in alike_in_pieces(path)
    assert read(path, where={column: "watch"}).counts.values.ravel().tolist() == STEPS


def test_sources_in_separate_files_or_in_a_second_column(save):
    header = "id,timestamp,steps,device,source"
    watch, phone = labelled("Watch,App", STEPS, step=120), labelled("Phone,App", STEPS, "2024-03-13 08:01", step=120)
    with pytest.raises(InputError, match=r"'device' is 'Phone'.* and 'Watch'"):
        read(save(long_text(watch + phone, header)))
    paths = [save(long_text(rows, header), name) for rows, name in ((watch, "a.csv"), (phone, "b.csv"))]
    with pytest.raises(InputError, match=r"'device' is 'Phone'.* and 'Watch'"):
        read(paths)
    assert read(paths, where={"device": "Phone"}).counts.values.ravel().tolist() == STEPS


def test_sources_that_follow_one_another_or_are_different_peoples(save):
    rows = labelled("old", STEPS) + labelled("new", STEPS, "2024-03-13 08:08") + labelled("third", STEPS, subject="B")
    activity = read(save(long_text(rows + labelled("copy", STEPS[:3], subject="B"), "id,timestamp,steps,device")))
    assert activity.describe()["total"] == 3 * sum(STEPS)
    assert any("1 subject differ in 'device'" in it and it.endswith(" Ids: A.") for it in activity.notices)


@pytest.mark.parametrize("container", ["csv", "parquet", "excel", "stata"])
def test_where_takes_lists_and_numbers_and_keeps_the_lines(container, save):
    rows = [row for wave in (1, 2, 3) for row in labelled(wave, np.multiply(STEPS, wave), f"2024-03-1{wave}")]
    frame = pd.DataFrame(rows, columns=["id", "timestamp", "steps", "wave"])
    assert read(save(encode(frame, container)), where={"wave": [1.0, "3"]}).describe()["total"] == 4 * sum(STEPS)
    clash = pd.concat([frame, frame.tail(1).assign(steps=99)], ignore_index=True)
    with pytest.raises(InputError, match=r"6 \(.*(line 25|row 2[45])\) and 99 \(.*(line 26|row 2[56])\)"):
        read(save(encode(clash, container)), where={"wave": 3})


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"type": "stepz"}, "no row has 'stepz' in 'type'. Did you mean 'steps'"),
        ({"type": ["steps", "floors"]}, "no row has 'floors'"),
        ({"typ": "steps"}, "no column 'typ'. Did you mean 'type'"),
        ({"type": "steps", "id": "B"}, "all at once"),
        ({"type": []}, "lists no value"),
        ("type=steps", "where takes a dictionary"),
    ],
)
def test_a_choice_that_cannot_be_met(where, words, save):
    rows = labelled("steps", STEPS) + labelled("hr", STEPS, subject="B")
    assert words in alike_in_pieces(save(long_text(rows, "id,time,value,type")), where=where)


def test_a_devices_own_file_has_no_rows_to_choose(save):
    with pytest.raises(InputError, match="has nothing to choose"):
        read(save("P\n13-Mar-2024\n08:00\n4\n40\nV1\nF\n1\n2\n", "a.AWD"), where={"type": "steps"})


def test_a_measure_that_is_only_assumed(save):
    text = long_text(minutes(1, "2024-03-13", STEPS), "id,time,value")
    assert "assumed to be steps" in read(save(text, "export.csv")).notices[0]
    assert not read(save(text, "export.csv"), measure="bpm").notices
    assert not read(save(text, "minute_steps.csv")).notices


@pytest.mark.parametrize("name", ["steps", "walk_step"])
def test_epochs_without_a_row(name, save):
    rows = [row for row in minutes(1, "2024-03-13 08:00", [*STEPS, 4, 4, 4, 4, 4, "NA"]) if row[2] != 0]
    path = save(long_text(rows + minutes(1, "2024-03-15 09:00", [5]), f"id,time,{name}"))
    assert "absent='zero' (--absent zero)" in read(path).notices[0]
    assert not read(path, absent="missing").notices
    wanted = np.zeros((2, 1440))
    wanted[0, 480:494], wanted[1, 540] = [*STEPS, 4, 4, 4, 4, 4, np.nan], 5
    np.testing.assert_array_equal(read(path, absent="zero").counts.values[0], wanted)
    assert ["empty cells stay missing" in it for it in alike_in_pieces(path, absent="zero")["notices"]] == [True]


def test_ids_that_differ_only_in_case(save):
    activity = read(save(long_text(minutes("P01", "2024-03-13", STEPS) + minutes("p01", "2024-03-14", STEPS))))
    assert activity.ids.tolist() == ["P01", "p01"]
    assert "differ only in case" in activity.notices[0]
    assert activity.notices[0].endswith("Ids: P01 and p01.")
    with pytest.warns(BezimeWarning, match="differ only in case"):
        read_subjects(save("id,bmi\nP01,20\np01,30\n"))


@pytest.mark.parametrize("header", ["username,time,numSteps", "Participant Name,time,steps_per_minute"])
def test_rarer_names_of_ids_and_steps(header, save):
    activity = read(save(long_text(minutes("ann", "2024-03-13", STEPS) + minutes("bo", "2024-03-13", STEPS), header)))
    assert (activity.ids.tolist(), activity.measure, activity.notices) == (["ann", "bo"], "steps", ())


def test_a_lone_user_name_that_is_not_the_files(save):
    activity = read(save(long_text(minutes("staff", "2024-03-13", STEPS), "username,time,steps"), "P01.csv"))
    assert "taken from 'username', and not from the file's name" in activity.notices[0]


def test_words_in_the_cells_do_not_make_a_row_the_names(save):
    rows = [("steps", "count", "Subject", *row[1:]) for row in minutes(1, "2024-03-13", ["NA", *STEPS])]
    assert read(save(long_text(rows, "what,how,who,when,amount"))).counts.values.ravel().tolist()[1:] == STEPS
    subjects = read_subjects(save("subject,role,goal\nP1,carer,weight\nP2,patient,steps\n"))
    assert subjects.id.tolist() == ["P1", "P2"]


def test_a_table_without_names_does_not_lose_its_first_row(save):
    with pytest.raises(InputError, match="'2024-03-13 00:00:00', is data"):
        read(save(long_text([row[1:] for row in minutes(1, "2024-03-13", STEPS)]).partition("\n")[2]))


@pytest.mark.parametrize(
    ("prefix", "people", "keys"),
    [
        ("Subj_", 29, ""),
        ("Subj_", 24, ""),
        ("V", 48, ""),
        ("P", 30, "minute"),
        ("P", 3, "timestamp"),
        ("", 30, "timestamp"),
        ("A", 24, "timestamp"),
        ("A", 40, "minute"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"epoch_seconds": 60}])
def test_a_column_for_each_subject(prefix, people, keys, options):
    table = pd.DataFrame(np.ones((1440, people), int), columns=[f"{prefix}{number + 1}" for number in range(people)])
    if keys:
        table.insert(
            0, keys, range(1440) if keys == "minute" else pd.date_range("2024-03-13", periods=1440, freq="min")
        )
    with pytest.raises(InputError, match="a column for each subject"):
        read(table, **options)


def test_an_array_takes_no_option_about_rows(tmp_path):
    np.save(path := tmp_path / "cohort.npy", np.ones((2, 2, 5), int))
    with pytest.warns(BezimeWarning, match="assumed to be steps"):
        read(path)
    with pytest.raises(InputError, match="Leave out cumulative="):
        read(path, cumulative=True)
