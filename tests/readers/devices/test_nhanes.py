"""NHANES's PAXRAW files."""

import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.readers.containers import sas
from bezime.readers.devices import nhanes
from bezime.readers.files import File
from bezime.readers.options import Options
from bezime.readers.registry import start_reading
from tests.readers.devices import paxraw, zipped
from tests.readers.writing import encode, sas_transport

STEPS = np.random.default_rng(0).poisson(0.8, (3, 2, 1440)).astype(float)
STEPS[0, 0, 5] = np.nan
STEPS[2, 1, 100:] = np.nan
FRAME = paxraw({31128: STEPS[0].ravel(), 31129: STEPS[1].ravel(), 31131: STEPS[2].ravel()[:1540]})
SMALL = paxraw({1: [0, 1, 2], 2: [3, 0]})


@pytest.fixture(scope="module")
def transport():
    return sas_transport(FRAME, width=5)


@pytest.mark.parametrize("pack", [bytes, zipped, gzip.compress])
@pytest.mark.parametrize("piece", [10_007, sas.PIECE_BYTES])
def test_minutes_come_back_however_the_file_is_packed_and_cut(pack, piece, transport, save, monkeypatch):
    monkeypatch.setattr(sas, "PIECE_BYTES", piece)
    activity = read(save(pack(transport)))
    np.testing.assert_array_equal(activity.counts, STEPS)
    assert (activity.ids.tolist(), activity.measure, activity.notices) == ([31128, 31129, 31131], "steps", ())


def test_days_are_numbered_in_order_of_wear_and_keep_their_weekday(transport, save):
    parts = nhanes.PaxrawFile().read(File(save(transport), start_reading(Options())))
    saturday, sunday = (1, 5), (2, 6)
    assert [day for part in parts for day in zip(part.days, part.weekdays, strict=True)] == [saturday, sunday] * 3


def test_a_file_converted_with_pandas_reads_the_same(transport, save):
    frame = pd.read_sas(io.BytesIO(transport), format="xport")
    for source in (frame, save(encode(frame, "csv")), save(encode(frame, "parquet"), "paxraw.parquet")):
        np.testing.assert_array_equal(read(source).counts, STEPS)


def test_without_steps_the_counts_are_read(save):
    earlier, later = (
        save(sas_transport(SMALL.drop(columns="PAXSTEP")), "c.xpt"),
        save(sas_transport(SMALL.assign(SEQN=SMALL.SEQN + 2))),
    )
    activity = read(earlier)
    assert (activity.measure, activity.describe()["total"]) == ("counts", 60)
    assert "no steps" in activity.notices[0]
    with pytest.raises(InputError, match=r"holds counts and .* holds steps"):
        read([earlier, later])
    assert read([earlier, later], value="counts").describe()["total"] == 120


def test_quality_flags_bring_a_notice_and_remove_nobody(save):
    path = save(sas_transport(SMALL.assign(PAXSTAT=[1, 1, 1, 2, 2], PAXCAL=[9, 9, 9, 2, 2])))
    activity = read(path)
    assert activity.describe()["observed"] == 5
    assert "PAXSTAT marks 1 subject " in activity.notices[0]
    assert activity.notices[0].endswith(" Ids: 2.")
    assert "PAXCAL marks 2 subjects " in activity.notices[1]
    assert activity.notices[1].endswith(" Ids: 1 and 2.")
    assert read(path, value="PAXSTAT").counts.values[:, 0, 0].tolist() == [1, 2]


def test_a_counter_that_disagrees_with_the_clock_is_pointed_out(save):
    assert "PAXN disagrees" in read(save(sas_transport(SMALL.assign(PAXHOUR=1)))).notices[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"PAXHOUR": [0, 0, 24, 0, 0]}, "row 3, column 'PAXHOUR': 24 is not .* 0 to 23"),
        ({"PAXN": [1, 2, 3, 1, 1e9]}, "row 5, column 'PAXN'"),
        ({"SEQN": [1, np.nan, 1, 2, 2]}, "row 2, column 'SEQN'"),
        ({"SEQN": 1}, "two values for day 1 00:00"),
        ({"SEQN": "a"}, "not a column of numbers"),
    ],
)
def test_impossible_rows_are_refused(change, message, save):
    with pytest.raises(InputError, match=message):
        read(save(sas_transport(SMALL.assign(**change))))


def test_limits_hold(transport, save):
    with pytest.raises(InputError, match=r"has unpacked to.*--max-gigabytes"):
        read(save(zipped(transport)), max_gigabytes=2e-4)
    scattered = paxraw({subject: [1] for subject in range(100)}).assign(PAXHOUR=[0, 23] * 50, PAXN=[1, 1381] * 50)
    with pytest.raises(InputError, match=r"would take.*--max-gigabytes"):
        read(save(sas_transport(scattered)), max_gigabytes=1e-4)


def test_memory_follows_the_result_and_not_the_file(save, monkeypatch):
    monkeypatch.setattr(sas, "PIECE_BYTES", 2**16)
    one = sas_transport(paxraw({0x10000: np.arange(1440) % 7}))
    start = len(one) - 1440 * 72
    rows = np.tile(np.frombuffer(one[start:], np.uint8).reshape(1, 1440, 72), (200, 1, 1))
    # The third byte of SEQN counts sixteens.
    rows[:, :, 2] = np.arange(200)[:, None]
    path = save(zipped(one[:start] + rows.tobytes()))
    tracemalloc.start()
    try:
        shape, peak = read(path).shape, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert shape == (200, 1, 1440)
    assert peak < rows.nbytes / 6
