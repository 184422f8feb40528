"""What a fit is asked beyond its coefficients: tests, contrasts, doses, usual totals and Table 1."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bezime.api.posterior import Posterior
from bezime.api.result import Fit, analysis_of, variants_of
from bezime.cli.fit_options import FitOptions, QuestionOptions
from bezime.cli.notations import require_as_meant
from bezime.errors import BezimeWarning, InputError, notify, one_or_several
from bezime.inference.contrasts import daily_totals
from bezime.inference.variants import UNCORRECTED
from bezime.report.summaries.finding import verdict_sentences
from bezime.report.tables.amounts import Change, contrast_table, dose_table, has_amounts, require_amounts
from bezime.report.tables.results import total_tables
from bezime.report.tables.table_one import printed
from bezime.report.tables.totals import has_totals
from bezime.report.wording.labels import Labels
from bezime.report.wording.numbers import number
from bezime.report.wording.sections import Section
from bezime.storage.atomic import write_csv

_LEAST_TEST_REPLICATES = 1000
# By the name of the option and of the file: a title, and any remark.
_OF_TOTALS = {
    "totals": (
        "Usual daily totals",
        "Each subject's is in totals.csv. The estimates serve as an exposure only in a model with this one's "
        "covariates, and never as an outcome.",
    ),
    "distribution": ("The share of people whose usual daily total is below each value",),
    "reliability_by_days": ("The reliability of the mean total of so many days in a row",),
}
_LABELS = {"corrected": "corrected", "uncorrected": "uncorrected, from each subject's mean curve"}


def require_answerable(fit: Fit, questions: FitOptions) -> None:
    """Raise now any error that `write_answers` would raise."""
    distribution = analysis_of(fit).distribution
    usual = float(np.mean([daily_totals(it, [0.5])[0] for it in distribution.regression.each_curve()]))
    require_as_meant("--dose-response", questions.dose_response or (), usual)
    require_as_meant("--distribution", questions.distribution or (), usual)
    require_as_meant("--risk", questions.risk or (), usual)
    require_as_meant("--categories", one_or_several(questions.categories), usual)
    require_as_meant("--reference", [questions.reference], usual)
    for change in questions.contrast or ():
        require_as_meant("--contrast", change.values() if isinstance(change, dict) else [change], usual)
        contrast_table(distribution, change)
    if questions.baseline is not None:
        contrast_table(distribution, None, _baseline(fit, questions.baseline))
    if questions.asks_for_doses:
        doses = dose_table(distribution, questions.dose_response, questions.reference)
        if questions.uncorrected and doses["reference"].nunique() > 1:
            raise InputError(
                "--uncorrected needs one reference for all curves, and their medians differ. Give --reference."
            )
    if questions.describe_by is not None:
        fit.describe(questions.describe_by)


def uncorrected_fit(fit: Fit, level: float) -> Fit:
    """The same model on each subject's mean over their days, as the report has it."""
    require_amounts(analysis_of(fit).regression)
    plain = Fit(variants_of(fit).changed(UNCORRECTED, level))
    if not plain.converged:
        notify("The uncorrected fit did not converge, so its figures cannot be trusted.")
    return plain


def run_tests(fit: Fit, hypotheses: list[str], replicates: int, seed: int) -> None:
    """In a fit of quantiles, each hypothesis is tested for the mean and at each quantile."""
    replicates = max(replicates, _LEAST_TEST_REPLICATES)
    for hypothesis in dict.fromkeys(hypotheses):
        for quantile in (None,) if hypothesis == "quantiles" else (None, *fit.quantiles):
            try:
                fit.test(replicates, hypothesis=hypothesis, quantile=quantile, seed=seed)
            except InputError as error:
                # The fit, and its report that explains why, are still worth having.
                notify(str(error))
                break


