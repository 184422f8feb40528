"""Parquet files."""

import io

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read, read_subjects
from tests.readers.pieces import in_pieces, outcome
from tests.readers.writing import encode, long_frame, minutes


def test_parquet_cannot_expand_without_bound(save):
    table = pd.DataFrame({"id": np.ones(100_000, int), "time": pd.Timestamp("2024-03-13"), "steps": 0})
    with pytest.raises(InputError, match="with 100,000 rows, would take"):
        read(save(encode(table, "parquet")), max_gigabytes=0.001)


def int96(frame):
    frame.to_parquet(stream := io.BytesIO(), use_deprecated_int96_timestamps=True, store_schema=False)
    return stream.getvalue()


def test_int96_stamps_are_in_utc(save):
    frame = long_frame(minutes(1, "2024-03-13 13:00", range(9)))
    path = save(int96(frame))
    moved = read(path, time_zone="America/New_York")
    assert (moved.describe()["first"], moved.notices) == ("2024-03-13T09:00:00", ())
    whole = outcome(path, time_zone="America/New_York")
    with in_pieces(2):
        assert outcome(path, time_zone="America/New_York") == whole
    unmoved = read(path)
    assert unmoved.describe()["first"] == "2024-03-13T13:00:00"
    assert "taken as the local clock" in unmoved.notices[0]
    assert read_subjects(save(int96(frame[:1])))["timestamp"].tolist() == [pd.Timestamp("2024-03-13 13:00")]


def test_local_times_in_int96_stay_as_they_are(save):
    hour = minutes(1, "2024-11-03 01:00", [1] * 60)
    frame = long_frame(hour + minutes(1, "2024-11-03 01:00", [2] * 61))
    assert read(save(int96(frame))).describe() == read(frame).describe()
    assert read(save(int96(long_frame(hour).assign(utc_offset="-05:00")))).describe()["first"] == "2024-11-03T01:00:00"


def test_another_column_in_int96_says_nothing_of_the_times(save):
    frame = long_frame(minutes(1, "2024-03-13 13:00", [1, 2]))
    assert read(save(int96(frame.assign(uploaded=frame["timestamp"]).astype({"timestamp": str})))).notices == ()


@pytest.mark.parametrize("wide", [False, True])
def test_rows_can_be_chosen(wide, save):
    frame = long_frame(minutes(1, "2024-03-13", [1, 2]))
    if wide:
        frame = pd.DataFrame({"id": [1], "day": [1], "00:00": [1], "00:01": [2]})
    both = pd.concat([frame.replace({2: 9}).assign(source="phone"), frame.assign(source="watch")], ignore_index=True)
    assert read(save(encode(both, "parquet")), where={"source": "watch"}).counts.values.tolist() == [[[1, 2]]]
