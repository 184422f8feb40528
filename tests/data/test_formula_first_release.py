"""The first release gave its terms to formulaic, which ran them as Python. So formulaic tells what it computed."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from numpy.testing import assert_allclose

from bezime import BezimeWarning, InputError
from bezime.data.formula import Encoding, ModelFormula, encode_covariates, learn_covariates, reading_notices

TABLE = pd.read_csv(Path(__file__).parent / "formulas_in_r" / "subjects.csv").astype({"g": object, "flag": int})
TABLE = TABLE.rename(columns={"bmi.z": "bmi"})


def as_first_released(side):
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        matrix = Formula(side).get_model_matrix(TABLE.copy(), context={}, na_action="ignore")
    states = matrix.model_spec.encoder_state
    levels = {name: state["categories"] for name, (_, state) in states.items() if "categories" in state}
    return matrix.to_numpy(float), Encoding(tuple(matrix.columns), levels, matrix.model_spec.transform_state)


@pytest.mark.parametrize(
    "side",
    [
        "I(x**2)+I( 1e3*x ) + {x+k} + {age} + log(`age`) + I(.5*(x))",
        'I((g=="a")&(x>0)) + I(~(x>0)|(k==1)) + I((flag&b)==1)',
        "C(flag&b) + C((x>0)*(k>1)) + C((x>0)&b) + C(k**2) + C(age//30) + C(-k%2) + C(k/2)",
        "C(np.where(x>0,1,2)) + C(np.minimum(k,2)) + C(np.clip(k,1,None)) + C(np.abs(k-1)) + C(np.square(k))",
        "I(2*age%7) + I(100/age//2) + I(-x**2) + I(x<-1) + I(g<'b') + I(2)",
        "C(g,Treatment(reference='b')) + C(k,contr.helmert) + C(b,levels=(1,0)) + C(g+'_'+g,Sum()):x",
        "bs(`the dose`,degree=1) + scale(`the dose`) + center(np.sin(2*np.pi*x))",
        "bs(log(age),knots=np.log([40,60])) + cr(x,knots=(-1,0)) + bs(x,4,lower_bound=-3,upper_bound=3)",
        "poly(x,2,True) + poly(age,2) + I(2*poly(x,2)) + center(bs(x,df=4)) + scale(x,ddof=0)",
        "I(scale(x) + scale(x)**2)",
    ],
)
def test_a_formula_keeps_its_labels_and_columns_and_its_saved_fit_predicts(side):
    expected, saved = as_first_released(side)
    model = ModelFormula.parse(f"y ~ {side}")
    values, encoding = learn_covariates(model, TABLE, np.ones(len(TABLE), bool))
    assert encoding.terms == saved.terms
    assert_allclose(values, expected, atol=1e-12)
    with warnings.catch_warnings(action="error"):
        assert_allclose(encode_covariates(model, saved, TABLE[:3]), expected[:3], atol=1e-12)


@pytest.mark.parametrize(
    ("side", "text_shows"),
    [
        ("I(k == 0 & b)", True),
        ("scale(k | b == 1)", True),
        ("np.minimum(x, k, bmi)", True),
        ("log(age, bmi)", True),
        ("I(k & b)", False),
        ("I(-(x > 0))", False),
        ("I(age**12)", False),
    ],
)
def test_a_saved_fit_whose_formula_meant_something_else_keeps_that_meaning_and_says_so(side, text_shows):
    expected, saved = as_first_released(side)
    model = ModelFormula.parse(f"y ~ {side}")
    assert bool(reading_notices(model, saved)) == text_shows
    with pytest.warns(BezimeWarning, match="keep the earlier meaning"):
        assert_allclose(encode_covariates(model, saved, TABLE), expected)


def test_a_saved_fit_that_overwrote_a_column_in_use_does_not_predict():
    saved = as_first_released("np.minimum(b, 1, k) + k")[1]
    with pytest.raises(InputError, match="overwrote k"):
        encode_covariates(ModelFormula.parse("y ~ np.minimum(b, 1, k) + k"), saved, TABLE)


def test_nothing_is_learnt_from_the_subjects_who_are_predicted():
    saved = as_first_released("center(x)")[1]
    with pytest.raises(InputError, match="Fit the model again"):
        encode_covariates(ModelFormula.parse("y ~ center(x)"), Encoding(saved.terms, {}, {}), TABLE)
