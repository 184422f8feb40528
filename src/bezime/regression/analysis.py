"""From a formula, subjects and activity to an estimate, with the account of how it was reached."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.cohort import Cohort, make_plan, summarise
from bezime.correction.curves import Correction, estimate
from bezime.correction.notices import curve_notices
from bezime.correction.settings import Settings
from bezime.data.clock import ClockTime
from bezime.data.exclusions import Exclusion, exclusion_notices
from bezime.data.formula import Model, encode_covariates, encoding_notices
from bezime.data.ids import id_keys
from bezime.data.matching import match_subjects
from bezime.data.segments import segment_edges
from bezime.data.selection import Selection
from bezime.errors import InputError, notify
from bezime.regression.bootstrap import Bootstrap
from bezime.regression.estimate import Estimate, Joint, regress, regression_notices
from bezime.regression.intervals import Spread
from bezime.regression.selection import Candidate, search
from bezime.regression.significance import Significance
from bezime.regression.study import Study, make_study, value_notices
from bezime.regression.survey import SurveyColumns, survey_notices


@dataclass(frozen=True, eq=False)
class Analysis:
    estimate: Estimate
    candidates: tuple[Candidate, ...]
    """The sizes of basis that were tried, if there was a search."""
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...]
    bootstrap: Bootstrap | None = None
    tests: tuple[Significance, ...] = ()

    @property
    def spread(self) -> Spread:
        """Before any bootstrap it has no draws, and its bands are NaN."""
        if self.bootstrap is not None:
            return self.bootstrap.spread(self.estimate)
        coefficients, basis = self.estimate.fits.coefficients, self.estimate.correction.layout.basis
        return Spread(coefficients, np.empty((0, *coefficients.shape)), basis, 0.95, np.inf, "none")

    @property
    def all_notices(self) -> tuple[str, ...]:
        return self.notices + (() if self.bootstrap is None else self.bootstrap.notices)


class Request(NamedTuple):
    """Activity that is still to be corrected, and how."""

    activity: Selection
    settings: Settings
    segments: int | Iterable[ClockTime]
    sizes: Sequence[int]
    chunk_size: int | None = None


class Sample(NamedTuple):
    study: Study
    cohort: Cohort
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...]


def assemble(formula: str, subjects: pd.DataFrame, source: Request | Correction, survey: SurveyColumns) -> Sample:
    """Find the subjects who can be analysed, and summarise their activity unless that has been done."""
    model = Model.parse(formula)
    columns = model.outcome_columns + model.covariate_columns
    earlier: tuple[str, ...]
    if isinstance(source, Correction):
        cohort, fewest, earlier = source.cohort, source.n_basis, ()
        table, _, exclusions = match_subjects(subjects, cohort.ids, columns, cohort.exclusions)
    else:
        activity, fewest, earlier = source.activity, min(source.sizes), source.activity.notices
        if activity.measure in columns and activity.measure not in getattr(subjects, "columns", columns):
            raise InputError(f"The curve of {activity.measure} is always in the model. Take it out of the formula.")
        plan = make_plan(activity, source.settings, segment_edges(source.segments, activity.clock), source.sizes)
        table, rows, exclusions = match_subjects(subjects, activity.ids, columns, activity.exclusions)
        exclusions = activity.with_days(exclusions)
        # A mistake in the table should not wait for a pass over a large cohort.
        make_study(model, table, survey, fewest)
        cohort = summarise(activity, rows, plan, fewest, source.chunk_size)
        table = table[id_keys(table["id"]).isin(id_keys(cohort.ids))]
    # In the order in which they happened, for a flow diagram.
    screened = len(cohort.exclusions if isinstance(source, Correction) else source.activity.exclusions)
    exclusions = cohort.exclusions[:screened] + exclusions + cohort.exclusions[screened:]
    study = make_study(model, table, survey, fewest)
    notices = exclusion_notices(exclusions) + value_notices(study, table) + encoding_notices(study.encoding)
    notices += survey_notices(study.survey) + cohort.notices
    notify(*notices)
    return Sample(study, cohort, exclusions, earlier + notices)


def analyse(
    sample: Sample, source: Request | Correction, quantiles: np.ndarray, joint: Joint, penalty: bool
) -> Analysis:
    candidates: tuple[Candidate, ...] = ()
    if isinstance(source, Correction):
        correction = source
    elif len(source.sizes) > 1:
        correction, candidates = search(sample.study, sample.cohort, source.sizes, quantiles, joint)
    else:
        correction = estimate(sample.cohort, source.sizes[0])
    result = regress(sample.study, correction, quantiles, joint, penalty)
    notices = curve_notices(correction) + regression_notices(result)
    notify(*notices)
    return Analysis(result, candidates, sample.exclusions, sample.notices + notices)


def new_design(
    study: Study, correction: Correction, subjects: pd.DataFrame, activity: Selection
) -> tuple[np.ndarray, Correction]:
    """The covariates and curves of new subjects, in the table's order."""
    table, rows, exclusions = match_subjects(subjects, activity.ids, study.model.covariate_columns, activity.exclusions)
    curves = correction.predict(activity, rows)
    notify(*exclusion_notices(exclusions + curves.cohort.exclusions), *curves.cohort.notices)
    if (rules := [screen.rule for screen in correction.plan.screens]) != [it.rule for it in activity.screens]:
        notify(
            f"The new activity is not screened as the fit's was ({'; '.join(rules) or 'not at all'}). Screen it alike."
        )
    table = table[id_keys(table["id"]).isin(id_keys(curves.cohort.ids))]
    return encode_covariates(study.model, study.encoding, table), curves
