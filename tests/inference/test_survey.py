import numpy as np
import pandas as pd
import pytest

from bezime import InputError
from bezime.data.subjects.survey import SurveyColumns, read_survey
from bezime.inference.validation import assign_folds


def test_rao_wu_gives_the_design_variance_of_a_total(subjects, survey_design):
    survey, random = read_survey(subjects, SurveyColumns(**survey_design)), np.random.default_rng(0)
    values = (subjects.weight * subjects.y).to_numpy()
    totals = values.reshape(12, 2, 5).sum(axis=2)
    expected = (np.diff(totals) ** 2).sum()
    assert survey.degrees_of_freedom == 12
    assert np.var([survey.resample(random) @ values for _ in range(5000)]) == pytest.approx(expected, rel=0.06)
    assert (survey.centred_totals(values[:, None]) ** 2).sum() == pytest.approx(expected)
    assert (pd.Series(assign_folds(survey, 4, 0)).groupby(survey.clusters).nunique() == 1).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unit": 1}, "single cluster"),
        ({"stratum": 1}, "too few clusters"),
        ({"weight": -1.0}, "negative"),
        ({"weight": np.nan}, "missing"),
        ({"unit": None}, "'unit' is missing"),
    ],
)
def test_bad_designs(fresh, subjects, survey_design, change, message):
    with pytest.raises(InputError, match=message):
        fresh(table=subjects.assign(**change), **survey_design)
