"""Text files as people save them."""

import re

import numpy as np
import pytest

from bezime import InputError, read
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import long_text, minutes

VALUES = [3, 0, 1500, 7, 0, 12]
CLEAN = long_text(minutes("Zoë", "2024-03-13 08:00", VALUES))
HEADER, BODY = CLEAN.split("\n", 1)
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "accent apart from its letter": CLEAN.replace("ë", "e\u0308", 2),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " , "),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "quotes after spaces": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace(",", ", "),
    "empty rows": f"\n\n{HEADER}\n,,\n   \n{BODY},,\n\n",
    "empty columns": re.sub(r".+", r",\g<0>,", CLEAN),
    "separator after rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "separator after header only": f"{HEADER},\n{BODY}",
    "separator after all rows but the last": CLEAN.replace("\n", ",\n", 6),
    "separator after one row": CLEAN.replace("1500", "1500,"),
    "separators after some rows, in quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).replace('0"\n', '0",,\n'),
    "names": "Participant ID,Time_Stamp,STEP COUNT (n)\n" + BODY,
    "unknown name for time": "id,when,steps\n" + BODY,
    "code fence": f"```csv\n{CLEAN}```\n",
    "thousands": CLEAN.replace("1500", '"1,500"'),
    "exponent": CLEAN.replace("1500", "1.5E+03"),
    "full-width digits": CLEAN.replace("1500", "１５００"),
}
NOTICED = {
    "Windows-1252, which gives 'Zoë'": CLEAN.encode("cp1252"),
    "Skipped 3 lines above": "Steps study, wave 2\nSubject,Zoë\nDate,2024-03-20\n\n" + CLEAN,
    "Skipped 1 line above": "Who,When,What\n" + CLEAN,
    "summary": CLEAN + "Total,,1522\n",
    "repeat the header": CLEAN + HEADER + "\n",
    "no line end": CLEAN.rstrip(),
}
REFUSED = {
    r"line 4, column 'steps': 'about 1500' is not a number": CLEAN.replace("1500", "about 1500"),
    r"line 7, column 'steps'.*infinite": f"title\n\n{HEADER}\n,,\n" + BODY.replace("1500", "inf"),
    r"line 7: 'Zoë,2024-03-13 08' has 2 fields": CLEAN[:-10],
    r"line 4: .* has 4 fields": CLEAN.replace("1500", "1,500"),
    r"line 6, column 'steps': 'few' is not": CLEAN.replace("\n", ",\n", 3).replace("04:00,0", "04:00,few"),
    r"line 4: '.*,1,500,' has 5 fields": re.sub(r".+", r"\g<0>,", CLEAN)
    .replace("steps,", "steps,note")
    .replace("1500", "1,500"),
    r"line 4: 'Zoë,1500,' has 3 fields": CLEAN.replace("\n", ",\n").replace("2024-03-13 08:02:00,", ""),
    r"line 2, column 'id': the id is empty": CLEAN.replace("Zoë", "", 1),
    r"line 4, column 'timestamp': the cell is empty": CLEAN.replace("2024-03-13 08:02:00", ""),
    r"line 4, column 'timestamp': '08:72:00' is not a time": CLEAN.replace("08:02", "08:72"),
    r"line 4, column 'timestamp': '2024-02-30' is not a date": CLEAN.replace("03-13 08:02", "02-30 08:02"),
    r"line 4.*year 2204": CLEAN.replace("2024-03-13 08:02", "2204-03-13 08:02"),
    r"line 2: a quotation mark": re.sub(r".+", r"\g<0>,note", CLEAN).replace("3,note", '3,"note'),
    r"'1.500' could have a decimal mark.*--decimal": CLEAN.replace(",", ";").replace("1500", "1.500"),
    r"'0.5' is not a number if the decimal mark is ','": CLEAN.replace(",", ";")
    .replace(";0\n", ";1,5\n")
    .replace(";7", ";0.5"),
    r"line 4.*is not a time of day": CLEAN.replace("08:02:00", "08:02" + " " * 5000 + "?"),
    "line 4: a character is not UTF-8": CLEAN.encode().replace(b"1500", b"1500\xa0"),
    "no rows of data": HEADER + "\n",
    "is empty": "",
    "nothing but blank lines": "\n \n",
    "no column of values": "id,timestamp\n1,2024-03-13 08:00\n",
    "no column of times.*--time-column": "id,bmi\n1,27\n",
    "every value is missing": re.sub(r"\d+\n", "NA\n", CLEAN),
    "web page": "<!DOCTYPE html><html>Not found</html>",
    "damaged or incomplete Excel file": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500),
}


