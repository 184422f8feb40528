"""A paper's further tables as a journal prints them: categories, risks, models, sensitivity analyses and checks."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bezime.data.formula import ModelFormula
from bezime.errors import listed
from bezime.inference.competing import competing_events
from bezime.inference.intervals import SamplingDistribution
from bezime.inference.regression import Regression
from bezime.outcomes.survival import time_at_risk
from bezime.report.summaries.coefficients import brackets
from bezime.report.tables.categories import range_in_words
from bezime.report.tables.paper import Paper
from bezime.report.tables.results import ALL_TERMS
from bezime.report.tables.risks import risk_name, risk_notices
from bezime.report.tables.variants import HYBRID, LANDMARK, LONG_RUN, MAIN, is_common
from bezime.report.wording.code import condition_in_words
from bezime.report.wording.labels import Labels, capitalised, quantile_name
from bezime.report.wording.numbers import (
    Format,
    fixed,
    interval_format,
    number,
    p_phrase,
    p_value,
    percent_format,
    with_interval,
)
from bezime.report.wording.phrases import a_day, effect_name, estimate_heading, is_ratio, time_in_words, time_unit
from bezime.report.wording.sections import Section

_LIMITS = ["estimate", "lower", "upper"]
_TREND = "p for trend"
_EXPLANATIONS = {
    HYBRID: "Where daytime non-wear is filled in, the model estimates it from each subject's other hours and days. "
    "Overnight it still counts as zero.",
    LONG_RUN: "The repeatability is the correlation between two such recordings far apart. This value is assumed, and "
    "not estimated from these subjects. The lower it is, the further the estimate moves and the wider its interval.",
}


def category_sections(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Iterator[Section]:
    """One for each curve."""
    for view, rows in _by_curve(table, distribution.regression):
        first, unit = rows.drop_duplicates("category"), a_day(view.correction, labels, brief=True)
        ranges = [range_in_words(*pair) for pair in zip(first["from"], first["to"], strict=True)]
        columns = {
            "category": [*map(capitalised, first["category"])],
            unit: ranges,
            "median": [*map(number, first["median"])],
        }
        if first["category"].iloc[0].startswith("under"):
            columns = {unit: columns["category"], "median": columns["median"]}
        columns |= {name: [f"{it:,}" for it in first[name]] for name in ("people", "events") if name in first}
        columns |= _person_time(first, view) if "person_time" in first else {}
        columns = {name: [*cells, ""] for name, cells in columns.items()}
        next(iter(columns.values()))[-1] = _TREND
        printed = _format_of(rows)
        for name, own in rows.groupby("quantile") if "quantile" in rows else [(None, rows)]:
            heading = estimate_heading(distribution) if name is None else quantile_name(name)
            columns[heading] = [*_cells(own, printed), p_value(own["p_trend"].iloc[0])]
        lines = (
            f"{effect_name(view, labels)} against the lowest category of {a_day(view.correction, labels)}, with the "
            f"covariates equal.{brackets(distribution)} {_category_method(view)}",
        )
        yield Section("By category of the daily total", lines, pd.DataFrame(columns))


def _category_method(view: Regression) -> str:
    weighted = (
        " The cut points and estimates are weighted, and the counts are not."
        if view.study.survey.columns.weights
        else ""
    )
    if view.correction.measurement_model is None:
        return f"Each estimate is the fitted dose-response, averaged over the subjects in that category.{weighted}"
    return (
        "These are categories of the true usual total, and so not Table 1's groups, which sort people by an estimate "
        "of it. Nobody's true category is certain, so the counts are those expected. Each estimate is the fitted "
        f"dose-response, averaged over the true totals in that category.{weighted}"
    )


def _person_time(rows: pd.DataFrame, view: Regression) -> dict[str, list[str]]:
    if (unit := time_unit(view)) is None:
        return {"person-time": [*map(number, rows["person_time"])]}
    years = rows["person_time"] / unit.in_a_year
    rates = 1000 * rows["events"] / years
    return {"person-years": [f"{it:,.0f}" for it in years], "events per 1,000 person-years": [*map(fixed(1), rates)]}


def risk_sections(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Iterator[Section]:
    """One for each curve."""
    for view, rows in _by_curve(table, distribution.regression):
        printed, has_time = percent_format((rows["upper"] - rows["lower"]).min()), "time" in rows
        several = has_time and rows["time"].nunique() > 1
        name = risk_name(view, rows["time"].iloc[0] if has_time and not several else None, labels)
        interval = f"({100 * distribution.level:g}% CI)"
        columns = {a_day(view.correction, labels, brief=True): [f"{it:,.10g}" for it in rows["dose"]]}
        columns |= {"within": [time_in_words(view, it) for it in rows["time"]]} if several else {}
        differences = rows[["difference", "difference_lower", "difference_upper"]].set_axis(_LIMITS, axis=1)
        columns |= {
            f"risk, % {interval}": _cells(rows, printed),
            f"difference, percentage points {interval}": _cells(differences, printed),
        }
        competing, whose = competing_events(view.study), "cohort" if view.study.groups is None else "group"
        meaning = (
            f"The {name}, if everyone in the {whose} had this usual daily total and kept their other covariates, and "
            f"its difference from that at {rows['reference'].iloc[0]:,.10g}.{brackets(distribution)}"
            f"{'' if competing is None else f' Events with {condition_in_words(competing.words)} compete.'}"
        )
        followed = [_followed_until(view, it) for it in rows["time"].unique()] if has_time else []
        remarks = (it for it in risk_notices(view, rows) if "taken to compete" not in it)
        yield Section("Absolute risk", (meaning, *followed, *remarks), pd.DataFrame(columns))


def _followed_until(view: Regression, time: float) -> str:
    study = view.study
    response = study.response[view.curve.members & (study.survey.weights > 0)]
    times = time_at_risk(response).round(9)
    had_event = (times <= time) & (response[:, 2] > 0)
    return (
        f"Within {time_in_words(view, time)} there were {had_event.sum():,} events, and "
        f"{(~had_event & (times >= time)).sum():,} subjects were followed for so long without one."
    )


def models_section(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Section:
    regression, first = distribution.regression, table.drop_duplicates("model")
    printed, columns = _format_of(table), {}
    for model, rows in table.groupby("model", sort=False):
        cells = dict(zip(result_names(rows, regression, labels), _cells(rows, printed), strict=True))
        trends = rows[rows["p_trend"].notna()].assign(change=_TREND) if "p_trend" in rows else rows[:0]
        columns[model] = cells | {
            name: p_value(row.p_trend)
            for name, row in zip(result_names(trends, regression, labels), trends.itertuples(), strict=True)
        }
    shown = pd.DataFrame(columns).rename_axis(estimate_heading(distribution)).reset_index()
    events = f", with {first['events'].iloc[0]:,} events" if "events" in first else ""
    lines = [
        f"{effect_name(regression, labels)}. Every model is of the same {first['subjects'].iloc[0]:,} "
        f"subjects{events}, and has its own correction.{brackets(distribution)}"
    ]
    lines[0] += f" {first['model'].iloc[-1]} is that of the rest of this report.{_averaging(regression)}"
    lines += [f"{it.model}: {_adjustment(it.formula, labels)}. {it.note}".strip() for it in first.itertuples()]
    return Section("Models", tuple(lines), shown)


def _averaging(regression: Regression) -> str:
    return (
        " The effect of more activity is averaged over the subjects' own totals. The relation may bend, so it is no "
        "slope to be multiplied up."
    ) * bool(regression.splines)


def _adjustment(formula: str, labels: Labels) -> str:
    model = ModelFormula.parse(formula)
    covariates, strata = (listed(map(labels.name, it), 30) for it in (model.covariate_columns, model.strata_names))
    return (f"adjusted for {covariates}" if covariates else "not adjusted") + (
        f", stratified by {strata}" if strata else ""
    )


def sensitivity_section(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Section:
    regression, first, ran = distribution.regression, table.drop_duplicates("analysis"), table[table["change"].notna()]
    counts = first[first["subjects"].notna()].set_index("analysis")
    columns = [counts[name].map("{:,}".format) for name in ("subjects", "events") if name in counts]
    for name, rows in ran.set_index("analysis").groupby(np.array(result_names(ran, regression, labels)), sort=False):
        columns.append(
            pd.Series(_cells(rows, _format_of(ran)), rows.index, name=f"{name}: {estimate_heading(distribution)}")
        )
        if "e_value" in rows:
            cells = [
                f"{it.e_value:.2f} ({it.e_value_limit:.2f})" if np.isfinite(it.e_value) else ""
                for it in rows.itertuples()
            ]
            columns.append(pd.Series(cells, rows.index, name="E-value (of the limit)"))
    meaning = f"{effect_name(regression, labels)}, with one thing changed in each row.{brackets(distribution)}"
    lines = [meaning + _averaging(regression)]
    if is_ratio(regression):
        common = " The event is common, so each ratio was first turned into an approximate risk ratio."
        lines.append(
            "An E-value is the least risk ratio that an unmeasured confounder would need, with both activity and the "
            "outcome, to explain away the estimate beside it. That in brackets would take its interval to 1."
            f"{common if is_common(regression) else ''}"
        )
    lines += [words for name, words in _EXPLANATIONS.items() if name in counts.index]
    if LANDMARK in counts.index:
        lines.append(
            f"There were {counts['events'][MAIN] - counts['events'][LANDMARK]:,} events in the first two years."
        )
    # The reason why a check was not run can be an error that names subjects.
    notes = (f"{it.analysis}: {it.note}" for it in first.itertuples() if it.note)
    lines += [re.sub(r"for subject .*?(?=\. |$)", "for some subjects", it) for it in notes]
    return Section("Sensitivity analyses", tuple(lines), pd.concat(columns, axis=1).fillna("").reset_index())


def concordance_section(table: pd.DataFrame, distribution: SamplingDistribution) -> Section:
    meaning = (
        "The share of comparable pairs of subjects whose outcomes the model puts in the right order (Harrell's C)."
        f"{brackets(distribution)} It is measured on the subjects who were fitted, which flatters the larger model."
    )
    columns = {"model": [*map(capitalised, table.index)], "concordance": _cells(table, fixed(3))}
    return Section("Concordance", (meaning,), pd.DataFrame(columns))


def proportionality_section(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> Section:
    meaning = (
        "Tests of whether each effect changes over the follow-up, which would make its hazard ratio an average over "
        "time. Among many terms a few p-values are small by chance, which the last row allows for. A term that rests "
        "on few events has few degrees of freedom."
    )
    columns = {
        "term": _term_names(table, distribution.regression, labels),
        "t": ["" if np.isnan(it) else fixed(2)(it) for it in table["statistic"]],
        "degrees of freedom": ["" if np.isnan(it) else fixed(0)(it) for it in table["degrees_of_freedom"]],
        "p-value": [*map(p_value, table["p_value"])],
    }
    lines = meaning, proportionality_verdict(table, distribution, labels)
    return Section("Proportional hazards", lines, pd.DataFrame(columns))


def proportionality_verdict(table: pd.DataFrame, distribution: SamplingDistribution, labels: Labels) -> str:
    *p_values, overall = table["p_value"]
    evidence = f"evidence against proportional hazards ({p_phrase(overall)}, adjusted for the number of terms)"
    if overall >= 1 - distribution.level:
        return f"There is no clear {evidence}."
    clearest = _term_names(table, distribution.regression, labels)[int(np.argmin(p_values))]
    return f"There is {evidence}, most clearly for {clearest}."


def _term_names(table: pd.DataFrame, regression: Regression, labels: Labels) -> list[str]:
    covariates = regression.study.covariates
    words = dict(zip(covariates.labels, labels.terms(covariates), strict=True)) | {ALL_TERMS: "all terms (Bonferroni)"}
    return [words.get(it, it) for it in table.index]


def paper_sections(paper: Paper, labels: Labels) -> Iterator[Section]:
    """Those that were asked for, as a terminal shows them."""
    distribution = paper.analysis.distribution
    for table, sections in ((paper.categories, category_sections), (paper.risk, risk_sections)):
        if table is not None:
            names = map(labels.curve, distribution.regression.each_curve())
            yield from map(Section.titled, sections(table, distribution, labels), names)
    for table, section in ((paper.models, models_section), (paper.sensitivity, sensitivity_section)):
        if table is not None:
            yield section(table, distribution, labels)


def result_names(table: pd.DataFrame, regression: Regression, labels: Labels) -> list[str]:
    """What each row of a table of variants is of: its change, and any curve and quantile."""
    curves, measure = (
        {it.curve.label: labels.curve(it) for it in regression.each_curve()},
        regression.correction.plan.measure,
    )
    names = [it if it == _TREND else capitalised(it.replace(measure, labels[measure])) for it in table["change"]]
    if "curve" in table:
        names = [
            f"{curves.get(curve, curve)}: {name}"
            for curve, name in zip(table["curve"].fillna("all"), names, strict=True)
        ]
    if "quantile" in table:
        names = [
            name if np.isnan(it) else f"{name}, {quantile_name(it)}"
            for it, name in zip(table["quantile"], names, strict=True)
        ]
    return names


def _by_curve(table: pd.DataFrame, regression: Regression) -> Iterator[tuple[Regression, pd.DataFrame]]:
    return (
        (it, table[table["curve"] == it.curve.label] if it.curve.label else table) for it in regression.each_curve()
    )


def _format_of(rows: pd.DataFrame) -> Format:
    return interval_format(*(rows[name] for name in _LIMITS))


def _cells(rows: pd.DataFrame, printed: Format) -> list[str]:
    """An interval of no width is the reference's."""
    return [
        f"{estimate:g} (reference)"
        if lower == upper
        else with_interval(printed, estimate, lower, upper, has_bands=True)
        for estimate, lower, upper in rows[_LIMITS].itertuples(index=False)
    ]
