"""The recommended analysis of NHANES beside qgam, mgcv and quantreg, which correct for nothing.

Needs R with those packages. Reading the files and loading the packages are left out on both sides.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

import bezime
from benchmarks.common import DATA, HERE, rscript, seconds, show, warm_seconds

FORMULA = "bmi ~ age + sex + race"
OTHER_FORMULAS = ("bmi ~ age", "bmi ~ age * sex + race", "bmi ~ bs(age, df=5) + sex + race")
# R is quicker at these sizes when its BLAS is held to one thread.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
REPEATS = 3
REPLICATES = 1000


def nhanes():
    activity = bezime.read(DATA / "nhanes" / "steps.parquet").screen().between("08:00", "20:00")
    return bezime.read_subjects(DATA / "nhanes" / "subjects.csv"), activity


def job(subjects, activity, formula=FORMULA, **options):
    fit = bezime.fit(formula, subjects, activity, method="pooled", zeros="valid", **options)
    fit.sandwich()
    return fit


def in_this_process(cache=None):
    """Print the seconds of the imports, the first job, the same again, and other formulas."""
    start = time.perf_counter()
    if cache:
        bezime.enable_cache(cache)
    _ = bezime.fit, bezime.read
    importing, run = time.perf_counter() - start, partial(job, *nhanes())
    first, again = seconds(run), statistics.median(seconds(run) for _ in range(3))
    other = statistics.median(seconds(partial(run, formula)) for formula in OTHER_FORMULAS)
    print(json.dumps({"importing": importing, "first": first, "again": again, "other": other}))


def in_a_new_process(*cache):
    environment = {name: value for name, value in os.environ.items() if "JAX_COMPILATION_CACHE" not in name}
    command = [sys.executable, "-c", "import sys, benchmarks.rivals as it; it.in_this_process(*sys.argv[1:])", *cache]
    return json.loads(subprocess.check_output(command, env=environment, cwd=HERE.parent))


def write_for_r(subjects, activity, fit, path):
    """The fit's own subjects. Ten minutes that a subject never wore the device get the cohort's mean."""
    means = activity.counts.sel(subject=fit.curves.ids).mean("day").coarsen(time=10, coord_func=first_label).mean()
    curves = means.fillna(means.mean("subject")).to_pandas().set_axis([f"x{it + 1}" for it in range(72)], axis=1)
    scores = fit.curves.scores.to_pandas().set_axis([f"s{it + 1}" for it in range(12)], axis=1)
    curves.join(scores).join(subjects.set_index("id")[["bmi", "age", "sex", "race"]]).to_csv(path, index=False)


def first_label(labels, axis):
    return labels[:, 0]


def measure():
    subjects, activity = nhanes()
    fit, runs = job(subjects, activity), []
    with tempfile.TemporaryDirectory() as folder:
        write_for_r(subjects, activity, fit, table := f"{folder}/table.csv")
        in_a_new_process(cache := f"{folder}/cache")
        # Turn and turn about, so that a change in the machine's speed falls on both sides.
        for _ in range(REPEATS):
            rivals = {name: rscript("time_rivals.R", table, name, **ONE_THREAD)[0] for name in ("qgam", "mgcv", "pwxy")}
            rivals["qgam as installed"] = rscript("time_rivals.R", table, "qgam")[0]
            replicate = seconds(partial(fit.bootstrap, REPLICATES, progress=False)) / REPLICATES
            ours = in_a_new_process() | {"cached": in_a_new_process(cache)["first"], "replicate": replicate}
            runs.append(rivals | ours | {"mean": warm_seconds(partial(job, subjects, activity, outcome="mean"), 3)})
    times = {name: statistics.median(run[name] for run in runs) for name in runs[0]}

    def beside(ours, theirs, name):
        return f"{times[ours]:.2f} s: {times[ours] / times[theirs]:.2g} times {name}"

    def beside_qgam(ours):
        return f"{beside(ours, 'qgam as installed', '`mqgam`')}, or {times[ours] / times['qgam']:.2g} with one thread"

    replicate, pwxy = times["replicate"], times["pwxy"]
    return [
        (
            f"qgam's `mqgam`, {len(fit.fitted):,} people",
            f"{times['qgam as installed']:.1f} s as installed, and {times['qgam']:.1f} s with its BLAS on one thread",
        ),
        ("Importing `bezime`, which is left out below", f"{times['importing']:.1f} s"),
        ("The job in a new process", beside_qgam("first")),
        ("The job in a new process, with the cache", beside_qgam("cached")),
        ("The job again", beside_qgam("again")),
        ("The job with another formula", beside("other", "again", "the job again")),
        ("The job again, for the mean", beside("mean", "mgcv", "mgcv's `gam`")),
        (
            "A bootstrap replicate of both stages",
            f"{1000 * replicate:.0f} ms: {replicate / pwxy:.1f} times quantreg's `pwxy`, for three quantiles",
        ),
    ]


if __name__ == "__main__":
    show(measure())
