"""What a summary says."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bezime.correction.checks import moving
from bezime.correction.cohort import Cohort
from bezime.correction.curves import Correction
from bezime.correction.diagnostics import SEGMENT_NUMBERS, ZeroPattern
from bezime.data.bases import reach
from bezime.data.exclusions import Exclusion
from bezime.errors import counted, listed
from bezime.inference.analysis import Analysis
from bezime.inference.contrasts import Effects
from bezime.inference.hypotheses import HYPOTHESES
from bezime.inference.intervals import Band, Spread
from bezime.inference.regression import Regression
from bezime.outcomes.outcome import Outcome
from bezime.report.amounts import contrast_table, dose_table, has_amounts, masking_notices
from bezime.report.describing import describe
from bezime.report.effects import answer, ask, for_whom
from bezime.report.labelled import beta_unit, zero_inflation
from bezime.report.sections import Section, number
from bezime.report.table_one import printed
from bezime.report.tables import significance_table


def fit_sections(analysis: Analysis) -> Iterator[Section]:
    regression = analysis.regression
    yield model_section(analysis)
    yield subjects_section(analysis)
    for activity, name in enumerate(regression.activity_names):
        yield titled(curves_section(regression.curve_set.corrections[activity]), name)
    yield from coefficient_sections(analysis.spread)
    if analysis.bands is not None or analysis.tests:
        yield inference_section(analysis)


def titled(section: Section, name: str) -> Section:
    return section._replace(title=f"{section.title}: {name}") if name else section


def model_section(analysis: Analysis) -> Section:
    study, correction = analysis.regression.study, analysis.regression.correction
    sizes, wording = [candidate.n_basis for candidate in analysis.candidates], study.outcome.wording
    chosen = f", chosen by BIC from {min(sizes)} to {max(sizes)}" if sizes else ""
    joined = " that join around the clock" if correction.plan.cyclic else ""
    lines = [
        study.model.text,
        f"{wording.heading}, fitted {wording.how}.",
        *study.outcome.response_lines(study.model, study.response[study.survey.weights > 0]),
        *form_lines(analysis.regression),
        f"{correction.n_basis} {correction.plan.settings.basis} basis functions{joined}{chosen}.",
    ]
    if (freedom := analysis.estimate.beta_freedom) is not None:
        in_all = " for all curves together" if len(analysis.regression.curves) > 1 else ""
        lines.append(f"β is penalised, to {' / '.join(f'{it:.1f}' for it in freedom)} effective coefficients{in_all}.")
    return Section("Model", (*lines, *survey_lines(analysis.regression)))


def form_lines(regression: Regression) -> list[str]:
    """Who is in the model, and how the curves enter it, where that is not as one curve and a straight line."""
    study, names, lines = regression.study, regression.activity_names, []
    if study.subset is not None:
        lines.append(f"Only subjects with {study.subset} are analysed.")
    if study.visit is not None:
        lines.append(f"Each subject is one visit of a person, by {study.visit}. A person's visits are in one cluster.")
    recalibrated = regression.curve_set.recalibration is not None
    if len(names) > 1:
        how = ", and each curve is corrected given the others" if recalibrated else ""
        lines.append(f"There is a β for each of {listed(names, 12)}{how}.")
    if study.groups is not None:
        how = ", within which the curves are calibrated" if recalibrated else ""
        lines.append(f"There is a β for each group of {study.groups.name} ({listed(study.groups.labels, 12)}){how}.")
    for name, spline in zip(names, regression.splines, strict=False):
        how = ", averaged over the uncertainty of each subject's total" if regression.curve_set.refinements else ""
        lines.append(
            f"The {'daily total' if has_amounts(regression) else 'sum of the pace'}{f' of {name}' if name else ''} "
            f"has a restricted cubic spline with knots at {listed(map(number, spline.knots))}{how}."
        )
    return lines


def subjects_section(analysis: Analysis) -> Section:
    regression = analysis.regression
    flow = flow_section(len(regression.study.ids), regression.correction.cohort, analysis.exclusions)
    if len(regression.activity_names) == 1:
        return flow
    # The activities' days may be the same ones or others, so they have no total.
    screens = [
        f"{name}: {rule}: {outcome}."
        for name, correction in zip(regression.activity_names, regression.curve_set.corrections, strict=True)
        for rule, outcome in correction.plan.screens
    ]
    table = None if flow.table is None else flow.table[flow.table["subjects"] > 0].drop(columns="days", errors="ignore")
    return Section(flow.title, (flow.lines[0], *screens), table)


def table_one_section(regression: Regression) -> Section:
    study = regression.study
    by = "fourth of activity" if study.groups is None else study.groups.name
    weighted = " Counts are of subjects, and all else is weighted." if study.survey.columns.weights else ""
    return Section("Who the subjects are", (f"Overall and by {by}.{weighted}",), printed(describe(regression)))


def survey_lines(regression: Regression) -> list[str]:
    study = regression.study
    named = [f"{role} {name}" for role, name in study.survey.columns._asdict().items() if name]
    weightless = len(study.ids) - study.counted
    part = "inform only the curves" if regression.correction.plan.standardiser is None else "are only predicted"
    zeros = f" Of those analysed, {weightless:,} have a weight of zero and {part}." if weightless else ""
    return [f"Survey design: {', '.join(named)}.{zeros}"] if named else []


def flow_section(kept: int, cohort: Cohort, exclusions: tuple[Exclusion, ...]) -> Section:
    """The counts for a flow diagram."""
    subjects: Counter[str] = Counter()
    days: Counter[str] = Counter()
    for exclusion in exclusions:
        subjects[exclusion.reason] += exclusion.day is None
        days[exclusion.reason] += exclusion.days
    rows = [("given", kept + subjects.total(), cohort.days + days.total())]
    rows += [(f"left out: {reason}", subjects[reason], days[reason]) for reason in subjects]
    table = pd.DataFrame([*rows, ("analysed", kept, cohort.days)], columns=["", "subjects", "days"])
    if kept != len(cohort.ids):
        # Ready-made curves do not say how many days those left out of the regression had.
        table = table.drop(columns="days")
    lines = [f"{counted(rows[0][1], 'subject')} given, {kept:,} analysed."]
    return Section(
        "Subjects",
        (*lines, *(f"{rule}: {outcome}." for rule, outcome in cohort.plan.screens)),
        table if exclusions else None,
    )


def curves_section(correction: Correction) -> Section:
    plan, result = correction.plan, correction.result
    outcome = "converged" if result.converged else "did NOT converge"
    lines = [
        data_line(correction),
        f"The method {plan.settings.method} {outcome} in {counted(int(result.iterations), 'round')}.",
    ]
    lines.append(f"The curves measure {meaning_in_words(correction)}.")
    if correction.given_covariates:
        lines.append("Each is shrunk towards the mean for subjects with the same covariates.")
    if correction.never_negative:
        lines.append("A curve that would dip below zero is replaced by the nearest that does not.")
    if (zeros := zero_inflation(correction)) is not None:
        means, name = zeros.to_pandas().mean(), "zero-inflation" if plan.runs is None else "share of time not worn"
        lines.append(f"Mean {name}: " + ", ".join(f"{mean:.2f} in {span}" for span, mean in means.items()) + ".")
    if result.reliability is None:
        return Section("Curves", tuple(lines))
    hours = [plan.clock.span(*pair) for pair in zip(*reach(plan.basis(correction.n_basis), plan.cyclic), strict=True)]
    table = pd.DataFrame({"score": np.arange(len(hours)) + 1, "hours": hours, "reliability": result.reliability})
    return Section("Curves", tuple(lines), table)


def data_line(correction: Correction) -> str:
    plan, days = correction.plan, counted(correction.cohort.days, "day")
    return f"From {days} of {plan.measure}, {plan.clock.span()}, in epochs of {plan.clock.epoch_seconds} s."


def meaning_in_words(correction: Correction) -> str:
    return {
        "amount": "the amount recorded, with every zero taken at its word",
        "worn": "the mean while the device is worn",
        "moving": f"the pace {moving(correction.plan.clock)}",
    }[correction.meaning]


def zeros_section(pattern: ZeroPattern) -> Section:
    shares, errors = pattern.by_subject[np.isfinite(pattern.by_subject)], pattern.segment_errors
    lines = []
    if shares.size:
        lines.append(
            f"A subject's share of zeros is {shares.mean():.0%} on average, "
            f"from {shares.min():.0%} to {shares.max():.0%}."
        )
    if np.isfinite(slope := pattern.variance_line[0]):
        lines.append(
            f"Subjects' variances rise by {number(slope)} for each unit of their means; a Poisson's rise by 1."
        )
    if np.isfinite(errors).all():
        lines.append(
            f"A day's zeros are best predicted from the other days with "
            f"{counted(SEGMENT_NUMBERS[errors.argmin()], 'segment')}."
        )
    return Section("Zeros", tuple(lines))


def coefficient_sections(spread: Spread) -> Iterator[Section]:
    yield from amount_sections(spread)
    for view in spread.each_curve():
        yield from beta_sections(view)
    yield from theta_sections(spread)


def amount_sections(spread: Spread) -> Iterator[Section]:
    """Nothing where the curves are a pace."""
    regression = spread.regression
    if not has_amounts(regression):
        return
    yield Section("In all", tuple(contrast_table(spread, None)["sentence"]))
    if regression.splines:
        meaning = (
            f"The {regression.outcome.scale.noun} {regression.outcome.effect_on(regression.study.model)} at each "
            "daily total against the reference, with the day shaped as the cohort's is."
        )
        notes = dict.fromkeys(notice for it in regression.each_curve() for notice in masking_notices(it))
        yield Section("Dose and response", (meaning, *notes), dose_table(spread, None, None).drop(columns="sentence"))


def beta_sections(spread: Spread) -> tuple[Section, Section]:
    """Of the curve in focus: as it is, and in plain units."""
    regression, correction, outcome = spread.regression, spread.regression.correction, spread.regression.outcome
    plan, question, name = correction.plan, ask(correction, None, None), for_whom(regression)
    brackets = (f"In brackets: {100 * spread.level:g}% {spread.label} intervals.",) if spread.has_bands else ()
    averages = spread.beta(over_times=question.changes / question.changes.sum(axis=1, keepdims=True))
    unit = f"β is {beta_unit(plan.clock, plan.measure)}. {outcome.scale.note}".strip()
    if regression.total is not None:
        unit += " Its level is the straight part of the relation with the total, around which the spline bends."
    beta = Section(
        "β, averaged over the hours", (unit, *brackets), _by_target("hours", question.windows, averages, outcome)
    )
    start = "" if regression.total is None else " on average over the subjects,"
    meaning = (
        f"The {outcome.scale.noun} {outcome.effect_on(regression.study.model)} that goes with "
        f"{question.phrase} in these hours,{start} with the other hours and the covariates equal. "
        "It is an association, not a cause."
    )
    effects = _by_target("hours", question.windows, answer(question, spread), outcome)
    return titled(beta, name), titled(Section("In plain units", (meaning,), effects), name)


def theta_sections(spread: Spread) -> Iterator[Section]:
    """Nothing for a model without covariates."""
    outcome, labels, band = spread.regression.outcome, spread.regression.study.covariates.labels, spread.theta()
    if not labels:
        return
    table = _by_target("term", labels, band, outcome)
    if outcome.scale.note and outcome.axis is None:
        ratios = _by_target("term", labels, Effects(*map(outcome.scale.from_linear, band[:3])), outcome)
        table[outcome.scale.noun] = ratios.iloc[:, 1].where(ratios["term"] != "Intercept", "")
    yield Section("θ, the covariates' coefficients", (), table)


def difference_section(spread: Spread) -> Section:
    """Each target's effects less the first one's, over the whole window and then by hours."""
    correction, outcome = spread.regression.correction, spread.regression.outcome
    by_hours = ask(correction, None, None)
    question = ask(correction, list(dict.fromkeys([correction.plan.clock.span(), *by_hours.windows])), None)
    first, table = outcome.targets[0], _by_target("hours", question.windows, answer(question, spread, 0), outcome)
    meaning = (
        f"By how much the effect of {question.phrase} in these hours is higher at each quantile of "
        f"{spread.regression.study.model.outcome_name} than at {first.name}. Below zero, activity goes with a "
        "narrower spread."
    )
    return Section("Differences between quantiles", (meaning,), table.drop(columns=first.label))


def inference_section(analysis: Analysis) -> Section:
    lines, survey = [], analysis.regression.study.survey
    units = "clusters" if survey.columns.clusters else "subjects"
    if analysis.sandwich is not None:
        lines.append(
            f"Sandwich bands for {'both stages' if analysis.sandwich.refit_curves else 'stage two'}, from the spread "
            f"of {units}{' within strata' if survey.columns.strata else ''}, with {survey.freedom:,} degrees of "
            "freedom."
        )
    elif (bootstrap := analysis.bootstrap) is not None:
        lines.append(
            f"{counted(len(bootstrap.converged), 'bootstrap replicate')} of "
            f"{'both stages' if bootstrap.refit_curves else 'stage two'}, resampling {units}"
            f"{' within strata' if survey.columns.strata else ''}, with seed {bootstrap.seed} and {survey.freedom:,} "
            f"degrees of freedom. {bootstrap.failed:,} failed, and {bootstrap.unreliable:,} lost a score's reliability."
        )
        if bootstrap.took_shortcut:
            lines.append("Stage one was updated linearly in each, as that agreed with full refits of the first few.")
    if analysis.is_undersmoothed:
        lines.append("The bands are those of a less penalised fit, so they are not centred on the estimate.")
    elif analysis.bands is not None and analysis.regression.curve.penalised:
        lines.append("The bands allow for the penalty's bias.")
    if not analysis.tests:
        return Section("Uncertainty", tuple(lines))
    table = significance_table(analysis).drop(columns=["statistic", "seed"])
    if "hypothesis" not in table:
        return Section("Uncertainty", (*lines, "Tests of whether β is zero at every time:"), table)
    lines += [f"The hypothesis {name}: {HYPOTHESES[name]}." for name in table["hypothesis"].unique()]
    return Section("Uncertainty", tuple(lines), table)


def _by_target(key: str, labels: Sequence[str], band: Band | Effects, outcome: Outcome) -> pd.DataFrame:
    def cell(estimate: float, lower: float, upper: float) -> str:
        if np.isnan(estimate):
            return "not estimable"
        return number(estimate) + (f" [{number(lower)}, {number(upper)}]" if np.isfinite(lower) else "")

    by_target = zip(outcome.targets, band.estimate, band.lower, band.upper, strict=True)
    columns = {target.label: list(map(cell, *parts)) for target, *parts in by_target}
    return pd.DataFrame({key: list(labels)} | columns)
