"""Who is analysed: the subjects who have both activity and every value that the formula needs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.by_subject import select
from bezime.correction.checks import require_replicates
from bezime.correction.cohort import Cohort, make_plan, summarise
from bezime.correction.curves import Correction
from bezime.correction.methods.pooled import Pooled
from bezime.correction.settings import Settings
from bezime.data.clock import ClockTime
from bezime.data.exclusions import Exclusion, exclusion_notices
from bezime.data.formula import Model, encoding_notices
from bezime.data.ids import id_keys
from bezime.data.matching import match_subjects
from bezime.data.segments import segment_edges
from bezime.data.selection import Selection
from bezime.data.survey import SurveyColumns, survey_notices
from bezime.errors import InputError, notify
from bezime.inference.study import Study, make_study, value_notices
from bezime.outcomes.outcome import Outcome
from bezime.terms.covariates import Covariates
from bezime.terms.term import NewSubjects


class Request(NamedTuple):
    """The subjects' side of a fit, as the user gave it."""

    formula: str
    outcome: Outcome
    subjects: pd.DataFrame
    survey: SurveyColumns


class Sample(NamedTuple):
    """All that the rest of a fit needs. The counts themselves are not read again."""

    study: Study
    cohort: Cohort
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...]


def sample_from_activity(
    request: Request,
    selection: Selection,
    settings: Settings,
    segments: int | Iterable[ClockTime],
    sizes: Sequence[int],
    chunk_size: int | None = None,
) -> Sample:
    """Summarise the activity of the subjects who can be analysed, for each of the basis `sizes`."""
    model, measure = Model.parse(request.formula), selection.measure
    if measure in model.columns and measure not in getattr(request.subjects, "columns", model.columns):
        raise InputError(f"The curve of {measure} is always in the model. Take it out of the formula.")
    plan = make_plan(selection, settings, segment_edges(segments, selection.clock), sizes)
    table, rows, unmatched = match_subjects(request.subjects, selection.ids, model.columns, selection.exclusions)
    unmatched = selection.with_days(unmatched)
    # A mistake in the table should not wait for a pass over a large cohort.
    study = make_study(model, request.outcome, table, request.survey, min(sizes))

    cohort = summarise(selection, rows, plan, min(sizes), chunk_size)
    # In the order in which they happened, for a flow diagram.
    exclusions = selection.exclusions + unmatched + cohort.exclusions[len(selection.exclusions) :]
    if len(cohort.ids) < len(table):
        table = _with_curves(table, cohort.ids)
        study = make_study(model, request.outcome, table, request.survey, min(sizes))
    sample = _sample(study, table, cohort, exclusions)
    return sample._replace(notices=selection.notices + sample.notices)


def sample_from_curves(request: Request, correction: Correction) -> Sample:
    model, cohort = Model.parse(request.formula), correction.cohort
    table, rows, unmatched = match_subjects(request.subjects, cohort.ids, model.columns, cohort.exclusions)
    if isinstance(correction.method, Pooled):
        # These curves will be estimated again, given the covariates, from the same subjects as the activity would give.
        days = correction.method.days_with_data(cohort.summaries)
        require_replicates(cohort.plan.settings, days[rows])
        lost = dict(zip(id_keys(cohort.ids), days.tolist(), strict=True))
        keys = id_keys(it.id for it in unmatched)
        unmatched = tuple(it._replace(days=lost.get(key, 0)) for it, key in zip(unmatched, keys, strict=True))
        cohort = replace(
            cohort, ids=cohort.ids[rows], summaries=select(cohort.summaries, rows), days=int(days[rows].sum())
        )
    study = make_study(model, request.outcome, table, request.survey, correction.n_basis)
    return _sample(study, table, cohort, cohort.exclusions + unmatched)


def new_subjects(
    covariates: Covariates, correction: Correction, subjects: pd.DataFrame, selection: Selection
) -> NewSubjects:
    """Those who can be predicted, in the table's order, with their curves under the fitted cohort's parameters."""
    needed = covariates.model.covariate_columns
    table, rows, unmatched = match_subjects(subjects, selection.ids, needed, selection.exclusions)
    cohort = correction.summarise_others(selection, rows)
    notify(*exclusion_notices(unmatched + cohort.exclusions), *cohort.notices)
    rules = [screen.rule for screen in correction.plan.screens]
    if rules != [screen.rule for screen in selection.screens]:
        notify(
            f"The new activity is not screened as the fit's was ({'; '.join(rules) or 'not at all'}). Screen it alike."
        )
    table = _with_curves(table, cohort.ids)
    return NewSubjects(table, correction.predict(cohort, covariates.encode(table)))


def _sample(study: Study, table: pd.DataFrame, cohort: Cohort, exclusions: tuple[Exclusion, ...]) -> Sample:
    notices = (
        *exclusion_notices(exclusions),
        *value_notices(study, table),
        *encoding_notices(study.covariates.encoding),
        *survey_notices(study.survey),
        *cohort.notices,
    )
    notify(*notices)
    return Sample(study, cohort.given(study.covariates.columns, study.survey.weights), exclusions, notices)


def _with_curves(table: pd.DataFrame, ids: np.ndarray) -> pd.DataFrame:
    return table[id_keys(table["id"]).isin(id_keys(ids))]
