import gc
import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import jaxtyping
import pytest
from matplotlib.figure import Figure

import bezime

ROOT = Path(__file__).parent.parent

# Workers and later runs share their compiled kernels.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
# The tests' data are small, so XLA's optimisations cost more than they save. `make slow-tests` keeps them.
QUICK_TO_COMPILE = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
# These run thousands of times, and so repay a little optimisation.
OFTEN_RUN = {"e_step", "sum_moments", "stride"}
# Checking shapes at every call more than doubles the solvers' time, so it is left to the tests of the kernels.
CHECKING_SHAPES = {"kernels", "correction", "test_release.py"}


def jit_for_tests(jit, *functions, **options):
    if any(getattr(it, "__name__", "") in OFTEN_RUN for it in functions):
        options["compiler_options"] = {"xla_backend_optimization_level": 1}
    return jit(*functions, **options)


def pytest_configure(config):
    if "XLA_FLAGS" not in os.environ:
        # A flag that another version of XLA does not know would end the process.
        trial = [sys.executable, "-c", "import jax; jax.devices()"]
        failed = subprocess.run(trial, env=os.environ | {"XLA_FLAGS": QUICK_TO_COMPILE}, capture_output=True).returncode
        os.environ["XLA_FLAGS"] = "" if failed else QUICK_TO_COMPILE
    if os.environ["XLA_FLAGS"] != QUICK_TO_COMPILE:
        return
    import jax  # Only now, since it reads the settings above when it is imported.

    jax.jit = partial(jit_for_tests, jax.jit)
    if hasattr(config, "workerinput") and sys.platform == "linux":
        # Each worker keeps to its own cores, where its threads cannot get in another's way.
        cores, worker = sorted(os.sched_getaffinity(0)), int(config.workerinput["workerid"].removeprefix("gw"))
        os.sched_setaffinity(0, cores[worker :: config.workerinput["workercount"]] or cores)


@pytest.fixture(scope="module", autouse=True)
def shapes_checked(request):
    unchecked = CHECKING_SHAPES.isdisjoint(request.path.relative_to(ROOT).parts)
    jaxtyping.config.update("jaxtyping_disable", unchecked)

    def all_but_inner_functions(**options):
        """An inner function's checks are built again at each call of the outer one, even if they are never used."""
        return lambda it: it if "<locals>" in it.__qualname__ else checked(**options)(it)

    checked = jaxtyping.jaxtyped
    with pytest.MonkeyPatch.context() as patch:
        if unchecked:
            patch.setattr(jaxtyping, "jaxtyped", all_but_inner_functions)
        yield


@pytest.fixture(scope="module", autouse=True)
def room_to_compile():
    """Each compiled kernel holds memory mappings, and past Linux's usual limit of 65,530 the compiler crashes."""
    mappings = Path("/proc/self/maps")
    if "jax" in sys.modules and mappings.exists() and mappings.read_text().count("\n") > 25_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Unless a test is marked `rendered`, figures are built but saved blank. Rendering is most of a report's time."""
    if not request.node.get_closest_marker("rendered"):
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


def pytest_collection_finish():
    """What has been imported stays to the end, so the garbage collector need not visit it, nor run so often."""
    gc.freeze()
    gc.set_threshold(50_000)
