"""Stata's and SPSS's value labels."""

import io
import warnings

import pandas as pd
import pyreadstat
import pytest

from bezime import read, read_subjects
from tests.readers.writing import long_frame, minutes, written_by


@pytest.fixture(params=["stata", "spss"])
def labelled(request, save):
    def write(frame, **labels):
        if request.param == "spss":
            return save(written_by(pyreadstat.write_sav, frame, variable_value_labels=labels))
        frame.to_stata(stream := io.BytesIO(), write_index=False, value_labels=labels)
        return save(stream.getvalue())

    return write


def subjects_and_notices(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read_subjects(path), [str(warning.message) for warning in caught]


def test_a_number_with_some_labels_stays_a_number(labelled):
    frame = pd.DataFrame({"id": [1, 2, 3], "age": [40, 80, 99], "bmi": [20.5, 30, 25], "activity": [2, 1, 2]})
    path = labelled(
        frame, age={80: "80 or more", 99: "Refused"}, bmi={99: "Refused"}, activity={1: "low", 2: "high", 3: "unused"}
    )
    table, [notice] = subjects_and_notices(path)
    assert "'age' (80 = '80 or more' and 99 = 'Refused')" in notice
    assert table[["age", "bmi"]].sum().tolist() == [219, 75.5]
    assert table["activity"].tolist() == ["high", "low", "high"]
    assert table["activity"].cat.categories.tolist() == ["low", "high"]


def test_ids_are_their_labels_only_if_all_have_one(labelled):
    frame = pd.DataFrame({"id": [1, 2], "bmi": [20, 30]})
    assert read_subjects(labelled(frame, id={1: "A7", 2: "B3"}))["id"].tolist() == ["A7", "B3"]
    assert read_subjects(labelled(frame, id={2: "pilot"}))["id"].tolist() == [1, 2]


def test_codes_with_one_label_are_not_merged(labelled):
    table, [notice] = subjects_and_notices(labelled(pd.DataFrame({"id": [1, 2], "arm": [1, 2]}), arm={1: "x", 2: "x"}))
    assert (table["arm"].tolist(), "not unique" in notice) == ([1, 2], True)


def test_activity_stays_numbers_though_all_its_values_have_labels(labelled):
    assert read(labelled(long_frame(minutes(1, "2024-03-13", [0, 0])), steps={0: "none"})).describe()["zeros"] == 2
    wide = pd.DataFrame({"id": [1, 2], "day": 1} | {f"m{minute}": [0, minute] for minute in range(10)})
    activity = read(labelled(wide, **{name: {0: "none"} for name in wide.columns[2:]}))
    assert activity.describe()["total"] == 45
    assert "'m4' and 5 more (0 = 'none')" in activity.notices[0]


def test_labels_that_are_the_numbers_themselves(labelled):
    path = labelled(long_frame(minutes(1, "2024-03-13", [1, 2])), steps={1: "0", 2: "35"})
    assert read(path).counts.values.tolist() == [[[0, 35]]]
