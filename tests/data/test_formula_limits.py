from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from formulaic import Formula, ModelSpec
from numpy.testing import assert_array_equal

import bezime
from bezime import InputError
from bezime.data.formula import ModelFormula, encode_covariates, learn_covariates
from bezime.data.formula.size import measure
from bezime.storage import netcdf

SUBJECTS = 2400
NAMES = [f"x{number}" for number in range(70)]


def joined(sign, count, start=0):
    return sign.join(NAMES[start : start + count])


@pytest.fixture(scope="module")
def table():
    generator, order = np.random.default_rng(0), np.arange(SUBJECTS)
    numbers = pd.DataFrame(generator.random((SUBJECTS, 75)), columns=["y", "a", "b", "c", "the age", *NAMES])
    return numbers.assign(
        id=order,
        site=order % 300,
        ward=order % 17,
        sex=pd.Series(np.where(order % 2, "f", "m"), dtype=object),
        label=pd.Series([f"s{number}" for number in order], dtype=object),
    )


@pytest.fixture
def nothing_built(monkeypatch):
    """Call it, and from then on the test fails if formulaic is asked for a matrix."""
    return lambda: monkeypatch.setattr(ModelSpec, "get_model_matrix", lambda *_, **__: pytest.fail("It was built."))


def learn(formula, table):
    return learn_covariates(ModelFormula.parse(formula), table, np.ones(len(table), bool))


def short(value):
    return str(value)[:40]


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("(a + b + c)**14", "power 14, and the limit is 10"),
        ("(a + b + c)^14", "power 14"),
        ("a**99999999999", r"write I\(x\*\*99999999999\)"),
        ("(a + b)**c", "positive whole number"),
        ("(a + b)**0", "Cannot read"),
        (f"({joined('+', 70)})**2", "limit of 2,000 terms"),
        (f"((({joined('+', 20)})**2)**2)**2", "limit of 2,000 terms"),
        (joined("*", 40), "limit of 2,000 terms"),
        (":".join(f"({joined('+', 7, start)})" for start in range(0, 70, 7)), "limit of 2,000 terms"),
        ("+".join([f"({joined('+', 10)})**10"] * 50), "limit of 100,000 products"),
        (f"({joined('+', 40)})**2 : ({joined('+', 40)})**2", "limit of 100,000 products"),
        (joined(":", 11), "11 variables, and the limit is 10"),
        (":".join(f"C({name} > 0.5)" for name in NAMES[:10]), "10 categorical variables .* limit is 7"),
        (":".join(f"bs({name}, 2, degree=1, include_intercept=True)" for name in NAMES[:8]), "limit is 7"),
        (joined("/", 70), "11 variables"),
        (f"({joined('+', 70)}) / a", "70 variables"),
        ("(" * 3000 + "a" + ")" * 3000, "limit of 5,000 names"),
        ("a + " * 20_000 + "a", "characters, and the limit is 50,000"),
        ("center(" * 31 + "a" + ")" * 31, "limit of 30"),
        ("I(" + "-" * 20_000 + "a)", "limit on nesting"),
        ("I(" + "a+" * 20_000 + "a)", "limit on nesting"),
        ("bs(a, df=100000)", "100,000 columns, and the limit is 2,000"),
        ("bs(a, 100000)", "100,000 columns"),
        ("bs(data=a, df=10**5)", "100,000 columns"),
        ("cr(a, df=1000 * I(100))", "100,000 columns"),
        ("cs(a, np.maximum(3, 100000))", "100,000 columns"),
        ("ns(a, 10^5)", "100,000 columns"),
        ("ns(a, knots=1:3000)", "3,001 columns"),
        ("ns(a, 100):ns(b, 100)", "columns, and the limit is 2,000"),
        ("ns(ns(a, 1000), 1000)", "several columns where one is needed"),
        ("factor(poly(a, 2))", "several columns where one is needed"),
        ("ifelse(a > 0, poly(a, 2), 0)", "with a colon"),
        ("cut(a, 10^9)", "limits are 2 and 2,000"),
        ("I(a %in% 1:10^10)", "limit is 10,000"),
        ("I(a %in% c(1:9000, 1:9000))", "limit is 10,000"),
        ("cut(a, seq(0, 1, length.out=10^10))", "limit is 10,000"),
        ("I(a * 9^9^9)", "vast number"),
        ("I(" + "!" * 20_000 + "a)", "limit on nesting"),
        ("cc(a, df=2001)", "2,001 columns"),
        (f"bs(a, knots={list(range(3000))})", "3,003 columns"),
        (f"cr(a, df=4, constraints={[1] * 3000})", "3,000 columns"),
        ("center(bs(`the age`, df=100000))", "100,000 columns"),
        ("bs(a, degree=100000)", "degree 100,000, and the limits are 0 and 100"),
        ("bs(a, df=5, degree=-10**9)", "limits are 0 and 100"),
        ("poly(a, 10**9, raw=True)", "degree 1,000,000,000"),
        ("poly(a, degree=id)", "one number for its degree"),
        ("bs(a, df=id)", "one number for its df"),
        ("bs(a, df=100):bs(b, df=100)", "columns, and the limit is 2,000"),
        ("bs(a, df=1500) + bs(b, df=1500)", "columns, and the limit is 2,000"),
        ("bs(bs(a, df=1000), df=1000)", "several columns where one is needed"),
        ("I(poly(a, 1) * center(b))", "with a colon"),
        ("np.maximum([[1], [2]], a)", "several columns where one is needed"),
        ("I([a, a, a])", "columns in a list"),
        ("I(I('a') * 10**10)", "computes with text"),
        ("I(I([1]) * 10**10)", "computes with text"),
        ("np.square(" * 29 + "10**100" + ")" * 29, "vast number"),
        (f"C(sex, levels={list(range(3000))})", "3,000 categories"),
    ],
    ids=short,
)
def test_what_is_too_large_for_any_table_is_refused_on_either_side(side, message, nothing_built):
    nothing_built()
    with pytest.raises(InputError, match=message):
        ModelFormula.parse(f"y ~ {side}")
    with pytest.raises(InputError):
        ModelFormula.parse(f"{side} ~ y")


