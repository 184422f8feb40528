"""The subjects' side of the regression: outcome, covariates and weights, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bezime.data.formula import Encoding, Model, learn_covariates
from bezime.errors import InputError, counted, listed
from bezime.kernels.solvers.quantiles import REDUNDANT
from bezime.regression.survey import Survey, SurveyColumns, read_survey

_MISSING_CODES = (-9999, -999, -99, -9, 777, 999, 7777, 9999, 77777, 99999)
_FEW_OUTCOMES = 5


@dataclass(frozen=True, eq=False)
class Study:
    model: Model
    encoding: Encoding
    ids: np.ndarray
    outcome: np.ndarray
    covariates: np.ndarray
    survey: Survey

    @property
    def counted(self) -> int:
        """How many subjects have a weight above zero."""
        return int(np.count_nonzero(self.survey.weights))


def make_study(model: Model, table: pd.DataFrame, columns: SurveyColumns, fewest_scores: int) -> Study:
    outcome, survey = model.outcome(table), read_survey(table, columns)
    covariates, encoding = learn_covariates(model, table, survey.weights > 0)
    study = Study(model, encoding, table["id"].to_numpy(), outcome, covariates, survey)
    if len(encoding.terms) + fewest_scores >= study.counted:
        crowded = [
            f"{name} has {len(levels)} categories" for name, levels in encoding.levels.items() if len(levels) > 9
        ]
        raise InputError(
            f"{len(encoding.terms) + fewest_scores} coefficients ({fewest_scores} for the curve) need more than "
            f"{study.counted} subjects{f' ({listed(crowded)})' if crowded else ''}. "
            "Use fewer covariates or a lower n_basis."
        )
    if np.ptp(outcome[survey.weights > 0]) == 0:
        raise InputError(f"Every subject has the same {model.outcome_name}. Choose an outcome that varies.")
    _require_independent(covariates[survey.weights > 0], encoding.terms)
    return study


def value_notices(study: Study, table: pd.DataFrame) -> tuple[str, ...]:
    """Point out values that can be fitted, but that were probably not meant to be."""
    notices, model = [], study.model
    if (distinct := len(np.unique(study.outcome))) <= _FEW_OUTCOMES:
        notices.append(
            f"{model.outcome_name} takes only {distinct} values. Quantile regression is for a continuous outcome: "
            "with so many ties, neither β nor its bands can be trusted."
        )
    for name in dict.fromkeys(model.outcome_columns + model.covariate_columns):
        if (
            table[name].dtype.kind not in "iuf"
            or name in study.encoding.levels
            or f"C({name})" in study.encoding.levels
        ):
            continue
        values = table[name].to_numpy(np.float64)
        coded = np.isin(values, _MISSING_CODES)
        if coded.any() and (others := values[~coded]).size and np.ptp(others):
            # Further from the others than they are from each other.
            coded &= (values > others.max() + np.ptp(others)) | (values < others.min() - np.ptp(others))
            if coded.any():
                notices.append(
                    f"{name} is {listed(f'{it:g}' for it in np.unique(values[coded]))} for "
                    f"{counted(coded.sum(), 'subject')}: {listed(study.ids[coded])}. That was taken as a number; if "
                    "it stands for a missing value, leave those cells empty."
                )
    return tuple(notices)


def _require_independent(covariates: np.ndarray, terms: tuple[str, ...]) -> None:
    lengths = np.linalg.norm(covariates, axis=0)
    triangle = np.linalg.qr(covariates / np.where(lengths > 0, lengths, 1)).R
    for column in np.flatnonzero(np.abs(np.diag(triangle)) <= 10 * REDUNDANT)[:1]:
        combination = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = listed((terms[index] for index in np.flatnonzero(np.abs(combination) > 1e-6)), 10)
        cause = f"is collinear with {others}" if others else "is zero for every subject"
        raise InputError(f"The covariate {terms[column]} {cause}. Take one out of the formula, or merge categories.")
