"""What stage one would ask of a GPU, counted on the CPU, which is told that it has a GPU's memory."""

from collections import Counter

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime import devices, runtime
from bezime.correction import cohort, method
from bezime.correction.pooled import blocks, findings, rounds

POOLED = {"method": "pooled", "zeros": "valid"}


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    return lambda memory=2**34: monkeypatch.setattr(devices, "accelerator_bytes", lambda: memory)


@pytest.fixture
def launches(monkeypatch):
    """For each kernel, a list of the NumPy arrays that each call had to send."""
    calls = {}

    def watch(module, name):
        kernel, calls[name] = getattr(module, name), []

        def watched(*arguments):
            calls[name].append([it for it in jax.tree.leaves(arguments) if isinstance(it, np.ndarray)])
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(cohort, "_read"), watch(blocks, "on_device"), watch(findings, "_examine_residuals")
    watch(rounds, "_e_step"), watch(rounds, "_sum_moments"), watch(method, "_estimate_batch")
    return calls


@pytest.fixture(scope="module")
def larger():
    return bezime.simulate(1024, n_days=5, n_times=60, seed=3)


def test_the_counts_and_the_blocks_are_sent_once_for_a_fit_and_its_bands(larger, as_on_a_gpu, launches):
    as_on_a_gpu()
    fit = bezime.fit(larger.formula, larger.subjects, larger.activity, **POOLED)
    fit.sandwich(), fit.curves.standard_errors
    assert [[(it.dtype, it.shape) for it in sent] for sent in launches["_read"]] == [[(np.int16, (128, 5, 60))]] * 8
    done = fit.curves.iterations
    counts = {"on_device": 8, "_e_step": 8 * (done + 1), "_sum_moments": 8 * done, "_examine_residuals": 8}
    assert {name: len(launches[name]) for name in counts} == counts
    # A round sends only a few numbers for each subject: their expected curve, and how often they count.
    assert max(it.size for name in counts.keys() - {"on_device"} for sent in launches[name] for it in sent) == 128 * 12


def test_blocks_that_the_device_has_no_room_for_are_sent_again(larger, as_on_a_gpu, launches, monkeypatch):
    expected = bezime.correct(larger.activity, **POOLED)
    monkeypatch.setattr(blocks, "at_once", lambda *_: 128)
    as_on_a_gpu(2 * 3 * 128 * 5 * 48 * 12)
    launches["on_device"].clear()
    curves = bezime.correct(larger.activity, chunk_size=128, **POOLED)
    assert len(launches["on_device"]) == 3 + 5 * (curves.iterations + 2)
    assert_allclose(curves.values, expected.values, rtol=0, atol=1e-10)


def test_launches_grow_with_the_cohort_and_the_memory(as_on_a_gpu):
    week = 8 * 7 * 1440
    assert runtime.at_once(10**6, week) == 256
    as_on_a_gpu(2**36)
    assert [runtime.at_once(subjects, week) for subjects in (50, 10**4, 10**6)] == [128, 1024, 4096]
    as_on_a_gpu(2**32)
    assert runtime.at_once(10**6, week) == 1024


def test_replicates_go_as_batches(study, as_on_a_gpu, launches):
    fit = bezime.fit(study.formula, study.subjects, study.activity, n_basis=5)
    expected = fit.bootstrap(40).upper
    assert not launches["_estimate_batch"]
    as_on_a_gpu()
    assert_allclose(fit.bootstrap(40).upper, expected, atol=1e-7)
    assert Counter(it.shape for sent in launches["_estimate_batch"] for it in sent) == {(32, 128): 2}


@pytest.mark.slow
def test_chains_as_a_batch_draw_from_the_same_posterior(study, as_on_a_gpu):
    """Rounding soon sends a chain another way, so the draws themselves differ."""

    def sample():
        return bezime.bayes.sample(study.formula, study.subjects, study.activity, 0.5, chains=3, progress=False)

    expected = sample()
    as_on_a_gpu()
    batched = sample()
    assert (abs(batched.beta - expected.beta) < 0.25 * expected.bands().standard_error).all()
    assert_allclose(batched.bands().standard_error, expected.bands().standard_error, rtol=0.15)
    densities = batched.to_arviz().sample_stats["lp"]
    assert densities.shape == expected.to_arviz().sample_stats["lp"].shape
    assert len(np.unique(densities[:, 0])) == 3
