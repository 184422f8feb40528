"""Random activity, written in each layout and container, reads back as it was."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bezime import read
from bezime.data.activity import screened_days_of
from tests.readers.writing import encode, sas_data_set

CONTAINERS = ["frame", "csv", "gzip", "european", "unicode", "parquet", "excel", "bzip2", "xz", "zip"]
PLAIN_NAMES_ONLY = ["spss", "zsav", "sas8"]
CONTAINERS += ["xls", "ods", *PLAIN_NAMES_ONLY, "partitioned"]
LONG = {
    "typed": lambda stamps: {"timestamp": stamps},
    "zoned": lambda stamps: {"Time Stamp": stamps.strftime("%Y-%m-%dT%H:%M:%S.000+05:30")},
    "american": lambda stamps: {"DateTime": stamps.strftime("%m/%d/%y %I:%M:%S %p")},
    "apart": lambda stamps: {"Date": stamps.strftime("%d.%m.%Y"), "Time": stamps.strftime("%H:%M:%S")},
    "apart_typed": lambda stamps: {"date": stamps.date, "time": stamps.time},
    "numbered": lambda stamps: {"day": stamps.day_of_year + 366 * (stamps.year - 2023), "time": stamps.time},
}
WIDE = {
    "from_zero": lambda second: f"m{second // 60}",
    "from_one": lambda second: f"MIN{second // 60 + 1}",
    "clock": lambda second: f"{second // 3600:02d}:{second // 60 % 60:02d}",
    "from_r": lambda second: f"X{second // 3600:02d}.{second // 60 % 60:02d}.00",
}


def random_activity(rng, epochs):
    ids = [[3, 20, 144], ["007", "A 1", "Zoë"]][rng.integers(2)][: rng.integers(1, 4)]
    days, length, epoch = rng.integers(2, 4), rng.integers(12, 30), int(rng.choice(epochs))
    shape = len(ids), days, length
    counts = (rng.poisson(rng.choice([20, 40_000]), shape) * (rng.random(shape) < 0.6)).astype(float)
    counts = counts + 0.25 * rng.integers(2)
    counts[rng.random(shape) < 0.1] = np.nan
    firsts = pd.Timestamp("2023-12-20") + pd.to_timedelta(rng.integers(0, 9, len(ids)), "D")
    dates = [first + pd.Timedelta(days=day) for first in firsts for day in range(days)]
    return ids, dates, rng.integers(0, 20) * 3600 + epoch * np.arange(length), counts


def check(activity, ids, seconds, counts):
    assert activity.ids.tolist() == ids
    np.testing.assert_array_equal(screened_days_of(activity).clock.seconds, seconds)
    np.testing.assert_array_equal(activity.counts.values, counts)


def through(frame, container, save):
    if container == "partitioned":
        folder = Path(tempfile.mkdtemp(dir=save("").parent))
        frame.to_parquet(folder, partition_cols=["ID" if "ID" in frame else "id"], index=False)
        return read(folder)
    if container in PLAIN_NAMES_ONLY:
        frame = frame.rename(columns=lambda name: name.replace(" ", "_"))
    # The name gives nothing away: containers are told from their content.
    return read(frame if container == "frame" else save(encode(frame, container), "export.dat"))


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", LONG)
def test_long(layout, container, save):
    rng = np.random.default_rng([list(LONG).index(layout), CONTAINERS.index(container)])
    for _ in range(3):
        ids, dates, seconds, counts = random_activity(rng, [5, 30, 60, 300])
        stamps = pd.DatetimeIndex(np.repeat(dates, len(seconds))) + pd.to_timedelta(np.tile(seconds, len(dates)), "s")
        frame = pd.DataFrame({"ID": np.repeat(ids, counts[0].size), **LONG[layout](stamps), "Steps": counts.ravel()})
        # Missing is sometimes an empty cell and sometimes no row; the ends stay, since they set the grid.
        absent = np.isnan(counts) & (rng.random(counts.shape) < 0.5)
        absent[..., [0, -1]] = False
        frame = frame[~absent.ravel()].sample(frac=1, random_state=rng)[rng.permutation(frame.columns)]
        activity = through(frame, container, save)
        check(activity, ids, seconds, counts)
        assert (activity.describe()["first"] is None) == (layout == "numbered")


@pytest.mark.parametrize(
    ("layout", "container"),
    [
        (layout, container)
        for layout in WIDE
        for container in CONTAINERS
        if container not in PLAIN_NAMES_ONLY or WIDE[layout](0).isidentifier()
    ],
)
def test_wide(layout, container, save):
    rng = np.random.default_rng([list(WIDE).index(layout), CONTAINERS.index(container), 1])
    for dated in (True, False):
        ids, dates, seconds, counts = random_activity(rng, [60, 300])
        frame = pd.DataFrame(counts.reshape(len(dates), -1), columns=map(WIDE[layout], seconds))
        frame.insert(0, "date" if dated else "day", dates if dated else [(date - dates[0]).days for date in dates])
        frame.insert(0, "id", np.repeat(ids, counts.shape[1]))
        activity = through(frame[::-1], container, save)
        # A wide table keeps its own order, which for a folder is that of the names.
        order = np.argsort(list(map(str, ids))) if container == "partitioned" else np.arange(len(ids))[::-1]
        check(activity, [ids[subject] for subject in order], seconds, counts[order])
        assert (activity.describe()["first"] is not None) == dated


@pytest.mark.parametrize("container", ["csv", "parquet"])
def test_wide_tables_longer_than_a_batch(container, save, monkeypatch):
    monkeypatch.setattr("bezime.readers.cells.table.BATCH_CELLS", 50)
    monkeypatch.setattr("bezime.readers.containers.parquet.BATCH_CELLS", 50)
    counts = np.random.default_rng(0).poisson(5, (9, 3, 12)).astype(float)
    counts[0, 0, 0], counts[4, 1, 2], counts[8, 2, 5] = np.nan, 70_000, 0.5
    frame = pd.DataFrame(counts.reshape(27, 12)).add_prefix("m").assign(id=np.repeat(range(9), 3), day=[1, 2, 3] * 9)
    check(through(frame, container, save), list(range(9)), 60 * np.arange(12), counts)


def test_sas_data_set(save):
    rng = np.random.default_rng(0)
    for _ in range(5):
        counts = np.where(rng.random((2, 1, 12)) < 0.1, np.nan, rng.poisson(rng.choice([2, 900]), (2, 1, 12)))
        check(read(save(sas_data_set(counts.ravel()))), [1, 2], 8 * 3600 + 60 * np.arange(12), counts)
