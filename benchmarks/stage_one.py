"""Stage one, and the bootstrap, on NHANES against Algorithm 1 in R. Needs R with lme4."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import bezime
from benchmarks.common import DATA, r_stage_one_seconds, show, warm_seconds

FIRST_CALL = """
import sys, time, warnings, jax, numpy, bezime
warnings.simplefilter("ignore")
activity, correct = bezime.Activity(numpy.load(sys.argv[1])), bezime.correct
jax.devices()
start = time.perf_counter()
correct(activity, n_basis=6, segments=6)
print(time.perf_counter() - start)
"""


def cold_seconds(path, cache=None):
    """The first call in a new process, compiling included. Importing and reading are left out, as they are for R."""
    environment = {name: value for name, value in os.environ.items() if "JAX_COMPILATION_CACHE" not in name}
    if cache:
        environment |= {"JAX_COMPILATION_CACHE_DIR": cache, "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    command = [sys.executable, "-c", FIRST_CALL, path]
    times = [float(subprocess.check_output(command, env=environment)) for _ in range(3 + bool(cache))]
    return statistics.median(times[-3:])


def measure():
    activity = bezime.read(DATA / "nhanes" / "steps.parquet")
    counts = np.nan_to_num(activity.counts.to_numpy(), nan=-1).astype(np.int16)
    warm = warm_seconds(partial(bezime.correct, activity, n_basis=6, segments=6), 7)
    one_sum = warm_seconds(counts.sum)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/counts.npy", counts)
        cold, cached = cold_seconds(path), cold_seconds(path, cache=folder)
    plain, tuned = (r_stage_one_seconds(activity, 6, 6, tuned) for tuned in (False, True))

    def against_r(ours):
        return f"{ours:.2f} s: {plain / ours:.3g} times as fast as plain R, {tuned / ours:.3g} times tuned R"

    pooled, runs = (
        warm_seconds(partial(bezime.correct, activity, "pooled", segments=6, zeros=zeros), 3)
        for zeros in ("independent", "runs")
    )
    subjects = bezime.read_subjects(DATA / "nhanes600" / "subjects.csv")
    steps = bezime.read(DATA / "nhanes600" / "steps.csv.gz").between("08:00", "20:00")
    fit = bezime.fit("bmi ~ age + sex", subjects, steps, (0.25, 0.5, 0.85), n_basis=6)
    replicate = warm_seconds(partial(fit.bootstrap, 300, progress=False)) / 300
    small = r_stage_one_seconds(steps, 6, 3)
    return [
        ("Stage one on NHANES in R, plain and tuned", f"{plain:.0f} s and {tuned:.0f} s"),
        ("Stage one, warm", f"{against_r(warm)}; {warm / one_sum:.1f} NumPy sums over the counts"),
        ("Stage one, first call, compiling", against_r(cold)),
        ("Stage one, first call, with the compilation cache", against_r(cached)),
        ("`pooled`, warm", against_r(pooled)),
        ('`pooled` with `zeros="runs"`, warm', against_r(runs)),
        (
            "A bootstrap replicate of both stages, 600 adults",
            f"{1000 * replicate:.0f} ms: 1/{small / replicate:.0f} of stage one in plain R",
        ),
    ]


if __name__ == "__main__":
    show(measure())
