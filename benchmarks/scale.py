"""`bezime fit` from disk on 10,000 and on 100,000 simulated subjects, and how soon `--help` returns."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import bezime
from benchmarks.common import show, warm_seconds

COMMAND = str(Path(sys.executable).with_name("bezime"))
DISTINCT = 2000


def write_cohort(study, subjects, folder):
    """Simulating is slower than fitting, so the cohort repeats its counts under new ids, each with a new outcome."""
    minutes = study.activity.counts.to_numpy().astype(np.int16).reshape(-1, 1440)
    columns = {f"m{minute}": values for minute, values in enumerate(minutes.T.copy())}
    keys = {"id": np.arange(DISTINCT).repeat(7), "day": np.tile(np.arange(1, 8), DISTINCT)}
    with pq.ParquetWriter(folder / "steps.parquet", pa.table(keys | columns).schema) as writer:
        for first in range(0, subjects, DISTINCT):
            writer.write_table(pa.table(keys | {"id": keys["id"] + first} | columns))
    table = pd.concat([study.subjects] * (subjects // DISTINCT)).assign(id=range(subjects))
    table.assign(y=table.y + np.random.default_rng(0).normal(0, 0.3, subjects)).to_csv(
        folder / "subjects.csv", index=False
    )


def fit(folder):
    """Seconds and peak gigabytes."""
    files = folder / "steps.parquet", folder / "subjects.csv"
    start = time.perf_counter()
    task = subprocess.Popen(
        [COMMAND, "fit", *files, "--formula", "y ~ z1 + z2", "--out", folder], stdout=subprocess.DEVNULL
    )
    peak = 0
    # Polled, because the peak that wait4 reports starts from that of this process.
    while task.poll() is None:
        lines = Path(f"/proc/{task.pid}/status").read_text().splitlines()
        peak = max([peak, *(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))])
        time.sleep(0.05)
    if task.returncode:
        raise RuntimeError("bezime fit failed")
    return time.perf_counter() - start, peak * 1024 / 1e9


def measure():
    quiet = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    helping, importing = (
        warm_seconds(partial(quiet, it)) for it in ([COMMAND, "--help"], [sys.executable, "-c", "import jax"])
    )
    study, runs = bezime.simulate(DISTINCT, n_times=1440), []
    with tempfile.TemporaryDirectory() as scratch:
        for subjects in (10_000, 100_000):
            write_cohort(study, subjects, Path(scratch))
            os.environ["XDG_CACHE_HOME"] = f"{scratch}/cache{subjects}"
            runs.append(fit(Path(scratch)))
    (small, _), (large, peak) = runs
    return [
        (
            "`bezime fit`, 100,000 × 7 × 1,440 from Parquet",
            f"{large:.0f} s and {peak:.1f} GB: {large / small:.1f} times as long as 10,000",
        ),
        ("`bezime --help`", f"{helping / importing:.2f} of the time of `import jax`"),
    ]


if __name__ == "__main__":
    show(measure())
