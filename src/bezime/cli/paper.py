"""The files of a paper's further results: categories, risks, models, sensitivity analyses and checks of the model."""

from pathlib import Path

from bezime.cli.fit_options import FitOptions
from bezime.cli.outputs import save_in_each_format
from bezime.inference.hypotheses import PROPORTIONAL
from bezime.inference.regression import Regression
from bezime.report.figures.charts import risk_chart
from bezime.report.figures.forest import forest_plot
from bezime.report.figures.panels import draw
from bezime.report.summaries.paper import concordance_section, paper_sections, proportionality_section
from bezime.report.tables.paper import Paper, Questions
from bezime.report.wording.labels import Labels
from bezime.storage.atomic import write_csv


def questions_of(regression: Regression, options: FitOptions) -> Questions:
    checks = options.check or ({} if options.sensitivity else None)
    further = {name: getattr(options, name) for name in ("categories", "risk", "at", "adjust", "concordance")}
    return Questions.of(
        regression, options.contrast, options.dose_response, options.reference, checks=checks, **further
    )


def write_paper(paper: Paper, options: FitOptions, labels: Labels, folder: Path) -> list[str]:
    """What is to be printed. The checks of a model of events are always written, and printed if they were asked for."""
    distribution, sections = paper.analysis.distribution, list(paper_sections(paper, labels))
    for name in ("categories", "risk", "models", "sensitivity"):
        if (table := getattr(paper, name)) is not None:
            write_csv(table, folder / f"{name}.csv")
    for kind, points in paper.risk_curves.items():
        save_in_each_format(draw(risk_chart(kind, points, distribution, labels)), kind, options, folder)
    if paper.models is not None:
        save_in_each_format(forest_plot(paper.models, distribution, labels), "models", options, folder)
    if paper.has_checks:
        write_csv(paper.concordance.reset_index(), folder / "concordance.csv")
        sections += [concordance_section(paper.concordance, distribution)] * options.concordance
    if paper.proportionality is not None:
        write_csv(paper.proportionality.reset_index(), folder / "proportional_hazards.csv")
        if PROPORTIONAL in options.hypotheses:
            sections.append(proportionality_section(paper.proportionality, distribution, labels))
    return [section.text() for section in sections]
