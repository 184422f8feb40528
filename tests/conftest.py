import gc
import json
import os
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import bezime

ROOT = Path(__file__).parent.parent

# Most of the suite's time is compiling, which its workers and later runs can share.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


@pytest.fixture(scope="module", autouse=True)
def room_to_compile():
    """Each compiled kernel holds memory mappings, and past Linux's usual limit of 65,530 the compiler crashes."""
    mappings = Path("/proc/self/maps")
    if "jax" in sys.modules and mappings.exists() and mappings.read_text().count("\n") > 25_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures are still built, but saved blank. Rendering takes most of a small report's time."""
    monkeypatch.setattr(Figure, "savefig", staticmethod(Figure(figsize=(1, 1)).savefig))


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


@pytest.fixture(scope="session")
def study():
    return bezime.simulate(120, n_days=5, n_times=60, spread=0.2, seed=1)


@pytest.fixture(scope="session")
def fitted(study):
    """Shared: tests must not change it."""
    return bezime.fit(study.formula, study.subjects, study.activity, n_basis=5)


@pytest.fixture(scope="session")
def nhanes600(real_data):
    """Subjects and steps."""
    folder = real_data / "nhanes600"
    return bezime.read_subjects(folder / "subjects.csv"), bezime.read(folder / "steps.csv.gz")


@pytest.fixture(scope="session")
def nhanes(real_data):
    """Subjects and steps."""
    folder = real_data / "nhanes"
    return bezime.read_subjects(folder / "subjects.csv"), bezime.read(folder / "steps.parquet")


def pytest_collection_modifyitems(items):
    """The readers' many quick tests go last, so that both workers finish together."""
    items.sort(key=lambda item: "readers" in item.path.parts)