@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("C(id)", r"2,400 coefficients need more than 2,400 subjects.*C\(id\) has 2,400 categories.*limit is 2,000"),
        ("label", "label has 2,400 categories"),
        ("C(id % 2100)", "^The formula gives at least 2,100 columns"),
        ("I(C(id))", "2,400 categories"),
        ("C(sex, levels=label)", "2,400 categories"),
        ("C(site):C(ward):sex", "10,200 columns"),
        ("C(site):bs(a, df=10)", "3,001 columns"),
        ("C(id):poly(a, 0)", "2,400 categories"),
        ("bs(a, knots=b)", "2,403 columns"),
        ("cr(a, knots=b)", "2,402 columns"),
        ("I(sex * 10**9)", "computes with text"),
        ("I(a + 9 ** (9**9 + max(a)))", "vast number"),
        ("ns(a, knots=b)", "2,401 columns"),
        ("factor(id)", "2,400 categories"),
    ],
)
def test_what_the_table_makes_too_large_is_refused(table, side, message, nothing_built):
    nothing_built()
    with pytest.raises(InputError, match=message):
        learn(f"y ~ {side}", table)


@pytest.mark.parametrize("outcome", ["label", "C(id)", "bs(a, df=1000)"])
def test_a_wide_outcome_is_not_built(table, outcome, nothing_built):
    nothing_built()
    with pytest.raises(InputError, match="must be one column of numbers"):
        ModelFormula.parse(f"{outcome} ~ b").response(table)


