"""Standard errors under NHANES's design, against R and against the bootstrap: `python -m benchmarks.survey`"""

import tempfile

import numpy as np
import pandas as pd

import bezime
from benchmarks.common import DATA, rscript, show
from benchmarks.studies import QUANTILES, side_by_side
from bezime.api.result import analysis_of

REPLICATES = 1000
DESIGN = {"weights": "WTMEC2YR", "strata": "SDMVSTRA", "clusters": "SDMVPSU"}
FORMULA = "bmi ~ age + sex"


def from_r(fit, script, *arguments):
    """R's coefficients and standard errors, on the fit's own design."""
    regression = analysis_of(fit).regression
    survey = regression.study.survey
    table = pd.DataFrame(regression.design.matrix).add_prefix("x")
    table = table.assign(
        y=regression.study.response,
        weight=survey.weights,
        stratum=survey.strata[survey.clusters],
        cluster=survey.clusters,
    )
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        table.to_csv(file.name, index=False)
        return np.split(np.array(rscript(script, file.name, *arguments)), 2)


def standard_errors(fit):
    """Targets × coefficients, from the fit's last bands."""
    return analysis_of(fit).distribution.errors.std(axis=0, ddof=1)


def quantiles_against_r(subjects, steps):
    fit = bezime.fit(FORMULA, subjects, steps, QUANTILES, n_basis=6, joint=False, **DESIGN)
    fit.bootstrap(REPLICATES, refit_curves=False, progress=False)
    theirs, their_errors = np.stack([from_r(fit, "survey.R", it, REPLICATES) for it in QUANTILES], axis=1)
    difference, ratios = analysis_of(fit).estimate.fits.coefficients - theirs, standard_errors(fit) / their_errors
    yield f"Largest difference from rq(weights=), {len(fit.fitted):,} adults", f"{abs(difference).max():.0e}"
    yield f"{ratios.size} bootstrap errors over subbootstrap's", f"{ratios.min():.2f} to {ratios.max():.2f}"


def mean_against_r(subjects, steps):
    fit = bezime.fit(FORMULA, subjects, steps, outcome="mean", n_basis=6, **DESIGN)
    fit.sandwich(refit_curves=False)
    ratios = standard_errors(fit) / from_r(fit, "survey_mean.R")[1]
    yield "Largest relative difference of the sandwich's errors from svyglm's", f"{abs(ratios - 1).max():.0e}"


def sandwich_against_bootstrap(subjects, steps, method, **options):
    """Both stages. Each line has a figure for each quantile, or one for the mean."""
    fit = bezime.fit(FORMULA, subjects, steps, method=method, zeros="valid", **DESIGN, **options)
    ours, theirs = fit.sandwich(), fit.bootstrap(REPLICATES, progress=False)
    name = f"Sandwich over bootstrap, {method}, {fit.outcome}"
    beta = np.atleast_2d(ours.standard_error / theirs.standard_error)
    yield f"{name}, β", f"{side_by_side(beta.mean(axis=1), '.2f')} (at any time {beta.min():.2f} to {beta.max():.2f})"
    for term, ratios in (ours.theta.standard_error / theirs.theta.standard_error).groupby("term", sort=False):
        yield f"{name}, {term}", side_by_side(ratios, ".2f")
    total = [(it.upper - it.lower) for it in (ours.effects("08:00-20:00"), theirs.effects("08:00-20:00"))]
    yield f"{name}, width for the total effect", side_by_side(total[0] / total[1], ".2f")


def measure():
    subjects = bezime.read_subjects(DATA / "nhanes" / "subjects.csv").query("age >= 20")
    steps = bezime.read(DATA / "nhanes" / "steps.parquet").screen().between("08:00", "20:00")
    yield from mean_against_r(subjects, steps)
    yield from quantiles_against_r(subjects, steps)
    for method, size in (("pooled", None), ("be-me", 6)):
        yield from sandwich_against_bootstrap(subjects, steps, method, n_basis=size, quantiles=QUANTILES)
        yield from sandwich_against_bootstrap(subjects, steps, method, n_basis=size, outcome="mean")


if __name__ == "__main__":
    show(measure())