def check(activity):
    assert activity.ids.tolist() == ["Zoë"]
    assert activity.counts.values.ravel().tolist() == VALUES
    assert activity.describe()["first"] == "2024-03-13T08:00:00"


@pytest.mark.parametrize("kind", SAME)
def test_gives_the_clean_result(kind, save):
    activity = read(save(SAME[kind]))
    check(activity)
    assert activity.notices == ()


@pytest.mark.parametrize("words", NOTICED)
def test_gives_the_clean_result_with_a_notice(words, save):
    activity = read(save(NOTICED[words]))
    check(activity)
    (notice,) = activity.notices
    assert words in notice


@pytest.mark.parametrize("message", REFUSED)
def test_is_refused_with_file_and_place(message, save):
    with pytest.raises(InputError, match=r"activity\.csv.*" + message):
        read(save(REFUSED[message]))


@pytest.mark.parametrize("word", ["", "NA", ".", "-", " n/a ", "NaN", "#N/A", "#DIV/0!"])
def test_words_for_missing(word, save):
    counts = read(save(CLEAN.replace("1500", word))).counts.values.ravel()
    np.testing.assert_array_equal(counts, [3, 0, np.nan, 7, 0, 12])


def test_options_settle_what_is_ambiguous(save):
    path = save(CLEAN.replace(",", ";").replace("1500", "1.500"))
    assert read(path, decimal=",").describe()["total"] == 1522
    assert read(path, decimal=".").describe()["total"] == 23.5
    path = save(CLEAN.replace("Zoë", "Łucja").encode("cp1250"))
    assert read(path, encoding="cp1250").ids.tolist() == ["Łucja"]
    with pytest.raises(InputError, match="not utf-8 text at byte 20"):
        read(path, encoding="utf-8")


def test_choice_of_measure(save):
    rows = [(*row, 10, 100) for row in minutes(1, "2024-03-13", [1, 1])]

    def chosen(names, **options):
        activity = read(save(long_text(rows, f"id,time,{names}")), **options)
        return activity.measure, activity.describe()["total"]

    assert chosen("axis1,Steps,kcal") == ("steps", 20)
    assert chosen("axis2,Axis1,axis3") == ("counts", 20)
    assert chosen("axis1,steps,kcal", value="KCAL") == ("kcal", 200)
    with pytest.raises(InputError, match=r"'hr' \(1\), 'mets' \(10\) and 'kcal' \(100\)\. None looks like activity"):
        chosen("hr,mets,kcal")
    with pytest.raises(InputError, match="Did you mean 'kcal'"):
        chosen("hr,mets,kcal", value="kcals")


def test_ids_keep_their_zeros_and_lose_their_points(save):
    rows = [
        row
        for day, name in enumerate(["007", "144", "144.0", '"144"', "7"], 1)
        for row in minutes(name, f"2024-03-0{day}", [1, 2])
    ]
    assert read(save(long_text(rows))).ids.tolist() == ["007", "144", "7"]


def test_negative_values_can_be_kept(save):
    assert read(save(CLEAN.replace("1500", "-2")), keep_negative=True).describe()["total"] == 20


@pytest.mark.parametrize(
    "options",
    [{"date_order": "dym"}, {"decimal": ";"}, {"encoding": "klingon"}, {"epoch_seconds": 7}, {"max_gigabytes": 0}],
)
def test_bad_options(options, save):
    with pytest.raises(InputError, match=next(iter(options))):
        read(save(CLEAN), **options)


@pytest.mark.parametrize("cell", ["0x15", "0X15", "-0x15", "0x1p3"])
@pytest.mark.parametrize("rows_above", [0, 300])
def test_hexadecimal_is_not_a_number(cell, rows_above, save):
    with pytest.raises(InputError, match=f"line {rows_above + 2}, column 'steps': '{cell}' is not a number"):
        read(save(long_text(minutes(1, "2024-03-13", [0] * rows_above + [cell, 1]))))


@pytest.mark.parametrize("share", [0.02, 0.5, 0.98])
def test_rows_with_and_without_a_last_separator_whole_and_in_pieces(share, save):
    rng = np.random.default_rng(1)
    text = long_text(minutes(1, "2024-03-13", rng.integers(0, 99, 400)))
    clean = outcome(save(text))
    mixed = "".join(line + "," * (rng.random() < share) + "\n" for line in text.splitlines())
    assert outcome(save(mixed)) == clean
    with in_pieces(30):
        assert outcome(save(mixed)) == clean
        assert "line 302, column 'timestamp'" in outcome(save(mixed.replace("05:00:00", "05:70:00")))
