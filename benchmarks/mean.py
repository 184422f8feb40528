"""Do the bootstrap's bands for the mean cover, on the paper's smooth design? `python -m benchmarks.mean`"""

from functools import partial

import pandas as pd

import bezime
from benchmarks.studies import coverage_rows, coverage_table, resumable

DATA_SETS, REPLICATES = 200, 200
OPTIONS = {"be-zime": {"n_basis": 4}, "pooled": {}}


def bands_run(method, seed):
    study = bezime.simulate(100, zero_inflation=0.3, shape="smooth", seed=seed)
    options = {"outcome": "mean", "method": method, "segments": 1} | OPTIONS[method]
    fit = bezime.fit(study.formula, study.subjects, study.activity, **options)
    # In this design β is the same at every quantile, and so for the mean.
    return coverage_rows(fit.bootstrap(REPLICATES, seed=seed, progress=False), study.beta(0.5), method=method)


if __name__ == "__main__":
    cells = [resumable(f"mean_{method}", DATA_SETS, partial(bands_run, method)) for method in OPTIONS]
    print(coverage_table(pd.concat(cells), ["method"]))
