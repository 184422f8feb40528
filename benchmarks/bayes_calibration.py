"""Do the credible bands cover? `python -m benchmarks.bayes_calibration [modular] [joint] [density]`"""

import sys
from functools import partial

import pandas as pd

import bezime
from benchmarks.studies import QUANTILES, coverage_rows, coverage_table, resumable

RUNS = 100
# The joint model is slow with many subjects.
FEWER_RUNS = {("joint", 500): 50}
SIZES = ((100, 0.3), (500, 0.6))
# Shape of β, subjects, zero-inflation, quantiles. The cells of the median alone are for the paper's Tables 3 and 5.
CELLS = {
    "modular": [
        *((shape, *size, QUANTILES) for shape in ("smooth", "sharp") for size in SIZES),
        *((shape, 100, 0.6, (0.5,)) for shape in ("smooth", "sharp")),
    ],
    "joint": [("smooth", *size, QUANTILES) for size in SIZES],
    "density": [(shape, *size, QUANTILES) for shape in ("smooth", "sharp") for size in SIZES],
}


def one_run(model, shape, subjects, inflation, quantiles, seed):
    study = bezime.simulate(subjects, zero_inflation=inflation, shape=shape, seed=seed)
    short = {"chains": 1, "warmup": 100, "draws": 400, "seed": seed, "progress": False}
    posterior = bezime.bayes.sample(study.formula, study.subjects, study.activity, quantiles, model=model, **short)
    labels = {"model": model, "β": shape, "n": subjects, "π": inflation}
    return [
        row
        for name, calibrated in (("calibrated", True), ("raw", False))
        for row in coverage_rows(posterior.bands(calibrated=calibrated), study.beta(quantiles), **labels, bands=name)
    ]


def main(models):
    rows = [
        resumable(
            "_".join(map(str, ("bayes", model, *cell[:3]))),
            FEWER_RUNS.get((model, cell[1]), RUNS),
            partial(one_run, model, *cell),
        )
        for model in models
        for cell in CELLS[model]
    ]
    print(coverage_table(pd.concat(rows), ["model", "β", "n", "π", "bands"]))


if __name__ == "__main__":
    main(sys.argv[1:] or list(CELLS))
