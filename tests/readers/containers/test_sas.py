"""SAS transport files."""

import io

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bezime import BezimeWarning, InputError, read, read_subjects
from bezime.readers.containers import sas
from bezime.readers.files import File
from bezime.readers.options import Options
from bezime.readers.registry import start_reading
from tests.readers.writing import sas_transport, written_by


@pytest.mark.parametrize("width", [3, 5, 8])
def test_numbers_agree_with_pandas(width, save):
    content = sas_transport(pd.DataFrame({"x": [1, -1, 0.1, 32_767, -2.5e-9, 7e20, np.nan, 0] * 10}), width)
    [chunk] = sas.read_numbers_in_chunks(File(save(content), start_reading(Options())))
    np.testing.assert_allclose(chunk["x"], pd.read_sas(io.BytesIO(content), format="xport")["x"], 1e-15, 1e-70)


@pytest.mark.parametrize("version", [5, 8])
def test_formats_make_dates_and_times(version, save):
    columns = {
        "YYMMDD10.": (23_448, pd.Timestamp("2024-03-13")),
        "DATE9.": (-1, pd.Timestamp("1959-12-31")),
        "DATETIME20.": (23_448 * 86_400 + 90, pd.Timestamp("2024-03-13 00:01:30")),
        "DTDATE9.": (86_400, pd.Timestamp("1960-01-02")),
        "E8601DZ.": (3600, pd.Timestamp("1960-01-01 01:00", tz="UTC")),
        "TOD8.": (23_448 * 86_400, pd.Timestamp("2024-03-13")),
        "TIME8.": (28_800, pd.Timedelta(hours=8)),
        "BEST12.": (23_448, 23_448),
    }
    frame = pd.DataFrame(
        {"id": [1, 2]} | {f"x{at}": [number, np.nan] for at, (number, _) in enumerate(columns.values())}
    )
    formats = dict(zip(frame.columns[1:], columns, strict=True))
    table = read_subjects(
        save(written_by(pyreadstat.write_xport, frame, file_format_version=version, variable_format=formats))
    )
    assert table.iloc[0, 1:].tolist() == [meant for _, meant in columns.values()]
    assert table.iloc[1, 1:].isna().all()


def test_numbers_beyond_any_calendar_stay_numbers(save):
    content = written_by(
        pyreadstat.write_xport, pd.DataFrame({"id": [1], "seen": [1e30]}), variable_format={"seen": "DATE9."}
    )
    with pytest.warns(BezimeWarning, match="'seen' has the format DATE, but stays numbers"):
        assert read_subjects(save(content))["seen"].tolist() == [1e30]


def test_version_8_has_long_names_and_labels(save):
    frame = pd.DataFrame({"participant_id": [1, 2], "body_mass_index": [27.5, 31.0]})
    content = written_by(pyreadstat.write_xport, frame, column_labels=["Who " * 30, "Mass " * 30])
    assert read_subjects(save(content)).to_dict("list") == {"id": [1, 2], "body_mass_index": [27.5, 31]}


def test_special_missing_values_are_named(save):
    content = sas_transport(pd.DataFrame({"id": [1, 2, 3], "bmi": [np.nan, np.nan, 27]}))
    with pytest.warns(BezimeWarning, match=r"taken as missing: 'bmi' \(\.R\)"):
        table = read_subjects(save(content.replace(b"." + bytes(7), b"R" + bytes(7), 1)))
    np.testing.assert_array_equal(table["bmi"], [np.nan, np.nan, 27])


@pytest.mark.parametrize("version", [5, 8])
def test_several_data_sets_are_refused(version, save):
    content = written_by(pyreadstat.write_xport, pd.DataFrame({"id": [1]}), file_format_version=version)
    with pytest.raises(InputError, match="several SAS data sets"):
        read(save(content + content[240:]))
