"""Terms mean what they do in R. Its values were written by formulas_in_r/make.R, with R 4.5.3."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bezime import InputError
from bezime.data.formula import Encoding, ModelFormula, encode_covariates, learn_covariates, require_columns
from bezime.storage import netcdf

FOLDER = Path(__file__).parent / "formulas_in_r"
TABLE = pd.read_csv(FOLDER / "subjects.csv").astype({"grade": pd.CategoricalDtype(["low", "mid", "high"], True)})
IN_R = pd.read_csv(FOLDER / "matrices.csv")


def learn(side, table=TABLE):
    model = ModelFormula.parse(f"y ~ {side}")
    require_columns(table, model.covariate_columns)
    return model, *learn_covariates(model, table, np.ones(len(table), bool))


def assert_predicts_what_it_fitted(side, folder):
    model, values, encoding = learn(side)
    netcdf.write(folder / "state.nc", xr.Dataset(), {"levels": encoding.levels, "transforms": encoding.transforms})
    saved = Encoding(encoding.terms, **netcdf.read(folder / "state.nc"))
    for rows in (range(12), [0], [8], [9, 2, 2]):
        new = TABLE.iloc[list(rows)].astype({"grade": object})
        assert_allclose(encode_covariates(model, saved, new), values[list(rows)], atol=1e-12)


@pytest.mark.parametrize("side", (FOLDER / "sides.txt").read_text().splitlines())
def test_columns_are_those_of_r_and_are_predicted_alike(side, tmp_path):
    _, values, encoding = learn(side)
    expected = IN_R[IN_R.side == side].iloc[:, 2:].to_numpy().T
    assert_allclose(values[:, int(encoding.terms[0] == "Intercept") :], expected, rtol=1e-8, atol=1e-10)
    assert_predicts_what_it_fitted(side, tmp_path)


@pytest.mark.parametrize(
    "side",
    [
        "I(center(x) * center(x) + standardize(x) / standardize(age))",
        "I(center(poly(x, 2)) + center(poly(x, 2))**2)",
        "center(bs(center(x) * center(x), df=4))",
        "cr(center(x) * center(x), df=3, constraints='center') + cc(x, df=3)",
        "C(scale(x) > scale(x)**2)",
        "scale(x, center=age) + scale(x, scale=age)",
        'scale(g == "a") + scale(`the dose`)',
        "factor(ifelse(x > 0, log(x) > 0, 0.5))",
    ],
)
def test_other_transforms_are_predicted_alike(side, tmp_path):
    assert_predicts_what_it_fitted(side, tmp_path)


def test_columns_with_like_names_do_not_share_a_mean():
    table = pd.DataFrame({"a b": [0, 2], "a-b": [10, 14], "a_b": [20, 26]})
    values = learn("0 + center(`a b`) + center(`a-b`) + center(a_b)", table)[1]
    assert_array_equal(values, [[-1, -2, -3], [1, 2, 3]])


def test_a_natural_spline_is_straight_beyond_its_boundary():
    model, _, encoding = learn("0 + ns(age, 4)")
    values = encode_covariates(model, encoding, pd.DataFrame({"age": [-20, 19, 50, 81, 200]}))
    assert_allclose(values, pd.read_csv(FOLDER / "beyond.csv"), rtol=1e-8, atol=1e-10)


def test_subjects_without_weight_do_not_move_the_breaks():
    model, values, encoding = learn("cut(age, 3)")
    fewer, theirs = learn_covariates(model, TABLE, (TABLE.age <= 60).to_numpy())
    assert theirs.terms == encoding.terms[:2]
    assert_array_equal(fewer, values[:, :2])


@pytest.mark.parametrize(
    "side", [side for side in IN_R.side.unique() if side.startswith("cut") and "FALSE)" not in side]
)
def test_intervals_have_rs_labels(side):
    for ours, theirs in zip(learn(side)[2].terms[1:], IN_R.column[IN_R.side == side], strict=True):
        assert theirs.endswith(")" + ours.removeprefix(f"{side}[T.")[:-1])


@pytest.mark.parametrize(
    ("side", "terms"),
    [
        ("I(x^2) + I(x ^ 2):b", ["I(x^2)", "I(x^2):b"]),
        ("I(k==2 & b==1) + I(!b)", ["I(k==2 & b==1)", "I(!b)"]),
        ("factor(b) + factor(b / 1 + 1)", ["factor(b)[T.1]", "factor(b / 1 + 1)[T.2]"]),
        ("k %in% c(1, 2) + (x > 0)", ["k %in% c(1, 2)", "x > 0"]),
        ("x * flag", ["x", "flag", "x:flag"]),
        ("x:I(k > 1)", ["x:I(k > 1)[False]", "x:I(k > 1)"]),
        ("x:I((k > 1) * (b > 0))", ["x:I((k > 1) * (b > 0))"]),
        ("ns(x, 2)", ["ns(x, 2)[1]", "ns(x, 2)[2]"]),
        ('I(g %in% c("(0,1]", "a"))', ['I(g %in% c("(0,1]", "a"))']),
    ],
)
def test_labels_are_as_written(side, terms):
    assert list(learn(side)[2].terms[1:]) == terms


def test_numpys_extra_arguments_are_never_outputs():
    values = learn("0 + np.minimum(x, k, b) + np.maximum(x, k, b) + np.log(age, dtype='float64') + b")[1]
    three = TABLE[["x", "k", "b"]]
    assert_allclose(values.T, [three.min(axis=1), three.max(axis=1), np.log(TABLE.age), TABLE.b])


@pytest.mark.parametrize(
    ("side", "remedy"),
    [
        ("I(x > 0 && b)", "Write &"),
        ("I(x > 0 || b)", "Write |"),
        ("I(x > 0 and b)", "Write &"),
        ("I(not b)", "Write !"),
        ("I(~b)", "Write !"),
        ("I(k in [1, 2])", "k %in% c(1, 2)"),
        ("I(k == c(1, 2))", "k %in% c(1, 2)"),
        ("I(k %in% b)", "k %in% c(1, 2)"),
        ("I(0 < x <= 1)", "0 < x & x <= 1"),
        ("I(k = 2)", "Write I(x)"),
        ("I(flag == T)", "write TRUE"),
        ("sin(2 * pi * x)", "np.pi"),
        ("I(g > 1)", "%in%"),
        ("I(log(x) > 0)", "undefined for subject 1, 4, 7"),
        ("C(log(x))", "undefined for subject 1, 4, 7"),
        ("x > 0", "I(age > 65)"),
        ("!b", "inside I()"),
        ("x + (1 | g)", "clusters"),
        ("x[0]", "not allowed"),
        ("np.log(age, x)", "log(x, base)"),
        ("np.log(age, 2)", "log(x, base)"),
        ("np.sqrt(age, x)", "Write np.sqrt(x)"),
        ("exp(x, age)", "Write exp(x)"),
        ("log10(age, x)", "Write log10(x)"),
        ("np.abs(x, out=age)", "Write np.abs(x)"),
        ("np.exp(x, where=x > 0)", "Write np.exp(x)"),
        ("np.square(x, dtype='int8', casting='unsafe')", "Write np.square(x)"),
        ("np.minimum(x, k, out=age)", "Write np.minimum(a, b)"),
        ("np.clip(x, 0, 1, age)", "np.clip(x, lowest, highest)"),
        ("np.where(x > 0)", "np.where(test, yes, no)"),
        ("np.floor(x)", "Write floor(x)"),
        ("min(x, k)", "pmin(a, b)"),
        ("as.numeric(factor(k))", "as.numeric(as.character(k))"),
        ("as.numeric(g)", "as.numeric(k == 'b')"),
        ("relevel(k, '2')", "relevel(factor(k), ref='2')"),
        ("relevel(g, 'z')", "'a', 'b' and 'c'"),
        ("factor(k, levels=1:3)", "undefined for subject 1, 6 and 10"),
        ("ordered(k)", "C(k, contr.poly)"),
        ("cut(age, c(20, 50, 80))", "include.lowest=TRUE"),
        ("poly(x, age, degree=2)", "one column at a time"),
        ("poly(b, 2)", "only 2 distinct values"),
        ("ns(x, 2.5)", "whole number"),
        ("ns(age, knots=100)", "between 20 and 80"),
        ("rcs(age, 4)", "ns(age, 4)"),
        ("log(strata(g))", "term of its own"),
        ("Surv(age, b)", "out of place"),
    ],
)
def test_a_refusal_shows_what_to_write(side, remedy):
    with pytest.raises(InputError) as error:
        learn(side)
    assert remedy in str(error.value)


@pytest.mark.parametrize("left", ["x^2", "x**2", "x - b", "x * x"])
def test_arithmetic_on_the_outcome_is_not_taken_for_terms(left):
    with pytest.raises(InputError) as error:
        ModelFormula.parse(f"{left} ~ 1").response(TABLE)
    assert f"I({left})" in str(error.value)


@pytest.mark.parametrize("left", ["k == 2", "I(k == 2)", "k %in% 2 & TRUE", "k %in% c(2, 7)"])
def test_an_outcome_may_be_a_comparison(left):
    assert_array_equal(ModelFormula.parse(f"{left} ~ x").events(TABLE), TABLE.k == 2)


@pytest.mark.parametrize(
    "formula", ["center(open({0}, 'w')) ~ x", "y ~ {{open({0}, 'w')}}", "y[center(open({0}, 'w'))] ~ x"]
)
def test_nothing_outside_the_language_is_run(formula, tmp_path):
    with pytest.raises(InputError, match="not allowed"):
        ModelFormula.parse(formula.format(repr(str(tmp_path / "made"))))
    assert not (tmp_path / "made").exists()
