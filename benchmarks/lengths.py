"""What long recordings cost, from file to report. Needs Linux, and 9 GB in TMPDIR: `python -m benchmarks.lengths`"""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import bezime
from benchmarks.common import show
from benchmarks.scale import COMMAND, in_words, watch

MINUTES = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
DAYS_AT_ONCE = 20_000


def analysis(folder, lengths):
    """The command for people with so many days. Simulating is slow, so each draws theirs from one of 400 fortnights."""
    study, random = bezime.simulate(400, design="realistic", n_days=14, n_times=1440), np.random.default_rng(0)
    counts = study.activity.counts.to_numpy().clip(max=255).astype(np.uint8)
    ids = np.arange(len(lengths)).repeat(lengths)
    dates = np.datetime64("2020-01-01") + np.concatenate([np.arange(it) for it in lengths])
    schema = pa.schema([("id", pa.int64()), ("date", pa.date32()), *((it, pa.uint8()) for it in MINUTES)])
    with pq.ParquetWriter(folder / "steps.parquet", schema) as file:
        for first in range(0, len(ids), DAYS_AT_ONCE):
            rows = slice(first, first + DAYS_AT_ONCE)
            days = counts[ids[rows] % 400, random.integers(14, size=len(ids[rows]))]
            file.write_table(pa.table([ids[rows], dates[rows], *np.ascontiguousarray(days.T)], schema=schema))
    table = study.subjects.iloc[np.arange(len(lengths)) % 400].assign(id=range(len(lengths)))
    table.assign(y=table.y + random.normal(0, 0.3, len(table))).to_csv(folder / "subjects.csv", index=False)
    files = folder / "steps.parquet", folder / "subjects.csv"
    return [COMMAND, "analyse", *files, "--formula", study.formula, "--out", folder / "results"]


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        weeks = watch(analysis(Path(scratch), [7] * 400))
        yield "400 people with a week", in_words(*weeks)
        ratios = np.divide(one_long := watch(analysis(Path(scratch), [1095] + [7] * 399)), weeks)
        yield "The same, with three years for one", f"{in_words(*one_long)}: {ratios.round(2).tolist()} times as much"
        yield "5,000 people with a year", in_words(*watch(analysis(Path(scratch), [365] * 5000)))


if __name__ == "__main__":
    show(measure())
