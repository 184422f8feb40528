"""Arrays on disk give what arrays in memory give, and their pages do not pile up."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bezime import Activity, InputError
from bezime.data.activity import screened_days_of
from bezime.data.recordings import mapped
from bezime.data.recordings.mapped import MappedValues, allocate, put_rows, release, take_rows
from bezime.data.recordings.values import as_floats, compact
from bezime.data.screening.nonwear import Rule, find_nonwear

ROWS = [[2, 3, 4], [7, 0, 5, 1], [4, 4], [-1, 0], []]


def on_disk(array, folder):
    np.save(folder / "counts.npy", array)
    return np.load(folder / "counts.npy", mmap_mode="r")


def mapped_megabytes():
    status = Path("/proc/self/status").read_text()
    return sum(int(size) for size in re.findall(r"Rss(?:File|Shmem):\s*(\d+)", status)) / 1024


@pytest.fixture(scope="module")
def counts():
    """Days with nights of zeros, gaps, a faulty monitor, and subjects who hardly wore it."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, (30, 5, 1440)).astype(float)
    counts[np.arange(1440) < rng.integers(100, 1200, (30, 5, 1))] = 0
    counts[rng.random(counts.shape) < 0.002] = np.nan
    counts[4, 2, 1300], counts[9, 3] = 900, np.nan
    return counts


@pytest.mark.parametrize("keep_negative", [False, True])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("kind", ["bool", "uint8", "int8", "int16", ">i2", "uint16", "int64", "float32", "float64"])
def test_rows_are_cleaned_as_a_whole_array_is(kind, order, keep_negative, tmp_path, monkeypatch):
    monkeypatch.setattr(mapped, "_STRETCH_BYTES", 100)
    cells = [0, 1, 7, 200, -1, -9, 32_767] + ([np.nan, 0.5, 5.4e-79] if "float" in kind else [])
    array = np.random.default_rng(1).choice(cells, (8, 2, 11)).astype(kind, order=order)
    array[3] = 1
    values = MappedValues(on_disk(array, tmp_path), keep_negative=keep_negative)
    given = array.astype(float)
    codes = np.stack([(given < 0) & (not keep_negative), given == 32_767], axis=1)
    expected = np.where(codes.any(axis=1), np.nan, np.where(np.abs(given) < 1e-70, 0, given))
    whole, *tallies = compact(array, keep_negative)
    assert_array_equal(as_floats(whole), expected)
    assert tallies == codes.sum(axis=(0, 2, 3)).tolist()
    for rows in (np.array(rows, int) for rows in ROWS):
        assert_array_equal(as_floats(values[rows]), expected[rows])
        assert_array_equal(values.codes[rows], codes[rows].sum(axis=(2, 3)))


def test_a_mapped_array_of_infinities_is_refused(tmp_path):
    with pytest.raises(InputError, match="infinite"):
        Activity(on_disk(np.full((2, 1, 3), np.inf), tmp_path)).describe()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_pages_are_released_where_they_were_used_and_only_there(monkeypatch):
    monkeypatch.setattr(mapped, "IN_MEMORY", 0)
    array, before = allocate((64, 2**20), np.dtype(np.uint8)), mapped_megabytes()
    shuffled = np.random.default_rng(0).permutation(64)
    put_rows(array, shuffled, np.broadcast_to(shuffled.astype(np.uint8)[:, None], array.shape))
    assert take_rows(array, np.arange(64))[:, -1].tolist() == list(range(64))
    assert mapped_megabytes() - before < 8
    array[:] = 1
    release(array[:32])
    assert 24 < mapped_megabytes() - before < 40


SCREENS = {
    "usual": lambda activity: activity.screen(),
    "window": lambda activity: activity.screen(days=1).between("08:03", "20:01"),
    "overnight": lambda activity: activity.cap(300, "day").between("22:00", "06:00"),
    "sums": lambda activity: activity.screen().sum_epochs(300),
    "sums first": lambda activity: activity.sum_epochs(3600).valid_days(20, 1),
    "flags": lambda activity: activity.mask_nonwear(activity.wear_flags()),
}


@pytest.mark.parametrize("name", SCREENS)
def test_screens_give_the_same_from_scratch_files(name, counts, monkeypatch):
    expected = SCREENS[name](Activity(counts))
    monkeypatch.setattr(mapped, "IN_MEMORY", 0)
    monkeypatch.setattr("bezime.data.recordings.screened._BLOCK_VALUES", 4 * counts[0].size)
    found = SCREENS[name](Activity(counts))
    assert isinstance(screened_days_of(found).kept.flat, np.memmap)
    assert isinstance(screened_days_of(found).recording.values.flat, np.memmap) == ("sums" in name)
    assert found.counts.equals(expected.counts)
    assert found.exclusions.equals(expected.exclusions)
    assert (found.notices, found.describe()) == (expected.notices, expected.describe())


def test_wear_flags_go_to_scratch(counts, monkeypatch):
    monkeypatch.setattr(mapped, "IN_MEMORY", 0)
    assert isinstance(screened_days_of(Activity(counts).wear_flags()).recording.values.flat, np.memmap)


def test_a_window_of_a_screened_day_is_that_part_of_the_day(counts):
    screened = Activity(counts).screen(days=1)
    assert_array_equal(screened.between("08:03", "20:01").counts, screened.counts[..., 483:1201])


def test_the_usual_screen_reads_each_subject_once(counts, tmp_path, monkeypatch):
    read, original = [], MappedValues.__getitem__
    monkeypatch.setattr(MappedValues, "__getitem__", lambda self, rows: (read.extend(rows), original(self, rows))[1])
    screened = Activity(on_disk(counts, tmp_path)).screen()
    assert read == list(range(len(counts)))
    assert "over 300 steps a minute" in screened.exclusions.query("id == 4").reason.tolist()


@pytest.mark.parametrize("minutes", [1, 2, 3, 5, 8, 9, 25, 200])
def test_plain_runs_of_zeros_are_those_of_a_rule_that_tolerates_no_spike(minutes):
    rng = np.random.default_rng(minutes)
    block, followed = rng.choice([0, 4, -1], (6, 3, 10), p=[0.9, 0.06, 0.04]), rng.random((6, 3)) < 0.7
    block[0], followed[0], followed[:, -1] = 0, True, False
    listed = find_nonwear(block, followed, 60, 0, Rule("choi", minutes, spike_minutes=0))
    assert_array_equal(find_nonwear(block, followed, 60, 0, Rule("zeros", minutes)), listed)
