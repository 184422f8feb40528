"""The pooled method goes through a cohort in blocks, from summaries that may lie on disk."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.api.result import analysis_of
from bezime.correction import by_subject
from bezime.correction.pooled import blocks


@pytest.fixture(scope="module")
def cohort():
    """Three blocks, the last of them partial, and a subject who is left out after the pass over the counts."""
    study = bezime.simulate(300, n_days=5, n_times=60, seed=2)
    counts = study.activity.counts.values
    counts[7], counts[::4, 1, 10:30] = 0, np.nan
    return study.formula, study.subjects, bezime.Activity(counts)


def results(fit, subjects, activity):
    curves = fit.curves
    return fit.beta, fit.sandwich().upper, curves.values, curves.standard_errors, fit.predict(subjects, activity)


@pytest.mark.parametrize("zeros", ["independent", "valid"])
def test_summaries_on_disk_give_the_same_results(cohort, zeros, monkeypatch, tmp_path):
    expected = results(bezime.fit(*cohort, method="pooled", zeros=zeros), *cohort[1:])
    monkeypatch.setattr("bezime.data.recordings.mapped.IN_MEMORY", 50_000)
    monkeypatch.setattr(by_subject, "_SUBJECTS_AT_ONCE", 70)
    fit = bezime.fit(*cohort, method="pooled", zeros=zeros)
    assert isinstance(analysis_of(fit).regression.correction.cohort.summaries["totals"].flat, np.memmap)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, bezime.load(tmp_path / "fit.nc")):
        for ours, theirs in zip(results(each, *cohort[1:]), expected, strict=True):
            assert_allclose(ours, theirs, rtol=0, atol=1e-10)


def test_the_size_of_a_block_does_not_matter(cohort, monkeypatch):
    expected = results(bezime.fit(*cohort, method="pooled"), *cohort[1:])
    monkeypatch.setattr(blocks, "at_once", lambda *_: 512)
    for ours, theirs in zip(results(bezime.fit(*cohort, method="pooled"), *cohort[1:]), expected, strict=True):
        assert_allclose(ours, theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("options", [{"method": "pooled", "zeros": "valid"}, {"n_basis": 5}])
def test_another_formula_other_quantiles_and_the_bootstrap_compile_nothing(cohort, options):
    compiled = []

    def listen(event, duration, **_):
        compiled.extend([event] if event.endswith("jaxpr_to_mlir_module_duration") else [])

    formula, subjects, activity = cohort
    bezime.fit(formula, subjects, activity, **options)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        fit = bezime.fit("y ~ bs(z1, df=9) + z2", subjects[:290], activity, (0.1, 0.3, 0.5, 0.9), **options)
        fit.sandwich(), fit.bootstrap(3)
        assert not compiled
        jax.jit(lambda value: value + 1)(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_long_pass_counts_off_its_subjects(cohort, monkeypatch):
    bars = []

    class Bar:
        def __init__(self, total, description, shown, delay=None):
            self.total, self.description, self.done = total, description, 0
            bars.append(self)

        def update(self, steps):
            self.done += steps

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

    monkeypatch.setattr("bezime.progress.progress_bar", Bar)
    monkeypatch.setattr("bezime.progress._DELAY_SECONDS", 0)
    bezime.fit(*cohort, method="pooled", zeros="valid")
    assert {"Summarising the days", "Stage one, round 2", "Curves"} <= {bar.description for bar in bars}
    assert all(bar.done == bar.total >= 299 for bar in bars)


def test_a_stop_that_is_loose_for_the_cohorts_size_is_pointed_out(cohort):
    def advice(method, tol):
        return [it for it in bezime.fit(*cohort, method=method, tol=tol, n_basis=12).notices if "final results" in it]

    assert "use tol=0.001," in advice("pooled", 0.2)[0]
    assert not advice("pooled", 0.1) + advice("be-zime", 0.2)


def test_samples_leave_the_estimates_and_nearly_their_errors_as_they_are(cohort, monkeypatch):
    def fitted():
        fit = bezime.fit(*cohort, method="pooled", zeros="valid", total="spline")
        return fit.beta, fit.sandwich().standard_error

    beta, error = fitted()
    monkeypatch.setattr("bezime.kernels.location_scale._SAMPLE", 140)
    monkeypatch.setattr("bezime.correction.pooled.totals._MOST_FOR_SLOPES", 150)
    from_samples = fitted()
    assert_allclose(from_samples[0], beta, rtol=0, atol=1e-7)
    assert_allclose(from_samples[1], error, rtol=0.02)
