"""From counts on disk to bands, for 100,000 and for 1,000,000 people; and how soon `--help` returns.

Needs Linux, git, and 15 GB in TMPDIR, which it gives back. `python -m benchmarks.scale 20000` has a smaller cohort.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bezime
from benchmarks.common import commands, show, warm_seconds

COMMAND = str(Path(sys.executable).with_name("bezime"))
DISTINCT = 2000
FORMULA = "y ~ z1 + z2"
JOB = f"""
import sys, warnings, bezime
warnings.simplefilter("ignore", bezime.BezimeWarning)
activity, subjects = bezime.read(sys.argv[1]).screen(hours=6), bezime.read_subjects(sys.argv[2])
fit = bezime.fit("{FORMULA}", subjects, activity, method="pooled", zeros="valid")
assert fit.converged and len(fit.fitted) > 0.95 * len(subjects) and (fit.sandwich().standard_error > 0).all()
"""
FLAGS = "--formula", FORMULA, "--screen", "--min-hours", "6", "--method", "pooled", "--zeros", "valid"


def write_cohort(study, subjects, folder):
    """Simulating is slower than fitting, so the cohort repeats its counts under new ids, each with a new outcome."""
    counts = study.activity.counts.to_numpy().clip(max=255).astype(np.uint8)
    with (folder / "steps.npy").open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (subjects, *counts.shape[1:])}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(subjects // DISTINCT):
            file.write(counts.tobytes())
    table = pd.concat([study.subjects] * (subjects // DISTINCT)).assign(id=range(subjects))
    table["y"] += np.random.default_rng(0).normal(0, 0.3, subjects)
    table.to_csv(folder / "subjects.csv", index=False)
    return folder / "steps.npy", folder / "subjects.csv"


def watch(command, environment=os.environ):
    """The seconds, and the peaks in gigabytes: of the process's own memory, and with the pages of files it maps."""
    start, peaks = time.perf_counter(), {"RssAnon": 0, "VmHWM": 0}
    environment = environment | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with tempfile.TemporaryFile("w+") as log:
        task = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        while task.poll() is None:
            for line in Path(f"/proc/{task.pid}/status").read_text().splitlines():
                if (name := line.partition(":")[0]) in peaks:
                    peaks[name] = max(peaks[name], int(line.split()[1]))
            time.sleep(0.02)
        if task.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    return time.perf_counter() - start, *(peak * 1024 / 1e9 for peak in peaks.values())


def in_words(seconds, own, mapped):
    return f"{seconds:.0f} s and {own:.1f} GB ({mapped:.1f} with mapped files)"


def measure(subjects=1_000_000):
    quiet = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    helping, importing = (
        warm_seconds(partial(quiet, it)) for it in ([COMMAND, "--help"], [sys.executable, "-c", "import jax"])
    )
    yield "`bezime --help`", f"{helping / importing:.2f} of the time of `import jax`"

    study = bezime.simulate(DISTINCT, design="realistic", n_times=720)
    with tempfile.TemporaryDirectory() as scratch:
        files = write_cohort(study, subjects // 10, Path(scratch))
        small = watch([sys.executable, "-c", JOB, *files])
        yield f"From disk to bands, {subjects // 10:,} × 7 × 720", in_words(*small)
        files = write_cohort(study, subjects, Path(scratch))
        large = watch([sys.executable, "-c", JOB, *files])
        yield f"The same for {subjects:,}", f"{in_words(*large)}: {large[0] / small[0]:.1f} times as long"
        now, release = (
            watch([*command, "fit", *files, *FLAGS, "--out", f"{scratch}/{name}"], environment)
            for name, (command, environment) in commands(Path(scratch)).items()
        )
        yield "The same by `bezime fit`, which also saves the fit and writes the report", in_words(*now)
        yield "The same in the last release", f"{in_words(*release)}, so we take {now[0] / release[0]:.2f} of its time"


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
