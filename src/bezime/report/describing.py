"""A fit's Table 1: which variables it has, and which groups."""

import numpy as np
import pandas as pd

from bezime.errors import InputError, listed
from bezime.inference.description import fourths
from bezime.inference.regression import Regression
from bezime.report.amounts import has_amounts, masking_notices
from bezime.report.labels import NO_LABELS, Labels
from bezime.report.phrases import hours_of
from bezime.report.sections import Section
from bezime.report.table_one import printed, table_one

ACTIVITY = "activity"


def describe(regression: Regression, by: str | None = None, labels: Labels = NO_LABELS) -> pd.DataFrame:
    """By default the columns are the fit's groups, or else fourths of its first activity."""
    study, weights = regression.study, regression.study.survey.weights
    activities = dict(_activity(it, labels) for it in regression.each_curve() if not it.curve.group)
    categories = {it.name: it.column for it in (*study.variables, study.groups) if it is not None and it.labels}
    covariates = {it.name: it.column for it in study.variables} or _encoded(regression)
    variables = pd.DataFrame(
        study.outcome.described(study.model, study.response) | activities | covariates | categories
    )

    # A covariate of two values, such as a flag, makes groups too.
    choices = {name: variables[name].astype("category") for name in variables if variables[name].nunique() == 2}
    choices |= categories
    names = [name or ACTIVITY for name in regression.activity_names]
    for name, values in (*zip(names, activities.values(), strict=True), (ACTIVITY, next(iter(activities.values())))):
        choices.setdefault(name, fourths(values, weights))
    by = (ACTIVITY if study.groups is None else study.groups.name) if by is None else by
    if not isinstance(by, str) or by not in choices:
        raise InputError(f"The subjects cannot be described by {by!r}. Choose from {listed(map(repr, choices), 20)}.")
    groups = pd.Categorical(choices[by])
    if by in variables:
        groups = groups.rename_categories(lambda level: level if isinstance(level, str) else f"{by} = {level:g}")
    shown = variables.drop(columns=by, errors="ignore")
    for name in shown.columns.intersection(list(categories)):
        shown[name] = _with_labels(categories[name], name, labels)
    return table_one(shown.rename(columns=labels.__getitem__), weights, _with_labels(groups, by, labels))


def table_one_section(regression: Regression, labels: Labels) -> Section:
    study, correction = regression.study, regression.correction
    activity, clock = _activity(regression.each_curve()[0], labels)[0], correction.plan.clock
    by = f"fourth of {activity}, from the lowest to the highest" if study.groups is None else labels[study.groups.name]
    lines = [f"Overall and by {by}. Activity is that of the estimated curves, {hours_of(clock)}."]
    if has_amounts(regression) and masking_notices(regression):
        lines.append("Time not worn counts at the rate while worn, so totals are higher than the devices recorded.")
    if study.survey.columns.weights:
        lines.append("Counts are unweighted, and all else is weighted.")
    return Section("Table 1: the subjects", (" ".join(lines),), printed(describe(regression, labels=labels)))


def _with_labels(column: pd.Categorical, name: str, labels: Labels) -> pd.Categorical:
    return column.rename_categories(labels.levels(name, list(column.categories)))


def _activity(regression: Regression, labels: Labels) -> tuple[str, np.ndarray]:
    """Each subject's estimated total, or where the curve is a pace, its mean."""
    curve, plan = regression.curve, regression.correction.plan
    totals, name = curve.totals(curve.scores), regression.activity_names[curve.activity]
    suffix = f" ({labels[name]})" if name else ""
    if regression.correction.meaning == "amount":
        return f"{labels[plan.measure]} a day{suffix}", totals
    minutes = plan.clock.length * plan.clock.epoch_seconds / 60
    return f"{labels[plan.measure]} a minute while {regression.correction.meaning}{suffix}", totals / minutes


def _encoded(regression: Regression) -> dict[str, np.ndarray]:
    """A file of format 1 holds the covariates only as the design's columns."""
    covariates = regression.study.covariates
    return {name: it for name, it in zip(covariates.labels, covariates.columns.T, strict=True) if np.ptp(it)}
