"""What the report holds, in order."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bezime.bayes.draws import Draws
from bezime.correction.curves import Correction
from bezime.correction.diagnostics import zero_pattern
from bezime.data.selection import Selection
from bezime.errors import counted, listed
from bezime.inference.analysis import Analysis
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression
from bezime.report import summary
from bezime.report.curve_plots import plot_cohort, plot_components, plot_subject
from bezime.report.effects import for_whom
from bezime.report.methods import methods_section, posterior_methods_section
from bezime.report.page import Part, picture, render
from bezime.report.plots import plot_beside, plot_beta, plot_calibration, plot_difference, plot_dose_response
from bezime.report.posterior import calibration_section, comparable_spread, comparison_section, sampler_section
from bezime.report.sections import Section
from bezime.report.zero_plots import ZERO_PLOTS

_MOST_FOR_ZEROS = 2000
_EXAMPLES = {0.1: "A less active subject", 0.5: "A typical subject", 0.9: "A more active subject"}
_ZERO_CAPTIONS = {
    "subjects": "How many of each subject's values are zero.",
    "hours": "The same for each hour: the quartiles and the range of the subjects.",
    "variance": "Each subject's variance against their mean. Poisson counts would lie on the dashed line.",
}
_NO_DAYS = "A saved fit does not hold the raw days. To show them, pass its activity to report."


def report(analysis: Analysis, days: Sequence[Selection | None], draws: Draws | None) -> str:
    """`days` has an entry for each of the fit's activities."""
    return _page(analysis.regression, _parts(analysis, days, draws))


def posterior_report(draws: Draws, selection: Selection | None) -> str:
    return _page(draws.regression, _posterior_parts(draws, selection))


def _page(regression: Regression, parts: Iterator[Part]) -> str:
    study, plan = regression.study, regression.correction.plan
    response, measures = study.model.event_name, dict.fromkeys(it.correction.plan.measure for it in regression.curves)
    lead = (
        f"How {listed(measures)} at each time from {plan.clock.span().replace('-', ' to ')} go with "
        f"{study.outcome.wording.together} of {response}, in {counted(len(study.ids), 'subject')}. "
        "These are associations, not causes."
    )
    return render(f"Activity by time of day, and {response}", lead, list(parts))


def _parts(analysis: Analysis, days: Sequence[Selection | None], draws: Draws | None) -> Iterator[Part]:
    curve_set = analysis.regression.curve_set
    # First, so that a posterior that does not belong is refused before anything else is drawn.
    bayesian = [] if draws is None else _bayesian(draws, analysis)
    if notices := tuple(dict.fromkeys(analysis.all_notices + (() if draws is None else draws.notices))):
        yield Part(Section("Notices", notices), is_warning=True)
    yield Part(summary.model_section(analysis))
    yield Part(summary.subjects_section(analysis))
    yield Part(summary.table_one_section(analysis.regression))
    for activity, (name, selection) in enumerate(zip(curve_set.names, days, strict=True)):
        correction = curve_set.shown(activity)
        for part in (_zeros(correction, selection), _curves(correction, selection)):
            yield part._replace(section=summary.titled(part.section, name))
    yield from _coefficients(analysis.spread)
    yield Part(summary.inference_section(analysis))
    yield from bayesian
    yield Part(methods_section(analysis, draws))


def _posterior_parts(draws: Draws, selection: Selection | None) -> Iterator[Part]:
    correction, spread = draws.correction, draws.spread(0.95, calibrated=True)
    if draws.notices:
        yield Part(Section("Notices", draws.notices), is_warning=True)
    yield Part(sampler_section(draws))
    yield Part(summary.flow_section(len(draws.study.ids), correction.cohort, draws.exclusions))
    yield from _coefficients(spread)
    yield from _quantiles(draws, spread)
    yield _zeros(correction, selection)
    yield _curves(correction, selection)
    yield Part(posterior_methods_section(draws))


def _quantiles(draws: Draws, spread: Spread) -> Iterator[Part]:
    """How a posterior's quantiles differ, and how well they are calibrated."""
    first, *others = draws.regression.outcome.targets
    if others:
        pictures = [
            picture(partial(plot_difference, spread, index, 0), f"β for {target.name} less β for {first.name}.")
            for index, target in enumerate(others, 1)
        ]
        yield Part(summary.difference_section(spread), pictures)
    caption = "The share of subjects below each of the posterior's fitted quantiles."
    yield Part(calibration_section(draws), [picture(partial(plot_calibration, draws), caption)])


def _coefficients(spread: Spread) -> Iterator[Part]:
    views = spread.each_curve()
    for order, section in enumerate(summary.amount_sections(spread)):
        # The second is that of the spline.
        caption = "The outcome at each daily total, against the median."
        yield Part(section, [picture(partial(plot_dose_response, view), caption) for view in views if order])
    bands = ", with its band at each time (shaded) and for the whole curve (thin lines)" if spread.has_bands else ""
    for view in views:
        beta, in_plain_units = summary.beta_sections(view)
        pictures = [
            picture(partial(plot_beta, view, index), f"β for {target.name}{bands}.")
            for index, target in enumerate(spread.regression.outcome.targets)
        ]
        by_time = Section("β by time of day", (*beta.lines, "The table averages it over hours."), beta.table)
        yield Part(summary.titled(by_time, for_whom(view.regression)), pictures)
        yield Part(in_plain_units)
    yield from map(Part, summary.theta_sections(spread))


def _bayesian(draws: Draws, analysis: Analysis) -> list[Part]:
    credible = comparable_spread(draws, analysis)
    pictures = [
        picture(partial(plot_beside, analysis.spread, credible, index), f"Both estimates at {target.name}.")
        for index, target in enumerate(draws.regression.outcome.targets)
    ]
    return [Part(sampler_section(draws)), Part(comparison_section(credible), pictures), *_quantiles(draws, credible)]


def _zeros(correction: Correction, selection: Selection | None) -> Part:
    if selection is None:
        return Part(Section("Zeros", (_NO_DAYS,)))
    selection, rows = correction.locate(selection)
    some = rows[:: -(-len(rows) // _MOST_FOR_ZEROS)]
    pattern, plan = zero_pattern(selection, some), correction.plan
    section = summary.zeros_section(pattern)
    if len(some) < len(rows):
        section = section._replace(lines=(*section.lines, f"These are of {len(some):,} evenly spaced subjects."))
    draw = {kind: partial(ZERO_PLOTS[kind], pattern, plan.clock, plan.measure) for kind in _ZERO_CAPTIONS}
    return Part(section, [picture(draw[kind], caption) for kind, caption in _ZERO_CAPTIONS.items()])


def _curves(correction: Correction, selection: Selection | None) -> Part:
    pictures = [picture(partial(plot_cohort, correction), "Some of the corrected curves, and the mean of all.")]
    order = np.argsort(correction.scores.sum(axis=1), kind="stable")
    for rank, name in _EXAMPLES.items() if selection is not None else ():
        draw = partial(plot_subject, correction, int(order[int(rank * len(order))]), selection)
        pictures.append(picture(draw, f"{name}: the recorded days, and the corrected curve."))
    if correction.knows_variation:
        pictures.append(picture(partial(plot_components, correction), "The main ways in which subjects differ."))
    section = summary.curves_section(correction)
    if section.table is not None:
        meaning = "A score's reliability is the share of its spread between subjects that is real."
        section = section._replace(lines=(*section.lines, meaning))
    return Part(section, pictures)
