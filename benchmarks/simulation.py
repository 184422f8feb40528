"""One run of the paper's simulation with all eight methods, against R with lme4, glmmTMB and quantreg."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import rscript, show, warm_seconds
from bezime.simulation.designs import ActivityDesign, OutcomeDesign
from bezime.simulation.runs import SimulatedRegression, Variant, draw_run, run_design

METHODS = ("naive", "average", "p-lmm", "p-pmm", "p-zipmm", "be-me", "be-zime", "oracle")
RUNS = 50


def in_r(design, index):
    counts, person = draw_run(design, 0, index)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("counts", "curves", "subjects")]
        counts.astype(np.int32).T.tofile(files[0])
        person.curves.T.tofile(files[1])
        pd.DataFrame(person.covariates, columns=["z1", "z2"]).assign(y=OutcomeDesign().outcome(person)).to_csv(files[2])
        return rscript("time_simulation.R", *files)


def measure():
    design, work = (
        ActivityDesign(),
        {Variant(name): [SimulatedRegression(OutcomeDesign(), (0.25, 0.5, 0.75))] for name in METHODS},
    )
    batch = partial(run_design, design, work, RUNS, 0)
    ours, theirs = warm_seconds(batch, 3) / RUNS, np.array([in_r(design, index) for index in range(3)])
    errors = [results["curve_mise"][:3] for variant, results in batch().items() if variant.method != "oracle"]
    np.testing.assert_allclose(np.transpose(errors), theirs[:, 1:-1], rtol=0.01)
    ratio = statistics.median(theirs[:, 0]) / ours
    return [
        (
            "One simulation run, all eight methods",
            f"{1000 * ours:.0f} ms: {ratio:.0f} times as fast as R, with the same errors",
        )
    ]


if __name__ == "__main__":
    show(measure())
