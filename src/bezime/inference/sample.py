"""Who is analysed: the subjects who have every activity, and every value that the formula needs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.cohort import Cohort
from bezime.data.condition import Condition
from bezime.data.exclusions import Exclusion, exclusion_notices, leave_out
from bezime.data.formula import Model, encoding_notices
from bezime.data.ids import find_ids, id_keys
from bezime.data.matching import Matched, match_subjects
from bezime.data.survey import SurveyColumns, survey_notices
from bezime.errors import CAUTION, InputError, caution, notify
from bezime.inference.repeated import joined_by_visit, person_as_cluster, require_same_visits, unclustered_notices
from bezime.inference.sources import Source
from bezime.inference.study import Study, make_study, value_notices
from bezime.outcomes.outcome import Outcome


class Request(NamedTuple):
    """The subjects' side of a fit, as the user gave it."""

    model: Model
    outcome: Outcome
    subjects: pd.DataFrame
    survey: SurveyColumns
    by: str | None = None
    subset: Condition | None = None
    visit: str | None = None


class Sample(NamedTuple):
    """All that the rest of a fit needs. The counts themselves are not read again."""

    study: Study
    cohorts: tuple[Cohort, ...]
    """One for each activity."""
    exclusions: tuple[Exclusion, ...]
    notices: tuple[str, ...]


def make_sample(request: Request, sources: Mapping[str, Source]) -> Sample:
    """Summarise each activity for the subjects who can be analysed. One that was given alone has an empty name."""
    first, fewest_scores = next(iter(sources.values())), sum(min(source.sizes) for source in sources.values())
    _require_no_curve_in_formula(request, sources)
    require_same_visits({name: source.days for name, source in sources.items()})
    table, notices = joined_by_visit(request.subjects, request.visit, first.ids, first.exclusions, first.days)

    def study_of(table: pd.DataFrame) -> Study:
        survey = request.survey if request.visit is None else person_as_cluster(table, request.survey)
        study = make_study(request.model, request.outcome, table, survey, fewest_scores, request.by)
        return replace(study, subset=request.subset.text if request.subset else None, visit=request.visit)

    cohorts, exclusions = dict[str, Cohort](), list[Exclusion]()
    for name, source in sources.items():
        table, rows, unmatched = _match(request, table, source)
        # A mistake in the table should not wait for a pass over a large cohort.
        study = study_of(table)
        if source is not first:
            # An earlier activity has already listed those who are missing from the table, so do not list them again.
            unmatched = tuple(it for it in unmatched if it.reason == "no activity")
        cohorts[name], own = source.cohort(rows, unmatched)
        exclusions += named_exclusions(name, own, exclusions, source is first, unmatched)
        table = with_curves(table, cohorts[name].ids)
    if len(table) < len(study.ids):
        study = study_of(table)
    if len(cohorts) > 1:
        cohorts = {name: it.only(find_ids(study.ids, it.ids)) for name, it in cohorts.items()}

    notices += (
        *exclusion_notices(exclusions),
        *_factor_notices(request, study),
        *unclustered_notices(first.days, study.survey.columns),
        *value_notices(study, table),
        *encoding_notices(study.covariates.encoding),
        *survey_notices(study.survey),
        *(notice for name, cohort in cohorts.items() for notice in about(name, cohort.notices)),
    )
    notify(*notices)
    earlier = tuple(notice for name, source in sources.items() for notice in about(name, source.notices))
    given = tuple(cohort.given(study.given, study.survey.weights) for cohort in cohorts.values())
    return Sample(study, given, tuple(exclusions), earlier + notices)


def about(name: str, notices: Iterable[str]) -> tuple[str, ...]:
    """Put the activity's name, if it has one, in front of each notice. A caution still opens as one."""
    if not name:
        return tuple(notices)
    return tuple(
        caution(f"{name}: {it.removeprefix(CAUTION)}") if it.startswith(CAUTION) else f"{name}: {it}" for it in notices
    )


def named_exclusions(
    name: str, new: tuple[Exclusion, ...], earlier: list[Exclusion], is_first: bool, unmatched: tuple[Exclusion, ...]
) -> list[Exclusion]:
    """One activity's exclusions, less those whom an earlier one left out. Its own reasons begin with its name."""
    if not name:
        return list(new)
    gone = set(id_keys(it.id for it in earlier if it.day is None))
    of_the_table = {it.reason for it in unmatched if is_first} - {"no activity"}
    return [
        it if it.reason in of_the_table else it._replace(reason=f"{name}: {it.reason}")
        for it, key in zip(new, id_keys(it.id for it in new), strict=True)
        if key not in gone
    ]


def with_curves(table: pd.DataFrame, ids: np.ndarray) -> pd.DataFrame:
    return table[id_keys(table["id"]).isin(id_keys(ids))]


def _match(request: Request, table: pd.DataFrame, source: Source) -> Matched:
    needed = request.model.columns + ([] if request.by is None else [request.by])
    if request.subset is None:
        return match_subjects(table, source.ids, needed, source.exclusions)
    # The condition comes first, so that what the others lack is not counted as missing.
    table, rows, unmatched = match_subjects(table, source.ids, request.subset.columns, source.exclusions)
    if not (holds := request.subset.holds(table)).any():
        raise InputError(
            f"No subject with activity meets the condition {request.subset.text!r}. Check its values against the "
            "subjects' table."
        )
    inside = match_subjects(table[holds], source.ids[rows[holds]], needed)
    outside = leave_out(table["id"][~holds], f"not {request.subset.text}")
    return Matched(inside.table, rows[holds][inside.rows], unmatched + outside + inside.exclusions)


def _require_no_curve_in_formula(request: Request, sources: Mapping[str, Source]) -> None:
    named = request.model.columns
    for word in (word for name, source in sources.items() for word in (name, source.plan.measure)):
        if word in named and word not in getattr(request.subjects, "columns", named):
            raise InputError(f"The curve of {word} is always in the model. Take it out of the formula.")


def _factor_notices(request: Request, study: Study) -> tuple[str, ...]:
    if study.model.text == request.model.text:
        return ()
    return (
        f"Each group of {request.by} needs its own intercept as well as its own β, so the formula has become "
        f"{study.model.text!r}.",
    )
