"""What a report holds, in a paper's order: the answer, the subjects, the estimates, the methods, the diagnostics."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

from bezime.bayes.draws import Draws
from bezime.data.exclusions import Exclusion
from bezime.errors import listed
from bezime.inference.analysis import Analysis
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression
from bezime.inference.uncorrected import without_correction
from bezime.report import coefficients, correction_effect, finding, posterior, summary
from bezime.report.amounts import has_amounts
from bezime.report.charts import beside_chart, beta_chart, dose_chart
from bezime.report.describing import table_one_section
from bezime.report.diagnostics import activity_parts, notice_parts
from bezime.report.flow import flow_of
from bezime.report.labels import Labels, capitalised
from bezime.report.methods import methods_of
from bezime.report.notices import Notices, sort_notices
from bezime.report.page import Opening, Part, chart_picture, picture, render
from bezime.report.phrases import adjusted_for, hours_of, is_ratio, outcome_name, subjects_counted
from bezime.report.plots import plot_calibration
from bezime.report.request import Request
from bezime.report.sections import Section

# Subjects × times. A fit without correction holds every subject's mean day, which takes about 40 bytes for each.
_MOST_FOR_UNCORRECTED = 5e7
_NO_TESTS = "A posterior has no test of whether timing matters; a two-stage fit's report has one."


def report(analysis: Analysis, draws: Draws | None, request: Request) -> str:
    """The `analysis` has bands. Its tests are shown as they are."""
    spread, regression, labels = analysis.spread, analysis.regression, request.labels
    # First, so that a posterior that does not belong is refused before anything is drawn.
    credible = None if draws is None else posterior.comparable_spread(draws, analysis)
    given = analysis.all_notices + (() if draws is None else draws.notices)
    notices = _sorted_notices(given, regression, analysis.exclusions, request)
    parts = [*_subject_parts(regression, analysis.exclusions, labels), *_estimate_parts(spread, request)]
    parts += _correction_parts(spread, request)
    checks = [Part(summary.model_section(analysis)), Part(summary.inference_section(analysis))]
    if draws is not None and credible is not None:
        parts += [_beside_part(spread, credible, labels), *_difference_parts(credible, labels)]
        checks += _posterior_checks(draws)
    parts += [_methods_part(regression, analysis, draws, labels), _diagnostics(spread, checks, notices, request)]
    verdicts = finding.verdict_sentences(spread, analysis.tests, labels)
    if not any(test.claim.hypothesis == "flat" for test in analysis.tests):
        verdicts.insert(0, "Whether timing matters could not be tested.")
    return render(_opening(spread, verdicts, notices, request), parts, _private_condition(regression, request))


def posterior_report(draws: Draws, request: Request) -> str:
    spread, regression, labels = draws.spread(0.95, calibrated=True), draws.regression, request.labels
    notices = _sorted_notices(draws.notices, regression, draws.exclusions, request)
    parts = [
        *_subject_parts(regression, draws.exclusions, labels),
        *_estimate_parts(spread, request),
        *_difference_parts(spread, labels),
        _methods_part(regression, None, draws, labels),
        _diagnostics(spread, _posterior_checks(draws), notices, request),
    ]
    return render(_opening(spread, [_NO_TESTS], notices, request), parts, _private_condition(regression, request))


def _private_condition(regression: Regression, request: Request) -> str | None:
    """A subset such as "id != 'P17'" names people."""
    condition = regression.study.subset
    return condition if condition and re.search(r"\bid\b", condition) and not request.show_subjects else None


def _sorted_notices(
    notices: Iterable[str], regression: Regression, exclusions: tuple[Exclusion, ...], request: Request
) -> Notices:
    everyone = chain(regression.correction.cohort.ids, (exclusion.id for exclusion in exclusions))
    return sort_notices(notices, everyone, request.show_subjects)


def _opening(spread: Spread, verdicts: list[str], notices: Notices, request: Request) -> Opening:
    labels = request.labels
    regression, study, views = spread.regression, spread.regression.study, spread.each_curve()
    measures = listed(dict.fromkeys(labels.measure(view.regression) for view in views))
    covariates = adjusted_for(regression, labels)
    context = [
        f"{subjects_counted(regression)}, with {measures} {hours_of(regression.correction.plan.clock)}.",
        "" if study.subset is None else f"Only those with {study.subset}.",
        f"Adjusted for {covariates}." if covariates else "Not adjusted for any covariate.",
        "Survey-weighted." if study.survey.columns.weights else "",
        "These are associations, not causes.",
    ]
    caption = (
        "β in plain units: the effect of more activity at each time, with the other times and the covariates equal"
        f"{', on a logarithmic axis' if is_ratio(regression) else ''}. Shaded bands are pointwise."
    )
    chart = beta_chart(views, range(len(study.outcome.targets)), labels)
    if len(chart.panels[0].series) == 1:
        caption += " Dotted bands are simultaneous: they hold for all times at once."
    return Opening(
        capitalised(f"{measures} by time of day, and {outcome_name(regression, labels)}"),
        " ".join(filter(None, context)),
        finding.finding_sentences(spread, labels, request.changes[0]),
        finding.effects_table(spread, labels, request.changes),
        verdicts,
        chart_picture(chart, caption),
        notices.cautions,
    )


def _subject_parts(regression: Regression, exclusions: tuple[Exclusion, ...], labels: Labels) -> list[Part]:
    flow = flow_of(regression, exclusions)
    reasons = {f"missing {name}": f"missing {labels.name(name)}" for name in labels.given}
    flow = flow._replace(left_out=[it._replace(label=reasons.get(it.label, it.label)) for it in flow.left_out])
    return [Part(Section("Who was analysed", flow.notes), flow=flow), Part(table_one_section(regression, labels))]


def _estimate_parts(spread: Spread, request: Request) -> Iterator[Part]:
    regression, views, labels = spread.regression, spread.each_curve(), request.labels
    yield _for_each_curve([Part(coefficients.hours_section(view, labels)) for view in views], regression, labels)
    if set(regression.study.covariates.labels) - {"Intercept"}:
        yield Part(coefficients.covariates_section(spread, labels))
    is_asked = request.doses is not None or request.reference is not None
    if is_asked or (regression.splines and has_amounts(regression)):
        sections = [coefficients.dose_section(view, labels, request.doses, request.reference) for view in views]
        part = _for_each_curve(list(map(Part, sections)), regression, labels)
        chart = dose_chart(views, range(len(regression.outcome.targets)), labels, request.reference)
        yield part._replace(pictures=[chart_picture(chart, "The outcome over the middle 95% of the daily totals.")])


def _correction_parts(spread: Spread, request: Request) -> list[Part]:
    regression, labels, correction = spread.regression, request.labels, spread.regression.correction
    days = [selection for selection in request.days if selection is not None]
    plans = [it.plan for it in regression.curve_set.corrections]
    reasons = {
        correction_effect.NOT_CORRECTED: not correction.method.needs_replicates,
        correction_effect.NO_DAYS: len(days) < len(request.days),
        correction_effect.OTHER_DAYS: not all(plan.is_screened_like(it) for plan, it in zip(plans, days, strict=False)),
        correction_effect.TOO_LARGE: len(regression.study.ids) * correction.plan.clock.length > _MOST_FOR_UNCORRECTED,
    }
    if reason := next((words for words, holds in reasons.items() if holds), None):
        return [Part(Section(correction_effect.TITLE, (reason,)))]
    plain, parts = without_correction(regression, days, spread.level), []
    for pair in zip(spread.each_curve(), plain.spread.each_curve(), strict=True):
        chart = beside_chart(dict(zip(("corrected", "uncorrected"), pair, strict=True)), labels)
        section = correction_effect.correction_section(*pair, plain.estimate.converged, labels)
        parts.append(Part(section, [chart_picture(chart, "β in plain units, with and without the correction.")]))
    return [_for_each_curve(parts, regression, labels)]


def _for_each_curve(parts: list[Part], regression: Regression, labels: Labels) -> Part:
    """One part from that of each curve. Several go under their common title, each headed by its curve's name."""
    if not regression.curve_labels:
        return parts[0]
    names = map(labels.curve, regression.each_curve())
    named = [it._replace(section=it.section._replace(title=name)) for it, name in zip(parts, names, strict=True)]
    return Part(Section(parts[0].section.title), parts=named)


