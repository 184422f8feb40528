"""The whole command, from NHANES' Parquet file to the report of a Cox model: beside the last release, and beside R.

Needs git, and R with mgcv and arrow.
"""

import statistics
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import DATA, commands, rscript, seconds, show
from benchmarks.mortality import COVARIATES
from benchmarks.rivals import ONE_THREAD

FOLDER, RIGHT, REPEATS = DATA / "nhanes", " + ".join(COVARIATES), 5
ARGUMENTS = (
    *("fit", FOLDER / "steps.parquet", FOLDER / "subjects.csv", "--join", FOLDER / "mortality.csv"),
    *("--formula", f"Surv(months, died) ~ {RIGHT}", "--subset", "age >= 40"),
    *("--screen", "--nonwear-as-zero", "--method", "pooled", "--zeros", "valid"),
    *("--total", "spline", "--dose-response", "8000,12000", "--reference", "4000", "--uncorrected"),
)


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        jobs = {"R": partial(rscript, "mortality.R", FOLDER.resolve(), RIGHT, scratch, **ONE_THREAD)}
        for name, (command, environment) in commands(Path(scratch)).items():
            for is_cached in (False, True):
                cache = {"XDG_CACHE_HOME": scratch, "JAX_ENABLE_COMPILATION_CACHE": str(is_cached)}
                whole = [*command, *ARGUMENTS, "--out", f"{scratch}/{name}"]
                jobs[name, is_cached] = partial(
                    subprocess.run, whole, env=environment | cache, check=True, capture_output=True
                )
        # Turn and turn about, after a round that fills the caches.
        runs = [{name: seconds(job) for name, job in jobs.items()} for _ in range(1 + REPEATS)][1:]
        people = jobs["R"]()[0]
    times = {name: statistics.median(run[name] for run in runs) for name in jobs}

    def beside_release(is_cached):
        ours, theirs = times["now", is_cached], times["release", is_cached]
        return f"{ours:.1f} s: {ours / theirs:.2f} of the last release's {theirs:.1f} s"

    return [
        ("The command, compiling", beside_release(False)),
        ("The command, with the cache", beside_release(True)),
        (f"A plain R script, {people:,.0f} people", f"{times['R']:.1f} s"),
    ]


if __name__ == "__main__":
    show(measure())
