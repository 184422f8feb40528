"""The array that holds all subjects and days."""

import pandas as pd
import pytest

from bezime import InputError, read


def test_the_limit_on_the_array_names_the_subject_and_can_be_raised():
    table = pd.DataFrame({"id": [*range(200), *[7] * 200], "day": [0] * 200 + [*range(1, 201)], "00:00": 1, "12:00": 1})
    with pytest.raises(InputError, match=r"200 subjects × 201 days \(those of subject 7\)"):
        read(table, max_gigabytes=1e-4)
    assert read(table, max_gigabytes=1e-3).shape == (200, 201, 2)