def _beside_part(two_stage: Spread, credible: Spread, labels: Labels) -> Part:
    chart = beside_chart({"two-stage": two_stage, "posterior": credible}, labels)
    section = posterior.comparison_section(credible, labels)
    return Part(section, [chart_picture(chart, "β in plain units, from both models.")])


def _difference_parts(credible: Spread, labels: Labels) -> list[Part]:
    has_several = len(credible.regression.outcome.targets) > 1
    return [Part(coefficients.difference_section(credible, labels))] if has_several else []


def _posterior_checks(draws: Draws) -> list[Part]:
    shares = picture(partial(plot_calibration, draws), "The share of subjects below each of the posterior's quantiles.")
    return [Part(posterior.sampler_section(draws)), Part(posterior.calibration_section(draws), [shares])]


def _methods_part(regression: Regression, analysis: Analysis | None, draws: Draws | None, labels: Labels) -> Part:
    methods = methods_of(regression, analysis, draws, labels)
    return Part(Section("Methods", methods.paragraphs), references=methods.references)


def _diagnostics(spread: Spread, checks: list[Part], notices: Notices, request: Request) -> Part:
    regression, labels = spread.regression, request.labels
    betas = [Part(coefficients.beta_section(it).titled(labels.curve(it.regression))) for it in spread.each_curve()]
    screens = [Part(Section("What each screen removed", tuple(it))) for it in [summary.screen_lines(regression)] if it]
    activities = activity_parts(regression, request.days, labels, request.show_subjects)
    return Part(Section("Diagnostics"), parts=[*notice_parts(notices), *checks, *betas, *screens, *activities])
