import os
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import Activity, BezimeWarning, InputError, runtime
from bezime.correction import method as running
from bezime.correction.method import Method
from bezime.correction.settings import METHODS
from bezime.data.activity import screened_days_of
from bezime.outcomes.outcome import Outcome
from tests import sharded_program


@pytest.fixture(scope="module")
def array_file(tmp_path_factory):
    """Counts, and beside them their results on one device."""
    path = tmp_path_factory.mktemp("sharded") / "counts.npy"
    counts = bezime.simulate(301, n_days=4, n_times=40).activity.counts.values.astype(np.int16)
    counts[::7, 1, 5:20], counts[::9, 2] = -1, 0
    np.save(path, counts)
    np.savez(path.with_suffix(".npz"), *sharded_program.results(path, "cpu"))
    return path


def all_agree(argument_lists, **environment):
    options = {"env": os.environ | {"JAX_PLATFORMS": "cpu"} | environment, "text": True, "stdout": subprocess.PIPE}
    tasks = [
        subprocess.Popen([sys.executable, sharded_program.__file__, *map(str, it)], **options) for it in argument_lists
    ]
    try:
        return all(task.communicate(timeout=400)[0].endswith("agreed\n") for task in tasks)
    finally:
        for task in tasks:
            task.kill()


@pytest.mark.slow
def test_four_devices_agree_with_one(array_file):
    assert all_agree([[array_file]], JAX_NUM_CPU_DEVICES="4")


@pytest.mark.slow
def test_two_processes_agree_with_one_and_each_reads_its_share(array_file):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    assert all_agree([[array_file, port, rank] for rank in (0, 1)])


@pytest.mark.parametrize("chunk_size", [1, 7, 10**9])
def test_any_chunk_size_agrees(study, fitted, chunk_size):
    result = bezime.fit(study.formula, study.subjects, study.activity, n_basis=5, chunk_size=chunk_size)
    assert_allclose(result.curves.values, fitted.curves.values, rtol=0, atol=1e-8)
    assert_allclose(result.beta, fitted.beta, rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", [np.int16, np.int64, np.float32])
def test_a_mapped_array_is_the_array(study, tmp_path, kind):
    counts = study.activity.counts.values.astype(kind)
    counts[3, 0], counts[4, 1] = -1, 32767
    np.save(tmp_path / "counts.npy", counts)
    with pytest.warns(BezimeWarning, match="60 negative values"):
        mapped = bezime.correct(bezime.read(tmp_path / "counts.npy"))
    assert_allclose(mapped.values, bezime.correct(Activity(counts)).values, rtol=0, atol=1e-8)


def test_a_table_too_large_for_memory_waits_on_disk(study, fitted, tmp_path, monkeypatch):
    rows = pd.DataFrame(study.activity.counts.values.reshape(-1, 60)).add_prefix("m")
    rows.assign(id=np.arange(600) // 5, day=np.arange(600) % 5)[::-1].to_parquet(tmp_path / "steps.parquet")
    monkeypatch.setattr("bezime.data.recordings.mapped.IN_MEMORY", 1000)
    monkeypatch.setattr("bezime.readers.containers.parquet.BATCH_CELLS", 3000)
    activity = bezime.read(tmp_path / "steps.parquet", epoch_seconds=60)
    assert isinstance(screened_days_of(activity).recording.values.flat, np.memmap)
    assert_allclose(bezime.fit(study.formula, study.subjects, activity, n_basis=5).beta, fitted.beta, rtol=0, atol=1e-8)


def test_a_cohort_of_nearly_the_same_size_compiles_nothing(study, fitted):
    before = running._estimate._cache_size()
    bezime.fit(study.formula, study.subjects[:101], study.activity, n_basis=5)
    assert running._estimate._cache_size() == before > 0


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_a_missing_gpu_is_explained(study):
    with pytest.raises(InputError, match=r"no GPU.*\[cuda\]"):
        bezime.correct(study.activity, device="gpu")


def test_running_out_of_memory_is_explained():
    with pytest.raises(MemoryError, match="ran out of memory"):
        runtime.run(jax.jit(lambda start: jnp.full(2**47, start)), 1.0)


@pytest.mark.slow
def test_every_kernel_lowers_for_cuda_without_the_host(study, monkeypatch):
    """Each jitted function of the package is exported with the arguments of its first real call of each kind."""
    import bezime.bayes.predictive
    import bezime.bayes.sampling
    import bezime.simulation.paper
    import bezime.simulation.runs

    jitted, exported, expected = type(running._estimate), {}, set()

    def watched(name, kernel):
        def call(*arguments):
            key = (
                name,
                str(arguments[0])
                if isinstance(arguments[0], str | Method | Outcome)
                else jax.tree.structure(arguments),
            )
            if key not in exported:
                exported[key] = jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()
            return kernel(*arguments)

        expected.add(name)
        return call

    for module in [module for name, module in sys.modules.items() if name.startswith("bezime.")]:
        for name, value in list(vars(module).items()):
            if isinstance(value, jitted):
                monkeypatch.setattr(module, name, watched(f"{value.__module__}.{value.__name__}", value))
    chains = bezime.bayes.chains._kernels
    monkeypatch.setattr(
        bezime.bayes.chains, "_kernels", lambda *options: list(map(watched, ("start", "stride"), chains(*options)))
    )

    counts = study.activity.counts.values
    counts[50:, 2, 30:] = np.nan
    for method in METHODS:
        fit = bezime.fit(study.formula, study.subjects, Activity(counts), method=method, n_basis=5)
        fit.predict(study.subjects, Activity(counts))
    bezime.fit(study.formula, study.subjects, study.activity, method="pooled", outcome="mean").sandwich()
    bezime.fit(study.formula, study.subjects, study.activity, n_basis=5).bootstrap(2, batch_size=2)
    bezime.fit(study.formula, study.subjects, study.activity, method="pooled").bootstrap(2)
    bezime.fit(study.formula, study.subjects, study.activity, method="pooled", outcome="mean").bootstrap(2)
    bezime.fit(study.formula, study.subjects, study.activity, method="p-zipmm", n_basis=5, max_iter=1).sandwich()
    bezime.correct(study.activity, "average", zeros="runs")
    posterior = bezime.bayes.sample(study.formula, study.subjects, study.activity, 0.5, chains=1, draws=20)
    posterior.bands(), posterior.curve_draws(200), posterior.zero_inflation_draws(200), posterior.to_arviz()
    bezime.bayes.sample(study.formula, study.subjects, study.activity, 0.5, model="joint", chains=1, draws=20).bands()
    short = {"model": "density", "chains": 1, "draws": 20, "warmup": 20}
    posterior = bezime.bayes.sample(study.formula, study.subjects, study.activity, **short)
    posterior.bands(), posterior.curve_draws(2), posterior.zero_inflation_draws(2), posterior.to_arviz()
    cell = next(bezime.simulation.paper.paper_cells([3]).query("method == 'be-zime'").itertuples())
    design, variant, regressions = bezime.simulation.paper.need(cell)
    bezime.simulation.runs.run_design(design, {variant: regressions}, 2, 0)

    assert {name for name, _ in exported} == expected
    for key, text in exported.items():
        for word in ("callback", "lapack", "infeed", "outfeed", "stablehlo.send", "stablehlo.recv", "annotate_device"):
            assert word not in "".join(line.partition("loc(")[0] for line in text.splitlines()), (key, word)
