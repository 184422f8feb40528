import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bezime import Activity, BezimeWarning, InputError
from bezime.data.ids import id_key


def test_codes_become_missing_in_a_copy():
    given = np.array([[[3, -1, 32767, 0, -99]]])
    with pytest.warns(BezimeWarning) as notices:
        activity = Activity(given)
    assert [str(notice.message)[:10] for notice in notices] == ["2 negative", "1 value of"]
    assert notices[0].filename == __file__
    assert given.tolist() == [[[3, -1, 32767, 0, -99]]]
    given[...] = 5
    assert_array_equal(activity.counts, [[[3, np.nan, np.nan, 0, np.nan]]])


@pytest.mark.parametrize("values", [[1, 40_000], [1, 2**40], [0.5, np.nan], [-1.0, 2.0]])
def test_values_survive_compaction(values):
    assert_array_equal(Activity([[values]], keep_negative=True).counts, [[values]])


def test_a_window_includes_its_start_and_not_its_end():
    window = Activity(np.arange(1440).reshape(1, 1, -1)).between("08:00", "24:00").between("06:00", "08:03").counts
    assert window.values.tolist() == [[[480, 481, 482]]]
    assert window.time.values.tolist() == ["08:00", "08:01", "08:02"]


def test_ids_match_however_they_are_spelt():
    assert [id_key(it) for it in (144, 144.0, " 144", "144.0", "007", "1.5")] == ["144"] * 4 + ["007", "1.5"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Activity(np.ones((3, 4))), "subjects × days × times"),
        (lambda: Activity([[[1]], [[1], [2]]]), "rectangular"),
        (lambda: Activity([[[np.inf]]]), "infinite"),
        (lambda: Activity(np.ones((2, 1, 3)), ids=[7, "7.0"]), "repeat.*7"),
        (lambda: Activity(np.ones((2, 1, 3)), ids=[1]), "1 id for 2 subjects"),
        (lambda: Activity(np.ones((1, 1, 1441))), "longer than a day"),
        (lambda: Activity(np.ones((1, 1, 60))).between("08:00", "09:00"), "no data from 08:00"),
        (lambda: Activity([[[1, np.nan]]]).between("00:01", "00:02"), "no data"),
        (lambda: Activity(np.ones((1, 1, 60))).between("8am", "09:00"), "not a clock time"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_labelled_counts_keep_their_labels():
    original = Activity(np.ones((2, 1, 3)), ["b", "a"], start="23:59", epoch_seconds=30, measure="kcal")
    assert Activity(original.counts).counts.identical(original.counts)
