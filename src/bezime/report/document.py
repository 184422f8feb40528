"""What the report holds, in order."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bezime.bayes.draws import Draws
from bezime.correction.curves import Correction
from bezime.correction.diagnostics import zero_pattern
from bezime.data.selection import Selection
from bezime.errors import counted
from bezime.regression.analysis import Analysis
from bezime.report import summary
from bezime.report.curve_plots import plot_cohort, plot_components, plot_subject
from bezime.report.methods import methods_section
from bezime.report.page import Part, picture, render
from bezime.report.plots import plot_beside, plot_beta
from bezime.report.posterior import comparison_section, require_comparable, sampler_section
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


def report(analysis: Analysis, selection: Selection | None, draws: Draws | None) -> str:
    if draws is not None:
        require_comparable(draws, analysis)
    estimate = analysis.estimate
    outcome, plan = estimate.study.model.outcome_name, estimate.correction.plan
    lead = (
        f"How {plan.measure} at each time from {plan.clock.span().replace('-', ' to ')} go with the quantiles of "
        f"{outcome}, in {counted(len(estimate.study.ids), 'subject')}. These are associations, not causes."
    )
    return render(f"Activity by time of day, and {outcome}", lead, list(_parts(analysis, selection, draws)))


def _parts(analysis: Analysis, selection: Selection | None, draws: Draws | None) -> Iterator[Part]:
    estimate, spread = analysis.estimate, analysis.spread
    correction, quantiles = estimate.correction, estimate.quantiles
    if notices := tuple(dict.fromkeys(analysis.all_notices + (() if draws is None else draws.notices))):
        yield Part(Section("Notices", notices), is_warning=True)
    yield Part(summary.model_section(analysis))
    yield Part(summary.flow_section(len(estimate.study.ids), correction.cohort, analysis.exclusions))
    yield _zeros(correction, selection)
    yield _curves(correction, selection)

    beta, *others = summary.coefficient_sections(spread, quantiles, estimate.study, correction)
    bands = ", with its band at each time (shaded) and for the whole curve (thin lines)" if len(spread.errors) else ""
    pictures = [
        picture(
            partial(plot_beta, spread, quantiles, quantile, correction.plan, estimate.study.model.outcome_name),
            f"β at the {quantile:g} quantile{bands}.",
        )
        for quantile in quantiles
    ]
    yield Part(
        beta._replace(title="β by time of day", lines=(*beta.lines, "The table averages it over hours.")), pictures
    )
    yield from map(Part, others)

    inference = summary.inference_section(analysis)
    if analysis.bootstrap is None:
        missing = "There are no bands or intervals, as the bootstrap has not been run."
        inference = inference._replace(lines=(missing, *inference.lines))
    yield Part(inference)
    if draws is not None:
        pictures = [
            picture(partial(plot_beside, draws, index, analysis), f"Both estimates at the {quantile:g} quantile.")
            for index, quantile in enumerate(draws.quantiles)
        ]
        yield Part(sampler_section(draws))
        yield Part(comparison_section(draws, analysis), pictures)
    yield Part(methods_section(analysis, draws))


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
