"""The quick bootstrap's bands against those of full refits of the same draws: `python -m benchmarks.replicates`"""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import bezime
from benchmarks import planted, rivals, survey
from benchmarks.common import DATA
from benchmarks.studies import markdown
from bezime.api.result import analysis_of
from bezime.inference import bootstrap

REPLICATES = 200


def widths(estimate, refit_curves=True, may_take_shortcut=True):
    """For each quantile: β's band averaged over time, the total effect's interval, and θ's."""
    result = bootstrap.bootstrap(estimate, REPLICATES, 0, 0.95, refit_curves, None, False, may_take_shortcut)
    distribution, times = result.distribution(estimate), len(estimate.regression.curve.basis)
    beta, total, theta = distribution.beta(), distribution.beta(np.full((1, times), 1 / times)), distribution.theta()
    return {
        "β": (beta.upper - beta.lower).mean(axis=1),
        "whole β": (beta.simultaneous_upper - beta.simultaneous_lower).mean(axis=1),
        "total": total.upper - total.lower,
        "θ": theta.upper - theta.lower,
    }


def span(ratios):
    return f"{np.min(ratios):.2f} to {np.max(ratios):.2f}"


def compare(name, fit):
    estimate = analysis_of(fit).estimate
    taken = bootstrap.bootstrap(estimate, bootstrap.TRIALS + 1, 0, 0.95, True, None, False).took_shortcut
    # The widths are compared even where the trials would have turned the shortcut down.
    with patch.object(bootstrap, "_LARGEST_ERROR", np.inf):
        quick, full = widths(estimate), widths(estimate, may_take_shortcut=False)
    fixed = widths(estimate, refit_curves=False)
    ratios = {part: span(quick[part] / full[part]) for part in full}
    return (
        {"study": name, "n": len(fit.fitted), "shortcut taken": taken}
        | ratios
        | {"total, stage one fixed": span(fixed["total"] / full["total"])}
    )


def fits():
    pooled = partial(bezime.fit, method="pooled", zeros="valid")
    subjects, activity = rivals.nhanes()
    yield "NHANES, BMI", pooled(rivals.FORMULA, subjects, activity)
    yield (
        "its adults, with the survey's design",
        pooled(survey.FORMULA, subjects.query("age >= 20"), activity, **survey.DESIGN),
    )
    study = planted.plant(planted.WINDOWS[0], 0)
    yield "planted in real days", pooled(planted.FORMULA, study.table("falling"), study.activity)
    adults = bezime.read(DATA / "nhanes600" / "steps.csv.gz").screen().between("08:00", "20:00")
    yield "the 600 adults", pooled(survey.FORMULA, bezime.read_subjects(DATA / "nhanes600" / "subjects.csv"), adults)
    # Where activity explains nearly all of the outcome, stage one's share of the variance is at its largest.
    table = study.subjects.assign(y=study.effects("falling"))
    yield "planted, with no noise in the outcome", pooled(planted.FORMULA, table, study.activity)
    yield "the same, for 450 people", pooled(planted.FORMULA, table[:450], study.activity)


if __name__ == "__main__":
    print(markdown(pd.DataFrame([compare(*each) for each in fits()])))