@pytest.mark.parametrize(
    "side",
    [
        joined(" + ", 50),
        f"({joined('+', 6)})**3",
        f"({joined('+', 50)})^2",
        "(a*b + sex + c:a)**3 - a:b",
        joined("*", 7),
        "*".join(f"C({name} > 0.5)" for name in NAMES[:8]),
        "bs(a, df=5, include_intercept=True):sex + b",
        "C(site)",
        "C(site) * sex + a",
        "sex / C(ward) / a",
        "sex:C(ward):a",
        "bs(a, df=6) * bs(b, 5)",
        "bs(a, knots=[0.3, 0.6], degree=2):sex",
        "cr(a, df=2 * 2, constraints='center') + cc(b, df=4) + cs(c, knots=(0.3, 0.6))",
        "cc(a, knots=[0.3, 0.6], constraints='center') + cr(b, knots=[0.5], constraints=[1, 1, 1])",
        "poly(`the age`, 3) + poly(b, degree=2, raw=True) + I(2 * poly(c, 2)) + scale(poly(a, 2))",
        "center(bs(a, df=4)) + standardize(b) + scale(c, center=0.5) + bs(log(`the age`), 4)",
        "C(ward, contr.sum) + C(sex, Treatment('m')) + C(id % 3, [[1, 0], [0, 1], [-1, -1]])",
        "C(sex, levels=['m', 'f']) + C(sex + sex):a + C(np.where(a > 0.5, 'high', 'low')) + C(b > 0.5, Helmert)",
        "I(a**14) + I(a / 10**3) + np.sin(2 * np.pi * a) + np.clip(b, None, 0.5) + I((sex == 'f') & ~(c < 0.2)) + 2:b",
    ],
    ids=short,
)
def test_real_formulas_give_formulaics_own_columns_and_are_counted_exactly(table, side):
    model = ModelFormula.parse(f"y ~ {side}")
    expected = Formula(model.text).rhs.get_model_matrix(table, context={}, na_action="ignore")
    values, encoding = learn(model.text, table)
    assert encoding.terms == tuple(expected.columns)
    assert_array_equal(values, expected.to_numpy(np.float64))
    assert measure(model.right, table, {}, {}).columns == values.shape[1]

    assert measure(model.right, table[:1], encoding.levels, encoding.transforms).columns == values.shape[1]
    np.testing.assert_allclose(encode_covariates(model, encoding, table[:1]), values[:1], atol=1e-12)


def test_nesting_is_bounded_too():
    with pytest.raises(InputError, match="11 variables"):
        ModelFormula.parse(f"y ~ {joined(' %in% ', 70)}")


def test_the_limit_itself_is_accepted(table):
    assert learn("y ~ C(id % 2000)", table)[0].shape == (SUBJECTS, 2000)
    assert len(ModelFormula.parse(f"y ~ ({joined('+', 10)})**10").right) == 2**10


KNOTS = np.linspace(0, 1, 1000).tolist()


@pytest.mark.parametrize(
    ("side", "state", "message"),
    [
        ("bs(a, df=4)", {"knots": KNOTS * 100}, "99,995 columns"),
        ("bs(a, df=4):cr(`the age`, df=3)", {"knots": KNOTS}, "995,001 columns"),
        ("cr(a, df=4)", {"constraints": np.ones((1, 100_000))}, "100,000 columns"),
        ("ns(a, 4)", {"knots": KNOTS * 100}, "99,999 columns"),
        ("I(a - mean(a))", {"value": np.ones((100_000, 1))}, "several columns"),
        ("center(a)", {"center": np.ones((100_000, 1))}, "more saved values"),
        ("poly(a, 2)", {"alpha": {0: np.ones((100_000, 1))}}, "more saved values"),
    ],
    ids=short,
)
def test_a_transforms_saved_state_is_bounded(table, side, state, message, nothing_built):
    encoding = learn(f"y ~ {side}", table)[1]
    altered = replace(encoding, transforms={name: learnt | state for name, learnt in encoding.transforms.items()})
    nothing_built()
    with pytest.raises(InputError, match=message):
        encode_covariates(ModelFormula.parse(f"y ~ {side}"), altered, table)


def test_saved_levels_are_bounded(table, nothing_built):
    encoding = replace(learn("y ~ sex", table)[1], levels={"sex": ["f", "m", *map(str, range(5000))]})
    nothing_built()
    with pytest.raises(InputError, match="sex has 5,002 categories"):
        encode_covariates(ModelFormula.parse("y ~ sex"), encoding, table[:3])


@pytest.mark.parametrize("formula", ["y ~ (z1 + z2 + id)**14", "y ~ bs(z1, df=100000)"])
def test_fit_and_load_refuse_alike(study, fitted, tmp_path, formula):
    with pytest.raises(InputError, match="the limit is"):
        bezime.fit(formula, study.subjects, study.activity)
    fitted.save(path := tmp_path / "fit.nc")
    state = netcdf.read(path)
    state["regression"]["study"]["formula"] = formula
    netcdf.write(path, xr.Dataset(), state)
    with pytest.raises(InputError, match="the limit is"):
        bezime.load(path)
