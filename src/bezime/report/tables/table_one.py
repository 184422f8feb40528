"""Table 1: who the subjects are, overall and by group, as numbers and as a journal prints them."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bezime.data.screening.screens import VALID_DAYS
from bezime.errors import InputError, listed
from bezime.inference.description import Descriptives, descriptives, fourths, level_shares
from bezime.inference.regression import Regression
from bezime.report.wording.labels import NO_LABELS, Labels
from bezime.report.wording.numbers import Format, decimals_for, fixed, number
from bezime.report.wording.phrases import a_day, hours_of, time_unit
from bezime.report.wording.sections import Section

ACTIVITY = "activity"
SUBJECTS, OVERALL, VARIABLE = "subjects", "overall", "variable"


def describe(regression: Regression, by: str | None = None, labels: Labels = NO_LABELS) -> pd.DataFrame:
    """By default the columns are the fit's groups, or else fourths of its first activity."""
    study, weights = regression.study, regression.study.survey.weights
    activities = dict(_activity(it, labels) for it in regression.each_curve() if not it.curve.group)
    categories = {it.name: it.column for it in (*study.variables, study.groups) if it is not None and it.labels}
    covariates = {it.name: it.column for it in study.variables} or _encoded(regression)
    variables = pd.DataFrame(
        study.outcome.described(study.model, study.response)
        | activities
        | _wear(regression, labels)
        | covariates
        | categories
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
    missing = {labels[name]: count for name, count in study.missing.items()}
    groups = _with_labels(groups, by, labels)
    return table_one(shown.rename(columns=labels.__getitem__), weights, groups, activities, missing)


def table_one_section(regression: Regression, labels: Labels) -> Section:
    study, correction = regression.study, regression.correction
    activity, clock = _activity(regression.each_curve()[0], labels)[0], correction.plan.clock
    by = f"fourth of {activity}, from the lowest to the highest" if study.groups is None else labels[study.groups.name]
    lines = [f"Overall and by {by}. Activity is that of each subject's estimated curve, {hours_of(clock)}."]
    if study.missing:
        lines.append("Subjects with a missing value were left out, and are counted only in the last rows.")
    if study.imputations is not None:
        lines.append("A covariate is described where it was recorded. The values counted as missing were imputed.")
    if (
        (recorded := correction.cohort.recorded) is not None
        and len(regression.activity_names) == 1
        and correction.meaning == "amount"
    ):
        counted = study.survey.weights > 0
        mean, deviation, *_ = descriptives(
            recorded.totals[regression.curve_set.rows][counted], study.survey.weights[counted]
        )
        lines.append(f"As recorded, the subjects' daily totals had a mean of {number(mean)} (SD {number(deviation)}).")
    table = printed(describe(regression, labels=labels))
    if study.survey.columns.weights:
        lines.append("Counts are unweighted, and all else is weighted.")
        table[VARIABLE] = table[VARIABLE].str.replace(r", n \(%\)$", ", n (weighted %)", regex=True)
    if study.model.is_survival and (unit := time_unit(regression)) is not None:
        table[VARIABLE] = table[VARIABLE].str.replace("^time at risk,", f"time at risk ({unit.name}s),", regex=True)
    return Section("Table 1: the subjects", (" ".join(lines),), table)


def _with_labels(column: pd.Categorical, name: str, labels: Labels) -> pd.Categorical:
    return column.rename_categories(labels.levels(name, list(column.categories)))


def _activity(regression: Regression, labels: Labels) -> tuple[str, np.ndarray]:
    """Each subject's estimated total, or where the curve is a pace, its mean."""
    curve, plan = regression.curve, regression.correction.plan
    totals, name = curve.totals(curve.scores), regression.activity_names[curve.activity]
    suffix = f" ({labels[name]})" if name else ""
    if regression.correction.meaning == "amount":
        return f"{a_day(regression.correction, labels, brief=True)}{suffix}", totals
    minutes = plan.clock.length * plan.clock.epoch_seconds / 60
    return f"{labels[plan.measure]} a minute while {regression.correction.meaning}{suffix}", totals / minutes


def _wear(regression: Regression, labels: Labels) -> dict[str, np.ndarray]:
    """Each activity's valid days and hours of wear, as far as they are known."""
    curve_set, variables = regression.curve_set, {}
    for name, correction in zip(curve_set.names, curve_set.corrections, strict=True):
        cohort, suffix = correction.cohort, f" ({labels[name]})" if name else ""
        if cohort.days_observed is not None:
            days = "valid days" if correction.plan.has_screen(VALID_DAYS) else "days recorded"
            variables[days + suffix] = cohort.days_observed[curve_set.rows]
        if cohort.recorded is not None and cohort.recorded.hours_worn is not None:
            variables[f"hours of wear a day{suffix}"] = cohort.recorded.hours_worn[curve_set.rows]
    return variables


def _encoded(regression: Regression) -> dict[str, np.ndarray]:
    """A file of format 1 holds the covariates only as the design's columns."""
    covariates = regression.study.covariates
    return {name: it for name, it in zip(covariates.labels, covariates.columns.T, strict=True) if np.ptp(it)}


_STATISTICS = [name.replace("_", " ") for name in Descriptives._fields]
_UNKNOWN = "–"

Row = tuple[str, str, Collection[float]]
"""The variable, the statistic, and its value in each column."""


def table_one(
    variables: pd.DataFrame,
    weights: np.ndarray,
    groups: pd.Categorical,
    with_range: Collection[str] = (),
    missing: Mapping[str, int] | None = None,
) -> pd.DataFrame:
    """Numbers, indexed by variable and statistic, with a column "overall" and one for each group.

    Categories and text are described by level, zeros and ones by the share of ones, and other numbers by their mean,
    standard deviation and quartiles. Each "n" counts subjects, and all else is weighted. Subjects of zero weight are
    left out. If all others have one weight, the quartiles are the usual interpolated ones.

    The variables `with_range` get their minimum and maximum too. A variable with gaps is described where it is known,
    and its gaps are counted. The counts of `missing` values come last, and only overall, since those subjects were left
    out and are in no group.
    """
    weights, groups = np.asarray(weights, np.float64), pd.Categorical(groups)
    variables, codes, weights = variables[weights > 0], groups.codes[weights > 0], weights[weights > 0]
    if (codes < 0).any():
        raise InputError("Some subjects are in no group, so the groups would not add up. Give them one of their own.")
    members = [np.ones(len(codes), bool), *(codes == code for code in range(len(groups.categories)))]
    rows: list[Row] = [(SUBJECTS, "n", [chosen.sum() for chosen in members])]
    for name, column in variables.items():
        known = column.notna().to_numpy()
        label, among = _apart(str(name), [SUBJECTS], VARIABLE), [chosen[known] for chosen in members]
        rows += _rows(label, column[known].infer_objects(), weights[known], among)
        if not known.all():
            rows.append((f"{label} missing", "n", [(chosen & ~known).sum() for chosen in members]))
        if name in with_range:
            for statistic, extreme in (("minimum", pd.Series.min), ("maximum", pd.Series.max)):
                rows.append((rows[-1][0], statistic, [extreme(column[chosen]) for chosen in members]))
    for name, count in (missing or {}).items():
        rows.append((f"{name} missing", "n", [count, *[np.nan] * len(groups.categories)]))
    names, statistics, cells = zip(*rows, strict=True)
    return pd.DataFrame(
        np.array(cells, np.float64),
        pd.MultiIndex.from_arrays([names, statistics], names=[VARIABLE, "statistic"]),
        [OVERALL, *(_apart(str(group), [OVERALL, VARIABLE], "group") for group in groups.categories)],
    )


def printed(table: pd.DataFrame) -> pd.DataFrame:
    """`table_one`'s result as text, such as "54.2 (12.1)" and "1,203 (48.9%)", after a column "variable"."""
    lines = []
    for name, rows in table.groupby(level=VARIABLE, sort=False):
        numbers = rows.droplevel(VARIABLE)
        groups = [numbers[group] for group in numbers]
        if "mean" in numbers.index:
            cell = _number_format(numbers)
            lines.append([f"{name}, mean (SD)", *(_mean_cell(it, cell) for it in groups)])
            lines.append([f"{name}, median [quartiles]", *(_median_cell(it, cell) for it in groups)])
            if "minimum" in numbers.index:
                lines.append([f"{name}, range", *(_range_cell(it, cell) for it in groups)])
        elif "percent" in numbers.index:
            lines.append([f"{name}, n (%)", *map(_share_cell, groups)])
        else:
            lines.append([f"{name}, n", *(_UNKNOWN if np.isnan(it["n"]) else f"{it['n']:,.0f}" for it in groups)])
    return pd.DataFrame(lines, columns=[VARIABLE, *table.columns])


def _apart(label: str, taken: list[str], kind: str) -> str:
    """A user's label, told apart from the table's own."""
    return f"{label} ({kind})" if label in taken else label


def _rows(name: str, column: pd.Series, weights: np.ndarray, members: list[np.ndarray]) -> Iterator[Row]:
    values = column.to_numpy(np.float64, na_value=np.nan) if is_numeric_dtype(column) else None
    if values is not None and np.isinf(values).any():
        raise InputError(f"{name!r} has infinite values, so it cannot be described. Correct them.")
    if values is None:
        levels = pd.Categorical(column if isinstance(column.dtype, pd.CategoricalDtype) else column.map(str))
        levels = levels.remove_unused_categories()
        labels = {code: f"{name} = {level}" for code, level in enumerate(levels.categories)}
        yield from _level_rows(labels, levels.codes, weights, members)
    elif np.isin(values, (0, 1)).all():
        yield from _level_rows({1: name}, values.astype(int), weights, members)
    else:
        unweighted = bool((weights == weights[0]).all())
        by_group = [descriptives(values[chosen], weights[chosen], interpolate=unweighted) for chosen in members]
        yield from ((name, *pair) for pair in zip(_STATISTICS, np.transpose(by_group), strict=True))


def _level_rows(
    labels: dict[int, str], codes: np.ndarray, weights: np.ndarray, members: list[np.ndarray]
) -> Iterator[Row]:
    """The rows of those levels whose codes have `labels`."""
    by_group = np.array([level_shares(codes[chosen], max(labels) + 1, weights[chosen]) for chosen in members])
    for code, label in labels.items():
        yield label, "n", by_group[:, 0, code]
        yield label, "percent", by_group[:, 1, code]


def _number_format(numbers: pd.DataFrame) -> Format:
    """One format for all of a variable's cells: two digits of its spread, and a decimal if that is under 100."""
    overall = numbers[OVERALL]
    # A wild value inflates the standard deviation, and would take the decimals from the quartiles.
    spreads = [it for it in (overall["sd"], overall["upper quartile"] - overall["lower quartile"]) if it > 0]
    spread = min(spreads, default=abs(overall["mean"]) or 1)
    printed = fixed(0 if spread >= 100 else max(decimals_for(spread, 2), 1))
    return lambda value: _UNKNOWN if np.isnan(value) else printed(value)


def _mean_cell(group: pd.Series, cell: Format) -> str:
    return _UNKNOWN if np.isnan(group["mean"]) else f"{cell(group['mean'])} ({cell(group['sd'])})"


def _median_cell(group: pd.Series, cell: Format) -> str:
    if np.isnan(group["median"]):
        return _UNKNOWN
    return f"{cell(group['median'])} [{cell(group['lower quartile'])}, {cell(group['upper quartile'])}]"


def _range_cell(group: pd.Series, cell: Format) -> str:
    return _UNKNOWN if np.isnan(group["minimum"]) else f"{cell(group['minimum'])} to {cell(group['maximum'])}"


def _share_cell(group: pd.Series) -> str:
    return _UNKNOWN if np.isnan(group["percent"]) else f"{group['n']:,.0f} ({group['percent']:.1f}%)"
