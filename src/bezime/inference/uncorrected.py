"""The same model without the correction, to show how much that changed."""

from collections.abc import Sequence
from dataclasses import replace

from bezime.correction.cohort import make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.data.selection import Selection
from bezime.inference.analysis import Analysis
from bezime.inference.estimate import regress
from bezime.inference.regression import Form, Regression, make_regression
from bezime.inference.sandwich import sandwich


def without_correction(regression: Regression, days: Sequence[Selection], level: float) -> Analysis:
    """A fit to each subject's plain mean over their `days`, of which there is an entry for each activity.

    The subjects, the covariates, the treatment of zeros and the form of β stay as they are. It has sandwich bands.
    """
    curve_set = regression.curve_set
    pairs = zip(curve_set.corrections, days, strict=True)
    averages = [_averaged(correction.only(curve_set.rows), selection) for correction, selection in pairs]
    form = Form(regression.curve.penalised, bool(regression.splines), regression.activity_names)
    result = regress(make_regression(regression.study, averages, form))
    return Analysis(result, (), (), (), sandwich=sandwich(result, level, refit_curves=True))


def _averaged(correction: Correction, selection: Selection) -> Correction:
    (selection, rows), size = correction.locate(selection), correction.n_basis
    settings = replace(correction.plan.settings, method="average", shrinkage="scores")
    plan = replace(make_plan(selection, settings, correction.plan.edges, [size]), zeros=correction.plan.zeros)
    return estimate(summarise(selection, rows, plan, size, fitting=False), size)
