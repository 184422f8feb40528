"""Parquet files."""

import numpy as np
import pandas as pd
import pytest

from bezime import InputError, read
from tests.readers.writing import encode


def test_parquet_cannot_expand_without_bound(save):
    table = pd.DataFrame({"id": np.ones(100_000, int), "time": pd.Timestamp("2024-03-13"), "steps": 0})
    with pytest.raises(InputError, match="with 100,000 rows, would take"):
        read(save(encode(table, "parquet")), max_gigabytes=0.001)
