"""A split activity is the one that a file with an id for each visit gives."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bezime
from bezime import Activity, BezimeWarning, InputError
from bezime.data.recordings import mapped

# The days of each visit. A gap of exactly 30 days is within one.
VISITS = {
    "7/1": [1, 2, 3, 33],
    "7/2": [64, 65],
    "7/3": [400, 401, 402],
    "8/1": [5, 6, 7],
    "site/9/1": [1, 2],
    "site/9/2": [200, 201, 202],
}


def days_table(dated=True, by_visit=False):
    rng = np.random.default_rng(0)
    keys = pd.DataFrame([(it, day) for it, days in VISITS.items() for day in days], columns=["id", "day"])
    counts = rng.poisson(3, (len(keys), 1440)) + 1
    counts[:, :400] = 0
    counts[1], counts[4, :1000], counts[7, 900] = 0, 0, 999
    if not by_visit:
        keys["id"] = keys["id"].str.rsplit("/", n=1).str[0]
    if dated:
        keys["day"] = (pd.Timestamp("2024-01-01") + pd.to_timedelta(keys["day"], "D")).astype(str)
    return keys.join(pd.DataFrame(counts).add_prefix("m"))


def assert_alike(ours, theirs):
    assert ours.ids.tolist() == theirs.ids.tolist()
    assert_array_equal(ours.counts, theirs.counts)
    pd.testing.assert_frame_equal(ours.exclusions, theirs.exclusions)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("on_disk", [True, False])
@pytest.mark.parametrize(
    "then",
    [
        lambda it: it,
        lambda it: it.screen(days=2),
        lambda it: it.between("22:00-08:00"),
        lambda it: it.screen(days=2).nonwear_as_zero().sum_epochs(600).between("08:00-20:00"),
        lambda it: it.mask_nonwear(it.wear_flags()),
    ],
)
def test_each_visit_is_a_subject(dated, on_disk, then, monkeypatch):
    if on_disk:
        monkeypatch.setattr(mapped, "IN_MEMORY", 0)
    split = bezime.read(days_table(dated)).split_visits()
    assert split.ids.tolist() == list(VISITS)
    assert_alike(then(split), then(bezime.read(days_table(dated, by_visit=True))))


def test_a_screen_judges_visits_alone_and_renumbers_none():
    assert bezime.read(days_table()).split_visits().screen(days=2).ids.tolist() == ["7/1", "8/1", *list(VISITS)[4:]]


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize(
    "first",
    [
        lambda it: it.mask_nonwear().cap(300, "day"),
        lambda it: it.mask_nonwear().sum_epochs(300).between("08:00-20:00"),
        lambda it: it.cap(300).mask_nonwear().nonwear_as_zero(),
    ],
)
def test_screens_of_epochs_and_days_may_come_first(dated, first):
    assert_alike(first(bezime.read(days_table(dated))).split_visits(), first(bezime.read(days_table(dated, True))))


def test_weekdays_and_masked_nonwear_survive_a_split():
    ours = bezime.read(days_table()).mask_nonwear().split_visits()
    theirs = bezime.read(days_table(by_visit=True)).mask_nonwear()
    assert_alike(ours.only("weekdays").nonwear_as_zero(), theirs.only("weekdays").nonwear_as_zero())


def test_wear_flags_need_no_split():
    whole = bezime.read(days_table())
    assert_alike(whole.split_visits().mask_nonwear(whole.wear_flags()), whole.split_visits().mask_nonwear())
    with pytest.raises(InputError, match="cannot be matched"):
        whole.split_visits().mask_nonwear(Activity(np.ones((3, 4, 1440)), whole.ids))


@pytest.mark.parametrize(
    ("first", "gap", "message"),
    [
        (lambda it: it.screen(days=1), 30, "Split first"),
        (lambda it: it.valid_days(1, 1), 30, "Split first"),
        (lambda it: it.cap(300, "subject"), 30, "Split first"),
        (lambda it: it.split_visits(), 30, "already"),
        (lambda it: it, 0, "whole number of at least 1"),
        (lambda it: it, "30", "whole number"),
    ],
)
def test_refusals(first, gap, message):
    activity = first(bezime.read(days_table()))
    with pytest.raises(InputError, match=message):
        activity.split_visits(gap)


def test_the_split_answers_the_readers_notice():
    with pytest.warns(BezimeWarning, match="far apart.*split_visits"):
        whole = bezime.read(days_table(), measure="steps")
    assert whole.split_visits().notices == ()
    with pytest.warns(BezimeWarning, match="each person has one visit"):
        assert whole.split_visits(1000).ids.tolist() == ["7/1", "8/1", "site/9/1"]


def test_the_counts_are_not_copied():
    keys = pd.DataFrame({"id": np.arange(2000) // 10, "day": np.arange(2000) % 10 * 100 + 1})
    keys.loc[:9, "day"] = np.arange(10) + 1
    whole = bezime.read(keys.join(pd.DataFrame(np.ones((2000, 1440), np.int16)).add_prefix("m")))
    tracemalloc.start()
    split = whole.split_visits()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert split.shape == (1991, 10, 1440)
    assert peak < 2000 * 1440 * 2 / 4
