"""activPAL's events and epochs."""

import numpy as np
import pytest

from bezime import InputError, read
from tests.readers.devices.consumer import activpal_epochs, activpal_events, lines, noticed

START = "2024-03-13 08:00"
# Two strides in the first minute and one across its end, then sitting, non-wear, and a turn of the pedals.
EVENTS = [(57.3, 1), (1.1, 2), (1.0, 2), (1.2, 2), (89.4, 0), (150.0, 4), (1.0, 2.1)]
MINUTES = [5, 1, 0, np.nan, np.nan, 2]


@pytest.mark.parametrize("extended", [False, True])
def test_events(extended, save):
    name = "P01-AP472387 202a 13Mar24 8-00am for 7d-CREA-PA08110254-EventsEx.csv"
    activity = read(save(activpal_events(START, EVENTS, extended), name))
    np.testing.assert_array_equal(activity.counts.values[0, 0], MINUTES)
    assert (activity.ids.tolist(), activity.describe()["first"]) == (["P01"], "2024-03-13T08:00:00")
    assert noticed(activity, "1 event of non-wear")


def test_times_between_hashes(save):
    names = activpal_events(START, [])
    rows = lines("#2024-03-13 08:00:00#,0,60,1,0,0", "#2024-03-13 08:01:00#,600,1,2,1,0")
    assert read(save(names + rows)).counts.values.tolist() == [[[0, 2]]]


def test_the_strides_of_rows_that_were_cut_out_go_nowhere(save):
    later = activpal_events("2024-03-13 09:00", [(1.0, 2), (1.0, 2)], strides=900).partition("\n")[2]
    activity = read(save(activpal_events(START, EVENTS, strides=500) + later))
    assert (activity.describe()["total"], noticed(activity, "1 gap")) == (12, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1.0,2,2,", ",1.0,2,0,", "line 4, column 'CumulativeStepCount': the running total falls"),
        (",57.3,", ",157.3,", "line 3: the event starts before"),
        (",57.3,", ",,", r"line 2, column 'Interval \(s\)': is not the length"),
        ("Interval", "Other", r"has no column 'Interval \(s\)'"),
    ],
)
def test_refusals(old, new, message, save):
    with pytest.raises(InputError, match=message):
        read(save(activpal_events(START, EVENTS).replace(old, new)))


@pytest.mark.parametrize("epoch", [15, 60])
def test_epochs_are_steps_already(epoch, save):
    activity = read(save(activpal_epochs(START, [4, 0, None, 22], epoch), "P01-AP472387 202a 15s epochs.csv"))
    np.testing.assert_array_equal(activity.counts.values[0, 0], [4, 0, np.nan, 22])
    assert (activity.ids.tolist(), activity.describe()["epoch_seconds"]) == (["P01"], epoch)
