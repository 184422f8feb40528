"""SPSS files and SAS data sets."""

import os
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bezime import BezimeWarning, InputError, read, read_subjects
from tests.readers.writing import encode, long_frame, minutes, sas_data_set, written_by

DEVICES = Path(os.environ.get("BEZIME_SHARED", "../shared")) / "data" / "devices"
STEPS = long_frame(minutes(1, "2024-03-13", range(200)))


@pytest.mark.parametrize("name", ["sample.sav", "sample.sas7bdat"])
def test_real_files_agree_with_pyreadstat(name):
    if not (path := DEVICES / name).exists():
        pytest.skip(f"{path} is not here. BEZIME_SHARED names its folder.")
    theirs, _ = pyreadstat.read_sav(path, apply_value_formats=True) if "sav" in name else pyreadstat.read_sas7bdat(path)
    ours = read_subjects(path, id_column=theirs.columns[0])
    assert ours.shape == theirs.shape
    for (_, own), (_, other) in zip(ours.items(), theirs.items(), strict=True):
        if own.dtype.kind in "mM":
            other = other.dropna().astype(str).map(pd.Timedelta if own.dtype.kind == "m" else pd.Timestamp)
        assert own.dropna().tolist() == other.dropna().tolist()


def test_a_sas_data_set(save):
    activity = read(save(sas_data_set(range(24))))
    assert (activity.describe()["first"], activity.describe()["total"]) == ("2024-03-13T08:00:00", 276)
    assert "taken as missing: 'pulse' (.R)" in activity.notices[0]


@pytest.mark.parametrize("ending", ["zsav", "sas7bdat"])
def test_a_file_without_ids_is_named_for_its_subject(ending, save):
    assert read(save(encode(STEPS.drop(columns="id"), "zsav"), f"P1.{ending}")).ids.tolist() == ["P1"]


def test_values_declared_missing(save):
    frame = pd.DataFrame({"id": [1, 2, 3], "age": [40, 99, -1], "sex": [1, 9, 2], "town": ["Ayr", "?", "Ely"]})
    content = written_by(
        pyreadstat.write_sav,
        frame,
        missing_ranges={"age": [{"lo": -9, "hi": -1}, 99], "sex": [9], "town": ["?"], "id": [0]},
        variable_value_labels={"age": {99: "Refused"}, "sex": {1: "M", 2: "F"}},
    )
    with pytest.warns(BezimeWarning) as caught:
        table = read_subjects(save(content))
    [notice] = (str(warning.message) for warning in caught)
    assert "missing: 'age' (-1 and 99 = 'Refused'), 'sex' (9) and 'town' ('?')." in notice
    np.testing.assert_array_equal(table["age"], [40, np.nan, np.nan])
    assert table[["sex", "town"]].dropna().to_numpy().tolist() == [["M", "Ayr"], ["F", "Ely"]]


def with_rows(content, rows):
    """An SPSS file whose header lists this number of rows."""
    return content[:80] + struct.pack("<i", rows) + content[84:]


def test_the_listed_size_is_checked_first(save):
    with pytest.raises(InputError, match="lists 100,000,000 rows"):
        read(save(with_rows(encode(STEPS, "spss"), 10**8)))
    with pytest.raises(InputError, match=r"with 50,000 rows, would take.*--max-gigabytes"):
        read(save(encode(pd.DataFrame({"id": np.ones(50_000)}), "zsav")), max_gigabytes=1e-4)
    with pytest.raises(InputError, match=r"would take.*--max-gigabytes"):
        read(save(sas_data_set()), max_gigabytes=1e-6)


def test_the_number_of_rows_need_not_be_listed(save):
    assert read(save(with_rows(encode(STEPS, "spss"), -1))).describe() == read(STEPS).describe()


def test_text_in_another_encoding_than_the_file_says(save):
    path = save(encode(pd.DataFrame({"id": [1], "town": ["K?ln"]}), "spss").replace(b"K?ln", b"K\xf6ln"))
    with pytest.raises(InputError, match="--encoding"):
        read_subjects(path)
    assert read_subjects(path, encoding="cp1252")["town"].tolist() == ["Köln"]
