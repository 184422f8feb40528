"""What holds of every research format: it reads back what was written, however it is saved, and survives damage."""

import functools
import gzip
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from bezime.data.activity import screened_days_of
from tests.readers.devices import research
from tests.readers.pieces import in_pieces, outcome
from tests.readers.test_damage import ROUNDS, garble


class Kind(NamedTuple):
    write: object
    name: str
    subject: object
    measure: str
    epochs: tuple = (15, 30, 60)
    has_missing: bool = True
    dated: bool = True


KINDS = {
    **{
        f"actiware in {language}": Kind(
            functools.partial(research.actiware, language=language), "P1.csv", "P1", "counts"
        )
        for language in research.LANGUAGES
    },
    "actiware's epochs": Kind(
        functools.partial(research.actiware, language="german", sections=False), "P1.csv", "P1", "counts"
    ),
    "actical": Kind(research.actical, "P1.csv", "P1", "steps"),
    "awc": Kind(research.awc, "P1.AWC", "P1", "steps", has_missing=False),
    "dat": Kind(research.gt1m, "P1.dat", "P1", "steps", has_missing=False),
    "geneactiv": Kind(research.geneactiv, "P1.csv", "P1", "svm", (1, 5, 60)),
    "uk biobank": Kind(research.uk_biobank, "1234567_90004_0_0.csv", 1234567, "milligravity", (5, 30)),
    "time series": Kind(research.time_series, "P1-timeSeries.csv", "P1", "milligravity", (5, 30)),
    "centrepoint": Kind(research.centrepoint, "epochs.csv", 77, "steps"),
    "mesa": Kind(research.mesa, "mesa-sleep-0021.csv", 21, "counts", dated=False),
    "hchs": Kind(research.hchs, "hchs-sol-sueno.csv", 163225, "counts", dated=False),
    "nhanes": Kind(research.nhanes_minutes, "nhanes_1440_AC.csv", 62161, "wrist counts", (60,), dated=False),
}
SAVINGS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "upper case": str.upper,
    "lower case": str.lower,
    "old Mac": lambda text: text.replace("\r\n", "\r"),
    "semicolons, padded": lambda text: text.replace(",", ";").replace("\r\n", ";;\n"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "no quotes": lambda text: text.replace('"', ""),
    "dashes as formulas": lambda text: re.sub(r'(?m)^"?-{5}(?!.*ActiGraph)[^\r]*', "#NAME?", text),
    "blank lines at the ends": lambda text: f"\r\n{text}\r\n\r\n",
    "a title": lambda text: "Wave 2\r\n" + text,
}


def sample(kind):
    return KINDS[kind].write("2024-03-13 23:57", 60, np.array([5, 0, 17, 0, 120, 3.0] * 11))


def figures(result):
    return result if isinstance(result, str) else {key: result[key] for key in ("ids", "kind", "days", "counts")}


@pytest.mark.parametrize("kind", KINDS)
def test_random_activity_is_read_back(kind, save):
    write, name, subject, measure, epochs, has_missing, dated = KINDS[kind]
    rng = np.random.default_rng(list(KINDS).index(kind))
    for _ in range(4):
        epoch, length = int(rng.choice(epochs)), int(rng.integers(40, 400))
        midnight = pd.Timestamp(2024, rng.integers(1, 4), rng.integers(14, 28))
        start = midnight - pd.Timedelta(minutes=rng.integers(1, 2 + length * epoch // 50))
        values = rng.poisson(40, length) * (rng.random(length) < 0.6) / (4 if measure in ("svm", "milligravity") else 1)
        values[1:-1][rng.random(length - 2) < 0.05 * has_missing] = np.nan
        activity = read(save(write(start, epoch, values), name))

        assert (activity.ids.tolist(), activity.measure, activity.epoch_seconds) == ([subject], measure, epoch)
        recording = screened_days_of(activity).recording
        days = recording.days.flat - (0 if dated else recording.days.flat[0] - (start - pd.Timestamp(0)).days)
        seconds = days[:, None].astype(np.int64) * 86400 + recording.clock.seconds
        counts, known = activity.counts.values[0], ~np.isnan(values)
        assert seconds[~np.isnan(counts)].tolist() == (start.timestamp() + epoch * np.flatnonzero(known)).tolist()
        assert counts[~np.isnan(counts)].tolist() == values[known].tolist()
        assert (recording.dated, recording.weekdays.flat[0]) == (dated, start.day_of_week)


@pytest.mark.parametrize("kind", KINDS)
def test_however_it_is_saved(kind, save):
    name = KINDS[kind].name
    clean = figures(outcome(save(sample(kind), name)))
    assert not isinstance(clean, str)
    for saving, again in SAVINGS.items():
        assert figures(outcome(save(again(sample(kind)), name))) == clean, saving


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_file_gives_the_same(kind, save):
    path = save(sample(kind), KINDS[kind].name)
    whole = outcome(path)
    with in_pieces(20):
        assert outcome(path) == whole


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_or_cut_short_it_is_read_or_refused_by_name(kind, save):
    content, rng = sample(kind).encode(), np.random.default_rng(list(KINDS).index(kind))
    cuts = [content[:length] for length in rng.integers(1, min(len(content), 1200), ROUNDS // 3)]
    for damaged in [*cuts, *(garble(content, rng) for _ in range(ROUNDS))]:
        path = save(damaged, KINDS[kind].name)
        try:
            read(path)
        except InputError as error:
            assert path.name in str(error)  # noqa: PT017  Either outcome is right.
