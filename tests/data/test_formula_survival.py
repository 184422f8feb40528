import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bezime import InputError
from bezime.data.formula import ModelFormula, encode_covariates, learn_covariates

TABLE = pd.DataFrame(
    {
        "id": ["a", "b", "c", "d"],
        "months": [0, 6, 12, 24],
        "age": [40.0, 50, 60, 70],
        "died": [0, 1, 1, 0],
        "status": [1, 2, 2, 1],
        "vital status": ["Alive", "Dead", "Dead", "Alive"],
        "sex": ["m", "f", "m", "f"],
        "site": [7, 7, 3, 7],
    },
    index=[9, 4, 2, 0],
)


@pytest.mark.parametrize(
    ("left", "event"),
    [
        ("Surv(months, died)", "died"),
        ("Surv(event=died, time=months)", "died"),
        ("Surv(months, event=died, type='right')", "died"),
        ("Surv(months, status == 2)", "status == 2"),
        ("Surv(months, status == 2 & age > 0)", "status == 2 & age > 0"),
        ("Surv(months, `vital status` == 'Dead')", "`vital status` == 'Dead'"),
    ],
)
def test_time_and_event(left, event):
    model = ModelFormula.parse(f"{left} ~ age")
    assert (model.is_survival, model.outcome_name, model.event_name) == (True, left, event)
    assert_array_equal(model.follow_up(TABLE).T, [[-np.inf] * 4, [0, 6, 12, 24], [0, 1, 1, 0], [0] * 4])


@pytest.mark.parametrize("strata", ["strata(sex, site)", "strata(sex) + strata(site)"])
def test_late_entry_and_strata(strata):
    model = ModelFormula.parse(f"Surv(age, time2=age + 1 + months/12, event=died) ~ status + {strata}")
    assert model.strata_names == ("sex", "site")
    assert model.columns == ["age", "months", "died", "status", "sex", "site"]
    assert model.covariate_columns == ["status"]
    assert_array_equal(model.follow_up(TABLE).T, [[40, 50, 60, 70], [41, 51.5, 62, 73], [0, 1, 1, 0], [2, 0, 1, 0]])


@pytest.mark.parametrize(
    ("right", "terms"),
    [("1", ()), ("0", ()), ("strata(sex)", ()), ("sex", ("sex[T.m]",)), ("0 + sex + age", ("sex[T.m]", "age"))],
)
def test_factors_are_coded_beside_an_intercept_that_is_left_out(right, terms):
    model = ModelFormula.parse(f"Surv(months, died) ~ {right}")
    values, encoding = learn_covariates(model, TABLE, np.ones(4, bool))
    assert encoding.terms == terms
    assert_array_equal(values, np.array([[1, 40], [0, 50], [1, 60], [0, 70]])[:, : len(terms)])
    assert_array_equal(encode_covariates(model, encoding, TABLE[model.covariate_columns][:1]), values[:1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(months) ~ age", r"Write Surv\(time, event\)"),
        ("Surv(age, months, died, sex) ~ 1", r"Write Surv\(time, event\)"),
        ("Surv(months, died, origin=3) ~ 1", r"Write Surv\(time, event\)"),
        ("Surv(age, months, died, type='interval') ~ 1", "only on the right"),
        ("Surv(months, open('x')) ~ 1", "not allowed"),
        ("Surv(months, died) ~ strata(open('x'))", "not allowed"),
        ("died ~ strata(sex)", "needs a survival outcome"),
        ("Surv(months, died) ~ age * strata(sex)", "term of their own"),
        ("Surv(months, died) ~ strata()", "Give only the columns"),
        ("Surv(months, died) ~ cluster(site)", "clusters='site'"),
        ("Surv(months, died) ~ frailty(site)", "clusters='site'"),
        ("Surv(months, died) ~ tt(age)", r"strata\(age\)"),
        ("died ~ offset(age)", "as a covariate"),
        ("died ~ s(age)", r"ns\(age, 4\)"),
    ],
)
def test_other_forms_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        ModelFormula.parse(formula)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(months - 7, died)", "negative for subject a and b"),
        ("Surv(age, age + months, died)", "not after the entry age for subject a"),
        ("Surv(1 / months, died)", "undefined for subject a"),
        ("Surv(sex, died)", "must be one column of numbers"),
        ("Surv(bs(age, df=1000), died)", "several columns"),
        ("Surv(months, status)", r"holds 1 and 2.*I\(status == 2\)"),
        ("Surv(months, `vital status`)", r"I\(`vital status` == 'Dead'\)"),
    ],
)
def test_bad_follow_up_is_refused(left, message):
    with pytest.raises(InputError, match=message):
        ModelFormula.parse(f"{left} ~ 1").follow_up(TABLE)


@pytest.mark.parametrize(
    "values",
    [[0, 1, 1, 0], [0.0, 1, 1, 0], [False, True, True, False], ["No", "YES", "yes", "no"], ["false", "True"] * 2],
)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_events(values, dtype):
    table = TABLE.assign(y=pd.Series(values, TABLE.index, dtype))
    expected = [str(value).lower() in ("1", "1.0", "true", "yes") for value in values]
    assert_array_equal(ModelFormula.parse("y ~ 1").events(table), np.array(expected, float), strict=True)


def test_events_of_three_values_are_refused():
    with pytest.raises(InputError, match=r"holds 0, 1 and 2.*I\(y == 2\)"):
        ModelFormula.parse("y ~ 1").events(TABLE.assign(y=[0.0, 1, 2, 0]))


def test_with_factor():
    assert ModelFormula.parse("died ~ age").with_factor("sex").text == "died ~ age + C(sex)"
    assert ModelFormula.parse("died ~ 1").with_factor("vital status").covariate_columns == ["vital status"]
