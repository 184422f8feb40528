"""What the benchmarks share: the data, the clock, the R baseline and the last release."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import bezime

HERE = Path(__file__).parent
DATA = HERE.parent / os.environ.get("BEZIME_SHARED", "../shared") / "data"
RELEASE = "a966d60"

warnings.simplefilter("ignore", bezime.BezimeWarning)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def warm_seconds(function, repeats=5):
    """The median of several calls, after one that compiles."""
    function()
    return statistics.median(seconds(function) for _ in range(repeats))


def rscript(script, *arguments, **environment):
    """The numbers that an R script prints on its last line."""
    command = ["Rscript", script, *map(str, arguments)]
    output = subprocess.check_output(command, cwd=HERE / "r", env=os.environ | environment, text=True)
    return [float(word) for word in output.splitlines()[-1].split()]


def r_stage_one_seconds(activity, n_basis, segments, tuned=False, repeats=3):
    with tempfile.NamedTemporaryFile() as file:
        np.nan_to_num(activity.counts.to_numpy(), nan=-1).astype(np.int32).T.tofile(file.name)
        runs = [
            rscript("time_stage_one.R", file.name, *activity.shape, n_basis, segments, int(tuned))
            for _ in range(repeats)
        ]
    return statistics.median(run[0] for run in runs)


def commands(scratch):
    """How to run the `bezime` command as it is "now" and in the last "release", each with its environment.

    Both keep their bytecode, as an installed package does.
    """
    archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=HERE.parent)
    subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
    usual = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    return {
        "now": ([sys.executable, "-m", "bezime"], usual),
        "release": (
            [sys.executable, "-c", "from bezime.cli.main import main; main()"],
            usual | {"PYTHONPATH": str(scratch / "src")},
        ),
    }


def show(rows):
    for what, figure in rows:
        print(f"{what}: {figure}", flush=True)
