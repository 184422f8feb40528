"""Table 1, against R's survey package and against plain statistics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bezime import InputError
from bezime.inference.description import fourths
from bezime.report.tables.table_one import printed, table_one

NUMBER = np.arange(1, 41)
PEOPLE = pd.DataFrame(
    {
        "age": 20 + NUMBER * 37 % 61 + NUMBER / 10,
        "sex": np.array(["Female", "Male", "Male"])[NUMBER % 3],
        "smokes": NUMBER % 5 < 2,
    }
)
WEIGHTS, GROUPS = NUMBER * 7 % 11 * 1.5, pd.Categorical(np.where(NUMBER > 17, "b", "a"))
# From survey 4.5, on svydesign(~1, weights = ~w) and its subsets: svymean, sqrt(svyvar) and svyquantile.
FROM_R = {
    ("age", "mean"): [54.3695652174, 48.6130434783, 58.9747826087],
    ("age", "sd"): [17.2846780715, 14.7528289983, 18.1078831531],
    ("age", "median"): [56.4, 48.9, 63.9],
    ("age", "lower quartile"): [40, 38.2, 40],
    ("age", "upper quartile"): [70.3, 59.6, 74.6],
    ("sex = Male", "percent"): [64.2512077295, 56.5217391304, 70.4347826087],
    ("smokes", "percent"): [41.0628019324, 32.6086956522, 47.8260869565],
}


def in_one_group(weights=None, **variables):
    table = pd.DataFrame(variables)
    return table_one(table, np.ones(len(table)) if weights is None else weights, pd.Categorical(["all"] * len(table)))


@pytest.mark.parametrize("scale", [1, 1e306, 1e-300])
def test_weighted_statistics_are_rs(scale):
    table = table_one(PEOPLE, WEIGHTS * scale, GROUPS)
    assert (table.columns.tolist(), table.index.names) == (["overall", "a", "b"], ["variable", "statistic"])
    assert_allclose(table.loc[list(FROM_R)], list(FROM_R.values()), rtol=1e-10)
    assert (table.index[0], table.iloc[0].tolist()) == (("subjects", "n"), [37, 16, 21])
    assert table["overall"]["sex = Male", "n"] == ((PEOPLE.sex == "Male") & (WEIGHTS > 0)).sum()


def test_a_quartile_exactly_between_two_subjects_is_the_lower_as_in_r():
    assert in_one_group([2, 2, 1, 1, 2], x=[1, 2, 3, 4, 5])["overall"]["x"].tolist()[2:] == [2, 1, 4]


def test_equal_weights_give_the_plain_statistics():
    table = table_one(PEOPLE, np.full(40, 0.1), GROUPS)
    for group, people in (("overall", PEOPLE), ("a", PEOPLE[:17])):
        assert_allclose(table[group]["age"], people.age.describe()[["mean", "std", "50%", "25%", "75%"]])
        assert_allclose(table[group]["smokes"], [people.smokes.sum(), 100 * people.smokes.mean()])


def test_kinds_of_column():
    table = in_one_group(
        [1, 1, 1, 0],
        code=["007", "1", "NA", "weightless"],
        grade=pd.Categorical([1, 0, 1, 2], [2, 1, 0]),
        flag=pd.array([1, 0, 1, 5], "Int64"),
        subjects=np.array([False] * 4, object),
    )
    assert table["overall"].xs("n", level="statistic").to_dict() == {
        "subjects": 3,
        **{"code = 007": 1, "code = 1": 1, "code = NA": 1},
        **{"grade = 1": 2, "grade = 0": 1, "flag": 2, "subjects (variable)": 0},
    }


def test_as_a_journal_prints_it():
    assert printed(table_one(PEOPLE, WEIGHTS, GROUPS))[["variable", "overall"]].to_numpy().tolist() == [
        ["subjects, n", "37"],
        ["age, mean (SD)", "54.4 (17.3)"],
        ["age, median [quartiles]", "56.4 [40.0, 70.3]"],
        ["sex = Female, n (%)", "12 (35.7%)"],
        ["sex = Male, n (%)", "25 (64.3%)"],
        ["smokes, n (%)", "15 (41.1%)"],
    ]


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([7000, 9000, 11000], "9,000 (2,000)"),
        ([0.1, 0.15, 0.2], "0.150 (0.050)"),
        ([1e160, 2e160, 3e160], "2.00e+160 (1.00e+160)"),
        ([1e-170, 2e-170, 3e-170], "2.00e-170 (1.00e-170)"),
        ([0.1] * 3, "0.10 (0.00)"),
    ],
)
def test_decimals_follow_the_spread(values, text):
    assert printed(in_one_group(x=values))["overall"][1] == text


def test_groups_of_one_and_of_none():
    groups = pd.Categorical(["overall"] + ["rest"] * 39, ["overall", "nobody", "rest"])
    text = printed(table_one(PEOPLE, WEIGHTS, groups))
    assert text["nobody"].tolist() == ["0"] + ["–"] * 5
    assert text["overall (group)"][1] == "57.1 (–)"


def test_a_variable_is_described_where_it_is_known():
    table = in_one_group(x=[1, 4, np.nan])["overall"]
    assert (table["x", "mean"], table["x missing", "n"]) == (2.5, 1)
    with pytest.raises(InputError, match="'x' has infinite"):
        in_one_group(x=[1, np.inf])


@pytest.mark.parametrize(
    ("values", "weights", "expected"),
    [
        (np.arange(12)[::-1] * 1e160, [0.1] * 12, [4, 4, 4, 3, 3, 3, 2, 2, 2, 1, 1, 1]),
        ([1, 2, 3, 4, 5, 0, 9], [2, 2, 1, 1, 2, 0, 0], [1, 2, 3, 3, 4, 1, 4]),
        ([0, 0, 0, 5], [1] * 4, [1, 1, 1, 4]),
        ([3, 3], [1, 2], [1, 1]),
    ],
)
def test_fourths(values, weights, expected):
    groups = fourths(values, weights)
    assert groups.tolist() == [f"fourth {number}" for number in expected]
    assert len(groups.categories) == 4
