"""The array that holds all subjects and days."""

import pandas as pd
import pytest

from bezime import InputError, read


def test_the_limit_on_the_array_counts_the_days_recorded_and_can_be_raised():
    table = pd.DataFrame({"id": [*range(200), *[7] * 200], "day": [0] * 200 + [*range(1, 201)], "00:00": 1, "12:00": 1})
    with pytest.raises(InputError, match="400 days of 200 subjects"):
        read(table, max_gigabytes=1e-6)
    assert read(table, max_gigabytes=1e-5).shape == (200, 201, 2)
