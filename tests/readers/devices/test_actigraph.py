"""ActiLife's CSV and .agd, and Actiwatch's .AWD."""

import gzip

import numpy as np
import pytest

from bezime import InputError, read
from tests.readers.devices import actilife, agd, awd

ROWS = ["100,7,8,1", "0,0,0,0", "300,7,8,3"]
STAMPS = ["3/13/2024,23:58:00", "3/13/2024,23:59:00", "3/14/2024,00:00:00"]
STAMPED = [f"{stamp},{row}" for stamp, row in zip(STAMPS, ROWS, strict=True)]
FIGURES = {"subjects": 1, "days": 2, "epoch_seconds": 60, "observed": 3, "zeros": 1, "first": "2024-03-13T23:58:00"}
TEXTS = {
    "bare": actilife(ROWS),
    "named": actilife(["Axis1,Axis2,Axis3,Steps", *ROWS]),
    "stamped": actilife(STAMPED),
    "named and stamped": actilife(["Date, Time, Axis1,Axis2,Axis3,Steps", *STAMPED]),
    "times called epochs": actilife(["Date,Epoch,Axis1,Axis2,Axis3,Steps", *STAMPED]),
    "with a note in the margin": actilife(["Axis1,Axis2,Axis3,Steps", *ROWS]).replace("00:01:00", "00:01:00,checked"),
    "awd": awd(["100 , 0,00", "0 , 12,50 M", "300"]),
}
SAVINGS = {
    "as exported": str.encode,
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "upper case": str.upper,
    "old Mac": lambda text: text.replace("\r\n", "\r"),
    "semicolons, padded": lambda text: text.replace(",", ";").replace("\r\n", ";;\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "dashes as formulas": lambda text: text.replace("-" * 50, "#NAME?"),
    "ISO dates": lambda text: text.replace("3/13/2024", "2024-03-13").replace("3/14/2024", "2024-03-14"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", TEXTS)
def test_text_however_it_is_saved(kind, saving, save):
    path = save(SAVINGS[saving](TEXTS[kind]))
    activity = read(path, value="counts")
    assert (activity.describe(), activity.notices) == (FIGURES | {"total": 400}, ())
    assert read(path).describe()["total"] == (400 if kind == "awd" else 4)


@pytest.mark.parametrize(
    ("mode", "row", "measure", "value"),
    [
        (0, "9", "counts", 9),
        (1, "9,2", "steps", 2),
        (2, "9,70", "counts", 9),
        (5, "9,8,2", "steps", 2),
        (12, "9,8,7,14", "counts", 9),
        (15, "9,8,7,2,70", "steps", 2),
        (45, "9,8,7,2,1", "steps", 2),
        (60, "9,8,7,250,0,60,0,0", "counts", 9),
        (61, "9,8,7,2,250,0,60,0,0,13.9", "steps", 2),
    ],
)
def test_the_mode_says_which_column_is_which(mode, row, measure, value, save):
    activity = read(save(actilife([row], mode=mode)))
    assert (activity.measure, activity.counts.item()) == (measure, value)


@pytest.mark.parametrize(
    ("declared", "start", "download", "first", "notices"),
    [
        ("M/d/yyyy", "3/4/2024", "5/6/2024", "2024-03-04", 0),
        ("dd/MM/yyyy", "03/04/2024", "05/06/2024", "2024-04-03", 0),
        ("dd.MM.yyyy", "03.04.2024", "10.04.2024", "2024-04-03", 0),
        ("yy-MM-dd", "24-04-03", "24-04-10", "2024-04-03", 0),
        ("dd/MM/yyyy", "09-12-2017", "09-19-2017", "2017-09-12", 0),
        ("dd/MM/yyyy", "09/12/2017", "09/19/2017", "2017-09-12", 1),
        ("dd/MM/yyyy", "09/12/2017", "10/01/2017", "2017-09-12", 1),
    ],
)
def test_the_order_of_the_start_date(declared, start, download, first, notices, save):
    activity = read(save(actilife(ROWS, start, download, declared)))
    assert (activity.describe()["first"][:10], len(activity.notices)) == (first, notices)


def test_a_declared_format_that_the_dates_do_not_follow_settles_nothing(save, tmp_path):
    path = save(actilife(ROWS, "09-05-2017", "09-12-2017", "dd/MM/yyyy"), "1.csv")
    with pytest.raises(InputError, match=r"1\.csv, line 4: '09-05-2017' could have the day"):
        read(path)
    assert read(path, date_order="dmy").describe()["first"][:10] == "2017-05-09"
    save(actilife(ROWS, "09-15-2017", "09-22-2017", "dd/MM/yyyy"), "2.csv")
    assert read(tmp_path).describe()["first"][:10] == "2017-09-05"


def test_stamps_in_the_rows_outrank_the_header_and_are_local(save):
    rows = ["TimeStamp,axis1", "2024-06-01T08:00:00Z,1", "2024-06-01T08:01:00Z,2"]
    activity = read(save(actilife(rows)), time_zone="Asia/Tokyo")
    assert activity.describe()["first"] == "2024-06-01T08:00:00"
    assert "was not used" in activity.notices[0]
    rows = ["Date,Time,Axis1", "03/04/2024,08:00:00,1", "03/04/2024,08:01:00,2"]
    assert read(save(actilife(rows, declared="dd/MM/yyyy"))).describe()["first"][:10] == "2024-04-03"


@pytest.mark.parametrize("write", [awd, lambda rows: actilife(rows, mode=0)])
def test_a_missing_value_keeps_its_place_and_an_empty_line_is_pointed_out(write, save):
    np.testing.assert_array_equal(read(save(write(["1", "NA", "3"]))).counts.values[0, :, 0], [np.nan, 3])
    assert "Skipped 1 empty line" in read(save(write(["1", "", "3"]))).notices[0]


def test_a_folder_of_mixed_devices_takes_ids_from_the_names(save, tmp_path):
    save(actilife(ROWS), "10160secDataTable.csv")
    save(agd([1, 0, 3]), "20 (2024-03-20)60sec.agd")
    save(gzip.compress(agd([1, 0, 3])), "3.agd.gz")
    save(awd([40, 60, 0, 0, 100, 200], code="2"), "4.AWD")
    activity = read(tmp_path, value="counts")
    assert activity.ids.tolist() == [3, 4, 20, 101]
    assert activity.counts.values[:, 0, -2].tolist() == [100] * 4
    assert activity.counts.values[:, 1, 0].tolist() == [300] * 4


@pytest.mark.parametrize(
    ("code", "seconds"), [("81", 2), ("C1", 5), ("c2", 10), ("1", 15), ("2", 30), ("04", 60), ("8", 120), ("20", 300)]
)
def test_actiwatch_epoch_codes(code, seconds, save):
    assert read(save(awd([1, 2], code=code))).epoch_seconds == seconds


def test_the_option_gives_an_epoch_only_where_the_header_does_not(save):
    assert read(save(awd([1, 2], code="7")), epoch_seconds=20).epoch_seconds == 20
    activity = read(save(awd([1, 2])), epoch_seconds=20)
    assert activity.epoch_seconds == 60
    assert "was not used" in activity.notices[0]


REFUSALS = {
    "line 5: '00:00:00' marks raw acceleration": actilife(["0.1,0.2,-1"], epoch="00:00:00"),
    "line 5: '00:00:07' does not divide": actilife(ROWS, epoch="00:00:07"),
    "line 9: mode 1 stands for axis1 and steps, but the rows have 4": actilife(ROWS, mode=1),
    "line 9: '64' is not a mode": actilife(ROWS, mode=64),
    "line 4: '3/13/2204' has a year outside": actilife(ROWS, start="3/13/2204"),
    "has no 'Start Time'": actilife(ROWS).replace("Start Time", "Sta"),
    "a line of dashes": actilife(ROWS)[:300],
    "line 11: 'Wave 2' is neither": actilife(["Wave 2,,,", *ROWS]),
    "line 12, column 'axis1': 'swimming' is not a number": actilife([ROWS[0], "swimming,,,", ROWS[1]]),
    "no rows of data": actilife([]),
    "line 14: '5,6' has 2 fields": actilife([*ROWS, "5,6"]),
    "line 12, column 'steps': '0x15' is not a number": actilife([ROWS[0], "1,1,1,0x15"]),
    "line 4: '7' is not one of": awd([1], code="7"),
    "line 2: '13-Mar-1024' has a year outside": awd([1], date="13-Mar-1024"),
    "line 2: '03/04/2024' could have the day": awd([1], date="03/04/2024"),
    "line 7: '1' stands where": awd([1, 2]).replace("35\r\n", ""),
    "line 9: '2 , 0,003 , 0,00' is not an epoch's counts": awd([1, "2 , 0,003 , 0,00"]),
    "no counts below": awd([]),
    "epoch 1, column 'timestamp': the year 2204": agd([1, 2], start="2204-03-13"),
    "has no epochs": agd([]),
    "not an .agd file": agd([1], then="DROP TABLE data; CREATE VIEW data AS SELECT 1 AS dataTimestamp, 2 AS steps"),
    "damaged or incomplete .agd": agd([1, 2], then="UPDATE data SET steps = 'many'"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, save):
    with pytest.raises(InputError, match=rf"activity\.csv.*{message}"):
        read(save(REFUSALS[message]))


def test_a_database_is_read_without_being_touched(save, tmp_path):
    content = bytearray(agd([1, 0, 3]))
    content[18:20] = b"\2\2"
    path = save(bytes(content), "what? #1.agd")
    assert read(path).describe() == FIGURES | {"total": 4}
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], content)
    save(b"changes", "what? #1.agd-wal")
    with pytest.raises(InputError, match="unfinished changes"):
        read(path)


def test_a_database_that_has_lost_epochs_says_so(save):
    activity = read(save(agd([1, 0, 3, 4], then="DELETE FROM data WHERE steps = 4")))
    assert "list 4 epochs, and the file holds 3" in activity.notices[0]


@pytest.mark.parametrize("content", [agd([1] * 3), actilife(ROWS), awd([1] * 3)], ids=["agd", "actilife", "awd"])
def test_the_limit_holds(content, save):
    with pytest.raises(InputError, match="--max-gigabytes"):
        read(save(content), max_gigabytes=1e-6)
