"""New subjects, with their curves under a fitted cohort's parameters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bezime.correction.cohort import Cohort
from bezime.correction.curves import Correction
from bezime.data.exclusions import Exclusion, exclusion_notices
from bezime.data.ids import find_ids
from bezime.data.matching import match_subjects
from bezime.data.selection import Selection
from bezime.errors import caution, notify
from bezime.inference.regression import Regression
from bezime.inference.repeated import joined_by_visit, require_same_visits
from bezime.inference.sample import about, named_exclusions, with_curves
from bezime.terms.term import NewSubjects


def new_subjects(regression: Regression, subjects: pd.DataFrame, selections: Sequence[Selection]) -> NewSubjects:
    """Those who can be predicted, in the table's order. There is a selection for each of the fit's activities."""
    study, fitted = regression.study, regression.curve_set
    # New subjects need the setting's columns only if the fit's curves were estimated given them.
    given = [study.covariates] + ([study.setting] if study.setting is not None and fitted.has_influence else [])
    needed = [column for it in given for column in it.model.covariate_columns]
    needed += [] if study.groups is None else [study.groups.name]
    require_same_visits(dict(zip(fitted.names, selections, strict=True)))
    table, notices = joined_by_visit(subjects, study.visit, selections[0].ids, (), selections[0])

    cohorts, exclusions = list[Cohort](), list[Exclusion]()
    for name, correction, selection in zip(fitted.names, fitted.corrections, selections, strict=True):
        table, rows, unmatched = match_subjects(table, selection.ids, needed, selection.exclusions)
        if cohorts:
            unmatched = tuple(it for it in unmatched if it.reason == "no activity")
        cohort = correction.summarise_others(selection, rows)
        exclusions += named_exclusions(name, unmatched + cohort.exclusions, exclusions, not cohorts, unmatched)
        notices += about(name, cohort.notices + _screening_notices(correction, selection))
        table = with_curves(table, cohort.ids)
        cohorts.append(cohort)
    notify(*exclusion_notices(exclusions), *notices)

    covariates = np.hstack([it.encode(table) for it in given])
    corrections = tuple(
        correction.predict(cohort.only(find_ids(table["id"], cohort.ids)), covariates)
        for correction, cohort in zip(fitted.corrections, cohorts, strict=True)
    )
    groups = np.zeros(len(table), int) if study.groups is None else study.groups.codes_for(table)
    return NewSubjects(table, fitted.for_others(corrections, covariates, groups))


def _screening_notices(correction: Correction, selection: Selection) -> tuple[str, ...]:
    if correction.plan.is_screened_like(selection):
        return ()
    rules = [screen.rule for screen in correction.plan.screens]
    return (
        caution(
            f"The new activity is not screened as the fit's was ({'; '.join(rules) or 'not at all'}), which can bias "
            "the predictions. Apply the same screens to it."
        ),
    )
