"""Weighted estimates and their standard errors, against R's quantreg and survey: `python -m benchmarks.survey`"""

import tempfile

import numpy as np
import pandas as pd

import bezime
from benchmarks.common import DATA, rscript, show
from bezime.api.result import analysis_of

REPLICATES = 1000
QUANTILES = (0.25, 0.5, 0.85)


def measure():
    subjects = bezime.read_subjects(DATA / "nhanes" / "subjects.csv").query("age >= 20 and valid_days >= 4")
    steps = bezime.read(DATA / "nhanes" / "steps.parquet").cap(300, "subject").between("08:00", "20:00")
    design = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
    fit = bezime.fit("bmi ~ age + sex", subjects, steps, QUANTILES, n_basis=6, joint=False, **design)
    fit.bootstrap(REPLICATES, refit_curves=False, progress=False)
    analysis = analysis_of(fit)
    estimate, errors = analysis.estimate, analysis.bootstrap.coefficients.std(axis=0, ddof=1)

    used = subjects.set_index("id").loc[estimate.regression.study.ids, ["bmi", *design.values()]].reset_index(drop=True)
    table = used.set_axis(["y", "weight", "stratum", "cluster"], axis=1).join(
        pd.DataFrame(estimate.regression.design.matrix).add_prefix("x")
    )
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.to_csv(file.name, index=False)
        theirs, their_errors = np.hsplit(
            np.array([rscript("survey.R", file.name, it, REPLICATES) for it in QUANTILES]), 2
        )
    ratios = errors / their_errors
    return [
        (
            f"Largest difference from rq(weights=), {len(table):,} adults",
            f"{abs(estimate.fits.coefficients - theirs).max():.0e}",
        ),
        (
            f"{ratios.size} standard errors over those of survey's subbootstrap",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
        ),
    ]


if __name__ == "__main__":
    show(measure())
