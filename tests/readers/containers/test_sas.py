"""SAS transport files."""

import io

import numpy as np
import pandas as pd
import pytest

from bezime.readers.containers import sas
from bezime.readers.files import File
from bezime.readers.options import Options
from bezime.readers.registry import start_reading
from tests.readers.writing import sas_transport


@pytest.mark.parametrize("width", [3, 5, 8])
def test_numbers_agree_with_pandas(width, save):
    content = sas_transport(pd.DataFrame({"x": [1, -1, 0.1, 32_767, -2.5e-9, 7e20, np.nan, 0] * 10}), width)
    [chunk] = sas.read_numbers_in_chunks(File(save(content), start_reading(Options())))
    np.testing.assert_allclose(chunk["x"], pd.read_sas(io.BytesIO(content), format="xport")["x"], 1e-15, 1e-70)
