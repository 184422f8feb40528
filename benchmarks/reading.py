"""How long a long CSV takes to read, beside Arrow's bare parser, and how time and memory grow with its rows."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

import bezime

WEEK = 7 * 1440
SUBJECTS = 600
REPEATS = 5

# A process of its own, since a peak cannot be reset. The pages of the mapped file count towards it.
PEAK = """
import re, sys
from bezime import read
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
before = peak()
read(sys.argv[1])
print((peak() - before) * 1024)
"""


def write_long(path, subjects, stamps="%Y-%m-%d %H:%M:%S"):
    rng = np.random.default_rng(0)
    subject, minute = np.divmod(np.arange(subjects * WEEK), WEEK)
    calendar = np.datetime64("2024-01-01T00:00:00") + 60 * np.arange(372 * 1440)
    written = pa.compute.strftime(pa.array(calendar), stamps).take(subject % 365 * 1440 + minute)
    steps = rng.poisson(25, subject.size) * (rng.random(subject.size) < 0.35)
    table = pa.table({"id": 10_000 + subject, "timestamp": written, "steps": steps})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return path


def best_seconds(*calls):
    """The calls take turns, so that a busy spell on the machine falls on all of them."""
    seconds = np.empty((REPEATS, len(calls)))
    for repeat, index in np.ndindex(seconds.shape):
        began = time.perf_counter()
        calls[index]()
        seconds[repeat, index] = time.perf_counter() - began
    return seconds.min(axis=0)


def peak_bytes(path):
    return int(subprocess.run([sys.executable, "-c", PEAK, path], capture_output=True, check=True).stdout)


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
        if sys.platform == "linux":
            most, least = peak_bytes(large), peak_bytes(small)
            rows.append(("Peak memory for ten times the rows", f"{most / least:.1f} times, {most / 1e6:,.0f} MB"))
    return rows


if __name__ == "__main__":
    for what, figure in measure():
        print(f"{what}: {figure}")
