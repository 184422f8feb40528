"""New subjects, with their curves under a fitted cohort's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bezime.correction.cohort import CohortSummaries
from bezime.correction.curves import Correction
from bezime.data.exclusions import Exclusion, exclusion_notices
from bezime.data.ids import find_ids
from bezime.data.recordings.screened import ScreenedDays
from bezime.data.subjects.matching import match_subjects
from bezime.errors import caution, notify
from bezime.inference import sample
from bezime.inference.regression import Regression
from bezime.terms.design import NewSubjects


def new_subjects(regression: Regression, subjects: pd.DataFrame, activities: Sequence[ScreenedDays]) -> NewSubjects:
    """Those who can be predicted, in the table's order. There are screened days for each of the fit's activities."""
    study, fitted = regression.study, regression.curve_set
    # New subjects need the columns of strata and entry only if the fit's curves were estimated given them.
    given = [study.covariates]
    if study.strata_and_entry is not None and fitted.is_conditional:
        given.append(study.strata_and_entry)
    needed = [column for it in given for column in it.model.covariate_columns]
    needed += [] if study.groups is None else [study.groups.name]
    sample.require_same_visits(dict(zip(fitted.names, activities, strict=True)))
    table, notices = sample.with_activity_ids(subjects, study.visit, activities[0].ids, (), activities[0])

    cohorts, exclusions = list[CohortSummaries](), list[Exclusion]()
    for name, correction, screened in zip(fitted.names, fitted.corrections, activities, strict=True):
        table, rows, unmatched = match_subjects(table, screened.ids, needed, screened.exclusions)
        if cohorts:
            unmatched = tuple(it for it in unmatched if it.reason == "no activity")
        cohort = correction.summarise_others(screened, rows)
        exclusions += sample.named_exclusions(name, unmatched + cohort.exclusions, exclusions, not cohorts, unmatched)
        notices += sample.with_activity_name(name, cohort.notices + _screening_notices(correction, screened))
        table = sample.with_curves(table, cohort.ids)
        cohorts.append(cohort)
    notify(*exclusion_notices(exclusions), *notices)

    covariates = np.hstack([it.encode(table) for it in given])
    corrections = tuple(
        correction.predict(cohort.only(find_ids(table["id"], cohort.ids)), covariates)
        for correction, cohort in zip(fitted.corrections, cohorts, strict=True)
    )
    groups = np.zeros(len(table), int) if study.groups is None else study.groups.codes_for(table)
    return NewSubjects(table, fitted.for_others(corrections, covariates, groups))


def _screening_notices(correction: Correction, screened: ScreenedDays) -> tuple[str, ...]:
    if correction.plan.is_screened_like(screened):
        return ()
    rules = [screen.rule for screen in correction.plan.screens]
    return (
        caution(
            f"The new activity is not screened as the fit's was ({'; '.join(rules) or 'not at all'}), which can bias "
            "the predictions. Apply the same screens to it."
        ),
    )
