"""Actiware's exports."""

import gzip
import itertools

import numpy as np
import pytest

from bezime import InputError, read
from tests.readers.devices.research import LANGUAGES, actiware

START, VALUES = "2024-03-13 08:00", [5, 0, 17, 40]
ENGLISH = actiware(START, 30, VALUES)


@pytest.mark.parametrize(
    ("language", "sections"),
    [*itertools.product(["english", "german", "italian", "dutch"], [True, False]), ("french", True)],
)
def test_off_the_wrist_and_excluded_are_missing_with_a_notice(language, sections, save):
    activity = read(save(actiware(START, 30, VALUES, language, off_wrist=[0], excluded=[2], sections=sections)))
    np.testing.assert_array_equal(activity.counts.values.ravel(), [np.nan, 0, np.nan, 40])
    assert any("off the wrist or excluded" in notice for notice in activity.notices)


def test_an_ordinary_export_brings_no_notice(save):
    assert read(save(ENGLISH)).notices == ()


def test_an_unknown_language_is_read_by_place_and_says_so(save):
    activity = read(save(actiware(START, 30, [5, np.nan, 17, 40], "unknown", off_wrist=[2])))
    np.testing.assert_array_equal(activity.counts.values.ravel(), [5, np.nan, np.nan, 40])
    assert "counts were taken from '活動量'" in activity.notices[0]
    assert "'非数値' were taken as missing" in activity.notices[1]


def test_other_columns_can_be_chosen(save):
    german = save(actiware(START, 30, VALUES, "german", off_wrist=[0]))
    assert read(german, value="counts").describe()["total"] == 57
    light = read(german, value="Weißes Licht")
    assert (light.measure, light.describe()["observed"]) == ("Weißes Licht", 4)


@pytest.mark.parametrize("start", ["2024-03-04", "2024-03-10"], ids=["by the length", "by the end date"])
@pytest.mark.parametrize("day_first", [True, False])
def test_the_header_tells_the_order_of_a_single_day(start, day_first, save, monkeypatch):
    monkeypatch.setitem(LANGUAGES, "english", (*LANGUAGES["english"][:3], "%d/%m/%Y" if day_first else "%m/%d/%Y"))
    assert read(save(actiware(start, 30, VALUES))).describe()["first"][:10] == start


def test_without_a_header_only_english_dates_are_in_doubt(save):
    french = actiware("2024-03-04", 30, VALUES, "french", sections=False)
    assert read(save(french)).describe()["first"][:10] == "2024-03-04"
    with pytest.raises(InputError, match="--date-order"):
        read(save(actiware("2024-03-04", 30, VALUES, sections=False)))


def test_epochs_below_thousands_of_lines(save):
    assert read(save(actiware(START, 30, VALUES, statistics=3000))).describe()["total"] == 62


def test_a_first_row_with_a_garbled_number_is_kept(save):
    garbled = ENGLISH.replace('"1","03/13/2024","08:00:00","0"', '"l","03/13/2024","08:00:00","0"')
    assert garbled != ENGLISH
    assert read(save(garbled)).describe()["total"] == sum(VALUES)


def test_a_table_with_steps_is_not_taken_for_actiware(save):
    rows = "Line,Date,Time,Activity,Steps\n1,2024-03-13,08:00,walk,7\n2,2024-03-13,08:01,sit,0\n"
    assert read(save(rows)).describe()["total"] == 7


REFUSALS = {
    "no table of epochs": ENGLISH[: ENGLISH.index("Markers")],
    "no column of activity counts.*'Marker'": ENGLISH[: ENGLISH.index('\r\n"' + "-" * 20 + " Epochs")],
    "no column of activity counts.*--value": actiware(START, 30, [0, 1, 0], "unknown"),
    "line 36, column 'Time': the cell is empty": ENGLISH.replace('Status",\r\n', 'Status",\r\n,,,,counts,lux,,\r\n'),
    "several exports": ENGLISH + ENGLISH,
    r"line 39, column 'Activity': 'many' is not a number": ENGLISH.replace('"17"', '"many"'),
    r"line 40: .* has 3 fields": ENGLISH[:-32],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, save):
    with pytest.raises(InputError, match=rf"activity\.csv.*{message}"):
        read(save(REFUSALS[message]))


def test_a_real_export_is_read_the_same_by_place(real_data, save):
    path = real_data / "devices" / "actiware_french.csv.gz"
    text = gzip.decompress(path.read_bytes()).decode()
    for word, other in {"Activité": "Actividad", "Heure": "Hora", "Statut": "Estado", "NAN": "NeuN"}.items():
        text = text.replace(word, other)
    assert read(save(text)).describe() == read(path).describe()
