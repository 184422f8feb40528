"""The model by which missing covariates are imputed. It must hold all that the analysis relates them to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from formulaic import SimpleFormula

from bezime.correction.curves import Correction
from bezime.data.formula import learn_covariates
from bezime.data.ids import find_ids, id_keys
from bezime.data.subjects.matching import is_blank
from bezime.data.subjects.variables import Variable
from bezime.devices import one_blas_thread
from bezime.errors import InputError, caution, counted, listed
from bezime.inference.study import Imputations, StudyData
from bezime.kernels.chained_equations import Incomplete, impute

_MOST_CATEGORIES = 20
# With more clusters than this, each is represented by the mean of its other subjects, and not by a column of its own.
_MOST_INDICATORS = 30
# The principal components of the curves beyond these are mostly noise.
_SHAPES = 6
_MOSTLY_MISSING = 0.5


def provisionally_filled(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """With any known value in each gap, so that the rest of the table can be checked before anything is imputed."""
    filled = {}
    for name in columns:
        if (blank := is_blank(table[name])).all():
            raise InputError(f"{name!r} is missing for everyone, so it cannot be imputed. Take it out of the model.")
        known = np.flatnonzero(~blank)
        rows = np.where(blank, known[np.arange(len(table)) % len(known)], np.arange(len(table)))
        filled[name] = table[name].iloc[rows].set_axis(table.index)
    return table.assign(**filled)


@one_blas_thread()
def imputations_for(
    study: StudyData, table: pd.DataFrame, gaps: Sequence[str], curves: Sequence[Correction], number: int, seed: int
) -> Imputations:
    """Of the columns `gaps` of the `table`. The `study` is of the same rows, provisionally filled."""
    # In the order of the ids, so that a seed gives the same values whatever the order of the table.
    order = np.argsort(id_keys(study.ids))
    filled, groups = provisionally_filled(table, gaps), _finest_groups(study)
    complete = np.column_stack([*_complete_covariates(study, filled, gaps), *_outcome_and_activity(study, curves)])
    complete = np.column_stack([complete, *_design(study, groups)])
    variables = [_incomplete(study, filled, name, ~is_blank(table[name]), groups) for name in gaps]
    variables = [Incomplete(it.values[order], it.known[order], it.categories, it.predictors[order]) for it in variables]
    donors = impute(variables, complete[order], number, seed)

    lacking = np.flatnonzero(~np.all([it.known for it in variables], axis=0))
    values = {"id": table["id"].iloc[np.tile(order[lacking], number)]}
    values |= {name: table[name].iloc[order[it[:, lacking].ravel()]] for name, it in zip(gaps, donors, strict=True)}
    return Imputations(number, pd.DataFrame({name: it.reset_index(drop=True) for name, it in values.items()}))


def imputation_notices(study: StudyData) -> tuple[str, ...]:
    if study.imputations is None or study.table is None:
        return ()
    lacking = {name: int(is_blank(study.table[name]).sum()) for name in study.imputations.columns}
    each = listed((f"{name} for {number:,}" for name, number in lacking.items()), 12)
    notices = [
        f"Missing covariates of {counted(study.imputations.subjects, 'subject')} were imputed "
        f"{study.imputations.number} times: {each}."
    ]
    if mostly := [name for name, number in lacking.items() if number > _MOSTLY_MISSING * len(study.ids)]:
        notices.append(
            caution(
                f"Most values of {listed(mostly)} were imputed, so the adjustment for that rests on the imputation "
                "model. If a question was put only to some subjects, give the others a category of their own."
            )
        )
    return tuple(notices)


def _incomplete(study: StudyData, filled: pd.DataFrame, name: str, known: np.ndarray, groups: np.ndarray) -> Incomplete:
    as_categories = any(it.name == name and it.labels for it in study.variables) or filled[name].nunique() == 2
    variable = Variable.read(filled, name, as_categories)
    if len(variable.labels) > _MOST_CATEGORIES:
        raise InputError(
            f"{name} has {len(variable.labels):,} categories, and at most {_MOST_CATEGORIES} can be imputed. Merge "
            "them, make it a number, or leave out those who lack it with subset=."
        )
    found = Incomplete(variable.values.astype(float), known, len(variable.labels), np.zeros((len(known), 0)))
    if groups.max() < _MOST_INDICATORS:
        return found
    # The mean departure of the others in each subject's cluster, shrunk as if by one more who is average.
    own = (found.columns() - found.columns()[known].mean(axis=0)) * known[:, None]
    sums = np.column_stack([np.bincount(groups, it) for it in own.T])
    return found._replace(predictors=(sums[groups] - own) / (np.bincount(groups, known)[groups] - known + 1)[:, None])


def _complete_covariates(study: StudyData, filled: pd.DataFrame, gaps: Sequence[str]) -> Iterator[np.ndarray]:
    """The formula's own columns for the terms that have no gaps, so that their splines and interactions count."""
    model = study.model
    whole = [
        term
        for term in model.right
        if not set(replace(model, right=SimpleFormula([term])).covariate_columns) & set(gaps)
    ]
    if (fewer := replace(model, right=SimpleFormula(whole))).covariate_columns:
        yield learn_covariates(fewer, filled, np.ones(len(filled), bool))[0]
    for name, values, labels in study.variables:
        if name not in (*gaps, *fewer.covariate_columns) and name in model.covariate_columns:
            yield np.eye(len(labels))[values] if labels else values
    if study.strata_and_entry is not None:
        yield study.strata_and_entry.columns


def _outcome_and_activity(study: StudyData, curves: Sequence[Correction]) -> Iterator[np.ndarray]:
    """Each group has its own slopes on the outcome and on the totals, since each has its own β."""
    members = np.eye(study.group_codes.max() + 1)[study.group_codes]
    by_group = [*study.outcome.predictors_of_covariates(study.response, study.survey.weights).T]
    for correction in curves:
        rows = find_ids(study.ids, correction.cohort.ids)
        levels, scores = correction.levels[rows], correction.scores[rows] - correction.scores[rows].mean(axis=0)
        by_group.append(levels)
        # For a relation with the total that bends.
        yield np.sqrt(levels - levels.min())
        yield scores @ np.linalg.eigh(scores.T @ scores).eigenvectors[:, -_SHAPES:]
    yield from (members * values[:, None] for values in by_group)


def _design(study: StudyData, groups: np.ndarray) -> Iterator[np.ndarray]:
    weights = study.survey.weights
    yield np.log(np.maximum(weights, weights[weights > 0].min()))
    if groups.max() < _MOST_INDICATORS:
        yield np.eye(groups.max() + 1)[groups]


def _finest_groups(study: StudyData) -> np.ndarray:
    """Each subject's cluster, or without those their stratum, from 0."""
    survey = study.survey
    return np.unique_inverse(survey.clusters if survey.columns.clusters else survey.strata[survey.clusters])[1]
