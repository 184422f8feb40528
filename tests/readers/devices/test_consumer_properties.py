"""Random activity, written in each consumer format and read back; and the same files garbled."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.readers.layouts import intervals
from tests.readers.devices import consumer
from tests.readers.devices.consumer import active
from tests.readers.test_damage import ROUNDS, garble

START = pd.Timestamp("2024-03-13 23:00")
INTERVAL_FORMATS = {
    "export.xml": lambda records: consumer.apple(*(consumer.apple_record(*record) for record in records)),
    consumer.SAMSUNG_NAME: lambda records: consumer.samsung(records, "UTC+0000"),
    consumer.FIT_NAME: consumer.fit_stream,
    "intervals.csv": consumer.interval_table,
}


def random_records(rng, number=30):
    lengths, pauses = rng.integers(400, size=number) * (rng.random(number) < 0.9), rng.integers(1, 200, size=number)
    starts = START + pd.to_timedelta(np.cumsum(lengths + pauses) - lengths, "s")
    return list(zip(starts, lengths.tolist(), rng.integers(1, 500, size=number).tolist(), strict=True))


def second_by_second(records):
    """Each minute's exact share, and how many records gave to it."""
    shares, givers = Counter(), Counter()
    for start, seconds, steps in records:
        minutes = pd.date_range(start, periods=max(seconds, 1), freq="s").strftime("%m-%d %H:%M")
        for minute, count in Counter(minutes).items():
            shares[minute] += steps * count / len(minutes)
            givers[minute] += 1
    return shares, givers


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", INTERVAL_FORMATS)
def test_intervals(name, seed, save, monkeypatch):
    monkeypatch.setattr(intervals, "_SHARES_AT_ONCE", 16)
    rng = np.random.default_rng(seed)
    records = random_records(rng)
    shuffled = [records[index] for index in rng.permutation(len(records))]
    found = active(read(save(INTERVAL_FORMATS[name](shuffled), name)))
    shares, givers = second_by_second(records)
    assert sum(found.values()) == sum(steps for *_, steps in records)
    assert all(steps == round(steps) for steps in found.values())
    assert all(abs(found.get(minute, 0) - shares[minute]) <= givers[minute] for minute in {*found, *shares})


def test_the_watch_has_every_minute_that_it_touches(save, monkeypatch):
    monkeypatch.setattr(intervals, "_SHARES_AT_ONCE", 4)
    rng = np.random.default_rng(0)
    records = {source: random_records(rng) for source in ("Phone", "Watch")}
    path = save(consumer.apple(*(consumer.apple_record(*row, source) for source in records for row in records[source])))
    phone, watch = (active(read(path, where={"sourceName": source})) for source in records)
    touched, _ = second_by_second(records["Watch"])
    assert active(read(path)) == watch | {minute: steps for minute, steps in phone.items() if minute not in touched}


@pytest.mark.parametrize("extended", [False, True])
def test_activpal_events(extended, save):
    rng = np.random.default_rng(0)
    events = [(int(rng.integers(1, 4 if code == 2 else 200)), int(code)) for code in rng.choice([0, 1, 2, 2, 2], 300)]
    starts = START + pd.to_timedelta(np.cumsum([0] + [seconds for seconds, _ in events[:-1]]), "s")
    strides = [(start, seconds, 2) for start, (seconds, code) in zip(starts, events, strict=True) if code == 2]
    found, (shares, _) = (
        active(read(save(consumer.activpal_events(START, events, extended)))),
        second_by_second(strides),
    )
    assert sum(found.values()) == 2 * len(strides)
    assert all(abs(found.get(minute, 0) - shares[minute]) <= 1 for minute in {*found, *shares})


EPOCH_FORMATS = {
    "2024-03-13.csv": lambda steps: consumer.fit_day({quarter: n for quarter, n in enumerate(steps) if n}),
    "steps_2024-03-01.csv": lambda steps: consumer.google_health("2024-03-13", steps),
    "epochs.csv": lambda steps: consumer.activpal_epochs("2024-03-13", steps),
}


@pytest.mark.parametrize("name", EPOCH_FORMATS)
def test_epochs(name, save):
    rng = np.random.default_rng(0)
    steps = (rng.integers(60, size=96) * (rng.random(96) < 0.4)).tolist()
    assert read(save(EPOCH_FORMATS[name](steps), name)).counts.values.tolist() == [[steps]]


SAMPLES = {name: write(random_records(np.random.default_rng(0), 5)) for name, write in INTERVAL_FORMATS.items()}
SAMPLES |= {name: write([3, 0, 8, 0, 0, 2]) for name, write in EPOCH_FORMATS.items()}
SAMPLES["events.csv"] = consumer.activpal_events(START, [(50.0, 1), (1.1, 2), (1.2, 2), (99.0, 4)])
SAMPLES["extended.csv"] = consumer.activpal_events(START, [(50.0, 1), (1.1, 2), (1.2, 2), (99.0, 4)], extended=True)


def refusal(path):
    try:
        read(path, max_gigabytes=0.05)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("name", SAMPLES)
def test_garbled_files_are_read_or_refused_by_name(name, save):
    content, rng = SAMPLES[name].encode(), np.random.default_rng(0)
    assert refusal(save(content, name)) is None
    for _ in range(ROUNDS):
        assert name in (refusal(save(garble(content, rng), name)) or name)


@pytest.mark.parametrize("name", ["export.xml", consumer.FIT_NAME])
def test_documents_cut_short_are_refused(name, save):
    content = SAMPLES[name].encode()
    for length in np.linspace(70, len(content) - 3, 25, dtype=int):
        with pytest.raises(InputError, match=r"damaged or incomplete|garbled"):
            read(save(content[:length], name))
