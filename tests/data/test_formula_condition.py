import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bezime import InputError
from bezime.data.subjects.condition import Condition

TABLE = pd.DataFrame(
    {"age": [30, 40, 50, 60], "the sex": ["F", "M", "F", "M"], "smokes": [True, True, False, False]}, index=[3, 1, 2, 0]
)


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("age >= 40 & `the sex` == 'F'", ["age", "the sex"], [0, 0, 1, 0]),
        ("age < 40 | age > 40 & smokes == FALSE", ["age", "smokes"], [1, 0, 1, 1]),
        ("smokes", ["smokes"], [1, 1, 0, 0]),
        ("age^2 > 2000", ["age"], [0, 0, 1, 1]),
    ],
)
def test_holds(text, columns, expected):
    condition = Condition.parse(text)
    assert (condition.text, condition.columns) == (text, columns)
    assert_array_equal(condition.holds(TABLE), np.array(expected, bool), strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age", "not true or false"),
        ("age + 1", "not true or false"),
        ("`the sex`", "not true or false"),
        ("1 < 2", "names no column"),
        ("age = 40", "Write =="),
        ("age > 40 and smokes", "Write &"),
        ("30 < age <= 50", "30 < age & age <= 50"),
        ("open('x') == age", "not allowed"),
        ("height > 2", "no column 'height'"),
        ("(" * 5000 + "age > 1" + ")" * 5000, "limit on nesting"),
        (None, "as text"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Condition.parse(text).holds(TABLE)
