"""The subjects' side of the regression: outcome, covariates and weights, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bezime.data.formula import Encoding, Model, learn_covariates
from bezime.errors import InputError, listed
from bezime.kernels.quantiles import REDUNDANT
from bezime.regression.survey import Survey, SurveyColumns, read_survey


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


def _require_independent(covariates: np.ndarray, terms: tuple[str, ...]) -> None:
    lengths = np.linalg.norm(covariates, axis=0)
    triangle = np.linalg.qr(covariates / np.where(lengths > 0, lengths, 1)).R
    for column in np.flatnonzero(np.abs(np.diag(triangle)) <= 10 * REDUNDANT)[:1]:
        combination = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = listed((terms[index] for index in np.flatnonzero(np.abs(combination) > 1e-6)), 10)
        cause = f"is collinear with {others}" if others else "is zero for every subject"
        raise InputError(f"The covariate {terms[column]} {cause}. Take one out of the formula, or merge categories.")
