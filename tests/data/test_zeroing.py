"""Non-wear that counts as zero, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bezime
from bezime import Activity, BezimeWarning, InputError


@pytest.fixture
def counts():
    counts = np.random.default_rng(0).poisson(3, (4, 5, 1440)) + 1.0
    counts[..., :420] = 0
    counts[0, 1, :1000], counts[1, :3], counts[2, 0, 100:110], counts[2, 2, 800] = 0, 0, np.nan, 900
    return counts


def test_only_masked_nonwear_on_valid_days_comes_back(counts):
    activity = Activity(counts).cap(300).screen()
    zeroed, expected = activity.nonwear_as_zero(), counts.copy()
    expected[0, 1], expected[2, 2, 800] = np.nan, np.nan
    assert_array_equal(zeroed.counts, expected[[0, 2, 3]])
    assert zeroed.exclusions.equals(activity.exclusions)
    assert np.isnan(activity.counts[..., :420]).all()
    assert_array_equal(zeroed.sum_epochs(600).counts, expected[[0, 2, 3]].reshape(3, 5, -1, 10).sum(axis=3))
    summary = " ".join(bezime.correct(zeroed, "average").summary().split())
    assert f"totals are those recorded: {14 * 420 - 10:,} epochs restored" in summary


@pytest.mark.parametrize("on_disk", [False, True])
def test_movement_that_was_flagged_becomes_zero(counts, on_disk, tmp_path):
    flags, given = np.ones(counts.shape), counts[2:]
    flags[..., 700:900] = 0
    if on_disk:
        np.save(tmp_path / "counts.npy", given)
        given = np.load(tmp_path / "counts.npy", mmap_mode="r")
    whole = Activity(given)
    zeroed = whole.cap(300).mask_nonwear(Activity(flags)).mask_nonwear().valid_days().nonwear_as_zero()
    expected = (counts * flags)[2:]
    expected[0, 2, 800] = np.nan
    assert_array_equal(zeroed.counts, expected)
    assert_array_equal(whole.counts, counts[2:])


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (lambda it: it.valid_days().nonwear_as_zero(), "No non-wear has been masked"),
        (lambda it: it.screen().nonwear_as_zero().nonwear_as_zero(), "already"),
        (lambda it: it.screen().sum_epochs(300).nonwear_as_zero(), "before sum_epochs"),
        (lambda it: it.mask_nonwear().sum_epochs(300).mask_nonwear().nonwear_as_zero(), "before sum_epochs"),
        (lambda it: it.mask_nonwear().nonwear_as_zero().screen(), "after the screens"),
        (lambda it: it.screen().nonwear_as_zero().mask_nonwear(), "after the screens"),
    ],
)
def test_refusals(counts, steps, message):
    with pytest.raises(InputError, match=message):
        steps(Activity(counts))


def test_a_notice_without_valid_days(counts):
    with pytest.warns(BezimeWarning, match="Valid days have not been chosen"):
        Activity(counts).mask_nonwear().nonwear_as_zero()


def test_nhanes_gives_the_steps_recorded_on_valid_days(nhanes):
    steps = nhanes[1]
    raw, expected = steps.counts.values, {}
    for subject, days in zip(steps.ids.tolist(), raw, strict=True):
        edges = np.flatnonzero(np.diff(days.ravel() == 0, prepend=False, append=False)).reshape(-1, 2)
        worn = ~np.isnan(days.ravel())
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= 60]:
            worn[start:stop] = False
        valid = worn.reshape(days.shape).sum(axis=1) >= 600
        if valid.sum() >= 4 and not (days > 300).any():
            expected[subject] = np.where(valid[:, None], days, np.nan).astype(np.float32)
    del raw, days
    zeroed = steps.screen().nonwear_as_zero()
    assert zeroed.ids.tolist() == list(expected)
    for ours, theirs in zip(zeroed.counts.values, expected.values(), strict=True):
        assert np.array_equal(ours, theirs, equal_nan=True)
