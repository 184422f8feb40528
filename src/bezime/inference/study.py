"""The subjects' side of the regression: the response, the covariates and the weights, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bezime.data.formula import Model, learn_covariates
from bezime.data.survey import Survey, SurveyColumns, read_survey
from bezime.errors import InputError, counted, listed
from bezime.outcomes.outcome import Outcome
from bezime.terms.covariates import Covariates

_MISSING_CODES = (-9999, -999, -99, -9, 777, 999, 7777, 9999, 77777, 99999)


@dataclass(frozen=True, eq=False)
class Study:
    outcome: Outcome
    ids: np.ndarray
    response: np.ndarray
    covariates: Covariates
    survey: Survey

    @property
    def model(self) -> Model:
        return self.covariates.model

    @property
    def counted(self) -> int:
        """How many subjects have a weight above zero."""
        return int(np.count_nonzero(self.survey.weights))


def make_study(
    model: Model, outcome: Outcome, table: pd.DataFrame, columns: SurveyColumns, fewest_scores: int
) -> Study:
    response, survey = outcome.response(model, table), read_survey(table, columns)
    covariates, encoding = learn_covariates(model, table, survey.weights > 0)
    study = Study(outcome, table["id"].to_numpy(), response, Covariates(model, encoding, covariates), survey)
    if len(encoding.terms) + fewest_scores >= study.counted:
        crowded = [
            f"{name} has {len(levels)} categories" for name, levels in encoding.levels.items() if len(levels) > 9
        ]
        raise InputError(
            f"{len(encoding.terms) + fewest_scores} coefficients ({fewest_scores} for the curve) need more than "
            f"{study.counted} subjects{f' ({listed(crowded)})' if crowded else ''}. "
            "Use fewer covariates or a lower n_basis."
        )
    if np.ptp(response[survey.weights > 0]) == 0:
        raise InputError(f"Every subject has the same {model.outcome_name}. Choose an outcome that varies.")
    study.covariates.require_independent(survey.weights > 0)
    return study


def value_notices(study: Study, table: pd.DataFrame) -> tuple[str, ...]:
    """Point out values that can be fitted, but that were probably not meant to be."""
    model, levels = study.model, study.covariates.encoding.levels
    weighted = study.survey.weights > 0
    notices = list(study.outcome.response_notices(model.outcome_name, study.response[weighted], study.ids[weighted]))
    for name in dict.fromkeys(model.columns):
        if table[name].dtype.kind not in "iuf" or name in levels or f"C({name})" in levels:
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