def write_answers(
    fit: Fit, plain: Fit | None, posterior: Posterior | None, questions: QuestionOptions, folder: Path
) -> list[str]:
    """What is to be printed. A table that was asked for takes the place of the one that every fit writes."""
    fits, texts = {"corrected": fit} | ({} if plain is None else {"uncorrected": plain}), []

    def contrasts(result: Fit | Posterior, **options: Any) -> pd.DataFrame:
        changes: Sequence[Change] = questions.contrast or [None]
        return pd.concat([result.contrast(change, **options) for change in changes], ignore_index=True)

    if questions.describe or questions.describe_by is not None:
        write_csv((table := fit.describe(questions.describe_by)).reset_index(), folder / "table1.csv")
        texts.append(Section("Table 1", (), printed(table)).text())
    if questions.contrast or (plain is not None and not questions.asks_for_doses):
        texts.append(_write("Contrasts", {name: contrasts(it) for name, it in fits.items()}, folder / "contrast.csv"))
    if questions.baseline is not None:
        against = {name: contrasts(it, baseline=_baseline(fit, questions.baseline)) for name, it in fits.items()}
        texts.append(_write(f"Against {questions.baseline}", against, folder / "against_baseline.csv"))
    if posterior is not None and has_amounts(analysis_of(fit).regression):
        write_csv(contrasts(posterior), folder / "bayes_contrast.csv")
    if questions.asks_for_doses:
        tables = {"corrected": fit.dose_response(questions.dose_response, questions.reference)}
        if plain is not None:
            # The same reference for both, though their medians differ.
            with warnings.catch_warnings(action="ignore", category=BezimeWarning):
                doses = questions.dose_response or tables["corrected"]["dose"].unique()
                tables["uncorrected"] = plain.dose_response(doses, tables["corrected"]["reference"][0])
        texts.append(_write("Doses", tables, folder / "dose_response.csv"))
    return texts


def write_totals(fit: Fit, questions: QuestionOptions, level: float, folder: Path) -> list[str]:
    """The tables are written if they can be made, and printed if they were asked for."""
    regression, texts = analysis_of(fit).regression, []
    can_be_made = all(map(has_totals, regression.curve_set.corrections))
    names = [name for name in _OF_TOTALS if can_be_made or getattr(questions, name)]
    for name, table in total_tables(regression, names, questions.distribution, level).items():
        write_csv(table, folder / f"{name}.csv")
        if getattr(questions, name):
            title, *lines = _OF_TOTALS[name]
            shown = _quartiles(table) if name == "totals" else table.round(3)
            texts.append(Section(title, tuple(lines), shown).text())
    return texts


def _quartiles(totals: pd.DataFrame) -> pd.DataFrame:
    columns = ["days", "recorded", "estimate"]
    grouped = totals.groupby("curve", sort=False) if "curve" in totals else totals
    quartiles = grouped[columns].quantile(np.array([0.25, 0.5, 0.75])).map(number)
    return quartiles.rename_axis([*quartiles.index.names[:-1], "quantile"]).reset_index()


def verdicts(fit: Fit, questions: QuestionOptions, labels: Labels) -> list[str]:
    """What the tests that were asked for say, to be printed."""
    analysis = analysis_of(fit)
    asked = [test for test in analysis.tests if test.null.hypothesis in questions.hypotheses]
    return [Section("Tests", tuple(verdict_sentences(analysis.distribution, asked, labels))).text()] if asked else []


def _baseline(fit: Fit, text: str) -> float | str:
    """A group or a curve, or else a quantile."""
    if text not in analysis_of(fit).regression.curve_labels and fit.quantiles:
        with suppress(ValueError):
            return float(text)
    return text


def _write(title: str, tables: dict[str, pd.DataFrame], path: Path) -> str:
    if len(tables) == 1:
        write_csv(tables["corrected"], path)
        return Section(title, tuple(tables["corrected"]["sentence"])).text()
    write_csv(pd.concat(tables, names=["fit"]).reset_index("fit"), path)
    sections = (Section(f"{title}: {_LABELS[name]}", tuple(it["sentence"])) for name, it in tables.items())
    return "\n\n".join(section.text() for section in sections)
