import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def golden():
    """Reference values by name; tests/golden/README.md says how each was made."""
    return lambda name: json.loads((ROOT / "tests" / "golden" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def real_data():
    """The folder of real cohorts and vendor files, which may not be committed."""
    folder = ROOT / os.environ.get("BEZIME_SHARED", "../shared") / "data"
    if not folder.is_dir():
        pytest.skip("needs real cohorts: set BEZIME_SHARED to the folder that holds data/")
    return folder
