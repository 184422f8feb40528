"""How long files take to read, beside Arrow's bare parser, and how time and memory grow with their rows."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

import bezime
from benchmarks.common import DATA

WEEK = 7 * 1440
ISO = "%Y-%m-%d %H:%M:%S"
SUBJECTS = 600
REPEATS = 5
# Both are past the size at which rows go to scratch. The larger has 30 million rows, 0.9 GB as text.
FEW, MANY = 300, 3000

# A process of its own, since a peak cannot be reset. The activity goes to scratch, as a large cohort's does.
PEAK = """
import re, sys
from bezime import read
from bezime.data.recordings import mapped
mapped.IN_MEMORY = 0
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
read(sys.argv[1])
print((peak() - before) * 1024)
"""


def long_tables(subjects, stamps=None):
    """A hundred subjects at a time. `stamps` is how to write the times, if as text."""
    rng = np.random.default_rng(0)
    calendar = pa.array(np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(372 * 1440))
    calendar = pa.compute.strftime(calendar, stamps) if stamps else calendar
    for first in range(0, subjects, 100):
        subject, minute = np.divmod(np.arange(first * WEEK, min(first + 100, subjects) * WEEK), WEEK)
        steps = rng.integers(50, size=subject.size) * (rng.random(subject.size) < 0.35)
        times = calendar.take(subject % 365 * 1440 + minute)
        yield pa.table({"id": 10_000 + subject, "timestamp": times, "steps": steps})


def write_long(path, subjects, stamps=ISO):
    with path.open("wb") as file:
        for table in long_tables(subjects, stamps):
            options = pyarrow.csv.WriteOptions(include_header=not file.tell(), quoting_style="none")
            pyarrow.csv.write_csv(table, file, options)
    return path


def write_parquet(path, subjects):
    with pyarrow.parquet.ParquetWriter(path, next(long_tables(1)).schema) as writer:
        for table in long_tables(subjects):
            writer.write_table(table)
    return path


def write_folder(path, subjects):
    path.mkdir()
    for table in long_tables(subjects, ISO):
        for first in range(0, len(table), WEEK):
            week, name = table.slice(first, WEEK).drop_columns("id"), f"{table['id'][first]}.csv"
            pyarrow.csv.write_csv(week, path / name, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def best_seconds(*calls):
    """The calls take turns, so that a busy spell on the machine falls on all of them."""
    seconds = np.empty((REPEATS, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        began = time.perf_counter()
        calls[index]()
        seconds[repeat, index] = time.perf_counter() - began
    return seconds.min(axis=0)


def wide_tables(text):
    pyarrow.csv.write_csv(pyarrow.parquet.read_table(parquet := DATA / "nhanes" / "steps.parquet"), text)
    for name, path, bare in (("Parquet", parquet, pyarrow.parquet.read_table), ("CSV", text, pyarrow.csv.read_csv)):
        arrow, ours = best_seconds(partial(bare, path), partial(bezime.read, path))
        yield f"NHANES as a wide {name} file", f"{ours:.2f} s, {ours / arrow:.1f} times as long as Arrow"


def many_files(folder):
    def alone():
        with patch("bezime.readers.helpers.can_help", lambda: False):
            bezime.read(folder)

    helped, unhelped = best_seconds(partial(bezime.read, folder), alone)
    return f"A folder of {MANY:,} weeks", f"{helped:.1f} s, {helped / unhelped:.2f} of the time in one process"


def peak_bytes(path):
    return int(subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True).stdout)


def memory_for_ten_times_the_rows(what, write):
    with tempfile.TemporaryDirectory() as folder:
        least, most = (peak_bytes(write(Path(folder, str(subjects)), subjects)) for subjects in (FEW, MANY))
    return (
        f"Peak memory for {what}, {FEW * WEEK:,} and {MANY * WEEK:,} rows",
        f"{least / 1e6:,.0f} and {most / 1e6:,.0f} MB, {most / least:.1f} times",
    )


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        large = write_long(Path(folder, "large.csv"), SUBJECTS)
        small = write_long(Path(folder, "small.csv"), SUBJECTS // 10)
        american = write_long(Path(folder, "american.csv"), SUBJECTS, "%m/%d/%Y %I:%M:%S %p")
        arrow, ours, tenth, ours_american = best_seconds(
            lambda: pyarrow.csv.read_csv(large),
            lambda: bezime.read(large),
            lambda: bezime.read(small),
            lambda: bezime.read(american),
        )
        rows = [
            (f"pyarrow.csv.read_csv, {SUBJECTS * WEEK:,} rows", f"{arrow:.2f} s"),
            ("bezime.read, the same file", f"{ours:.2f} s, {ours / arrow:.1f} times as long"),
            ("bezime.read, the same rows with stamps like 03/13/2024 08:00:00 AM", f"{ours_american:.2f} s"),
            ("Time for ten times the rows", f"{ours / tenth:.1f} times"),
        ]
        rows += wide_tables(Path(folder, "wide.csv"))
        rows.append(many_files(write_folder(Path(folder, "files"), MANY)))
    if sys.platform == "linux":
        writers = {"a long CSV": write_long, "a long Parquet file": write_parquet, "a folder": write_folder}
        rows += [memory_for_ten_times_the_rows(what, write) for what, write in writers.items()]
    return rows


if __name__ == "__main__":
    for what, figure in measure():
        print(f"{what}: {figure}")
