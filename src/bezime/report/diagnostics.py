"""The end of a report: the zeros, the corrected curves, and the notices that are not cautions."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bezime.correction.curves import Correction
from bezime.correction.diagnostics import zero_pattern
from bezime.data.selection import Selection
from bezime.errors import counted
from bezime.inference.regression import Regression
from bezime.report.curve_plots import plot_cohort, plot_components, plot_subject
from bezime.report.labels import Labels
from bezime.report.notices import Notices
from bezime.report.page import Part, picture
from bezime.report.sections import Section
from bezime.report.summary import curves_section, zeros_section
from bezime.report.zero_plots import ZERO_PLOTS

_MOST_FOR_ZEROS = 2000
_EXAMPLES = {0.1: "A less active subject", 0.5: "A typical subject", 0.9: "A more active subject"}
_ZERO_CAPTIONS = {
    "subjects": "How many of each subject's values are zero.",
    "hours": "The same for each hour: the quartiles and the range of the subjects.",
    "variance": "Each subject's variance against their mean. Poisson counts would lie on the dashed line.",
}
_NO_DAYS = "A saved fit does not hold the raw days. To see their zeros, give report the activity."


def activity_parts(
    regression: Regression, days: Sequence[Selection | None], labels: Labels, show_subjects: bool
) -> Iterator[Part]:
    """The curves and the zeros of each activity."""
    for activity, (name, selection) in enumerate(zip(regression.activity_names, days, strict=True)):
        correction = regression.curve_set.shown(activity)
        for part in (_curves(correction, selection if show_subjects else None), _zeros(correction, selection)):
            yield part._replace(section=part.section.titled(labels[name]))


def notice_parts(notices: Notices) -> Iterator[Part]:
    lines = notices.others
    if notices.withheld:
        lines += (
            f"Not shown, since a person or a file may be named there: {counted(notices.withheld, 'notice')}. "
            "To see all, write the report with show_subjects=True, or --show-subjects on the command line.",
        )
    if lines:
        yield Part(Section("Other notices", lines))


def _zeros(correction: Correction, selection: Selection | None) -> Part:
    if selection is None:
        return Part(Section("Zeros", (_NO_DAYS,)))
    selection, rows = correction.locate(selection)
    some = rows[:: -(-len(rows) // _MOST_FOR_ZEROS)]
    pattern, plan = zero_pattern(selection, some), correction.plan
    section = zeros_section(pattern)
    if len(some) < len(rows):
        section = section._replace(lines=(*section.lines, f"These figures are from {len(some):,} of the subjects."))
    draw = {kind: partial(ZERO_PLOTS[kind], pattern, plan.clock, plan.measure) for kind in _ZERO_CAPTIONS}
    return Part(section, [picture(draw[kind], caption) for kind, caption in _ZERO_CAPTIONS.items()])


def _curves(correction: Correction, selection: Selection | None) -> Part:
    """Given their days, three subjects are shown with their ids."""
    pictures = [picture(partial(plot_cohort, correction), "Some of the corrected curves, and the mean of all.")]
    if correction.knows_variation:
        pictures.append(picture(partial(plot_components, correction), "The main ways in which subjects differ."))
    order = np.argsort(correction.scores.sum(axis=1), kind="stable")
    for rank, name in _EXAMPLES.items() if selection is not None else ():
        draw = partial(plot_subject, correction, int(order[int(rank * len(order))]), selection)
        pictures.append(picture(draw, f"{name}: the recorded days, and the corrected curve."))
    return Part(curves_section(correction), pictures)
