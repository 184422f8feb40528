"""ActiGraph's .dat."""

import numpy as np
import pytest

from bezime import InputError, read
from tests.readers.devices.research import dat, gt1m

START = "2024-03-13 08:00"
RNG = np.random.default_rng(0)
MOVING = RNG.random(45) < 0.6
COUNTS, STEPS = RNG.integers(10, 3000, 45) * MOVING, RNG.integers(0, 100, 45) * MOVING
CHANNELS = {4: COUNTS + 7, 8: COUNTS + 9, 1: STEPS, 2: np.full(45, 70), 16: np.full(45, 250), 32: np.arange(45) % 4}


def columns(mode):
    return np.column_stack([COUNTS, *(values for bit, values in CHANNELS.items() if mode & bit)])


def check(path, has_steps=True):
    assert read(path, value="counts").counts.values.ravel().tolist() == COUNTS.tolist()
    assert read(path).counts.values.ravel().tolist() == (STEPS if has_steps else COUNTS).tolist()


def test_every_mode(save):
    for mode in range(64):
        check(save(dat(START, 60, columns(mode), mode), "P1.dat"), has_steps=mode & 1)


@pytest.mark.parametrize("width", [1, 4, 10, 25])
def test_lines_of_any_width(width, save):
    check(save(dat(START, 60, columns(13), 13, width), "P1.dat"))


def test_four_columns_of_postures(save):
    postures = 60 * np.eye(4)[CHANNELS[32]]
    check(save(dat(START, 60, np.c_[columns(13), postures], 45)))


def test_an_actitrainer_with_workouts(save):
    workouts = np.c_[COUNTS, STEPS] * (np.arange(45) > 30)[:, None]
    path = save(dat(START, 60, np.c_[columns(3), workouts], 3))
    check(path)
    assert "workout steps" in read(path).notices[0]


def test_half_an_epoch_at_the_end_is_pointed_out(save):
    activity = read(save(dat(START, 60, columns(1).ravel()[:-1], 1)))
    assert (activity.describe()["observed"], len(activity.notices)) == (44, 1)
    assert "last epoch lacks" in activity.notices[0]


def test_an_empty_line_is_pointed_out(save):
    activity = read(save(gt1m(START, 60, np.arange(1, 99) % 31).replace(" 30\r\n", " 30\r\n\r\n", 1)))
    assert (activity.describe()["observed"], len(activity.notices)) == (98, 1)
    assert "Skipped empty lines" in activity.notices[0]


REFUSALS = {
    "line 12 has 59 numbers where line 11 has 60": gt1m(START, 60, np.arange(99)).replace("     400", ""),
    "line 12: '4OO' is not a count": gt1m(START, 60, np.arange(99)).replace(" 400", " 4OO"),
    "epochs of axis1, steps and inclinometer": dat(START, 60, columns(13), 33),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message, save):
    with pytest.raises(InputError, match=rf"activity\.csv.*{message}"):
        read(save(REFUSALS[message]))


def test_the_counts_of_a_real_file(real_data):
    assert read(real_data / "devices" / "gt1m.dat.gz", value="counts").describe()["total"] == 1_688_402


@pytest.mark.parametrize("end", ["\n", "\r", "\r\r\n"])
def test_other_line_ends(end, save):
    text = dat(START, 60, columns(13), 13, 10).replace("\r\n", end)
    check(save(text, "P1.dat"))
    assert not read(save(text, "P1.dat")).notices
