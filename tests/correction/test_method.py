"""The recipe for a new method, exactly as the first release's manual gave it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.api.result import analysis_of
from bezime.correction.method import Method, StageOne, Subjects
from bezime.correction.settings import METHODS
from bezime.kernels.arithmetic import split_missing


class Median(Method):
    def summarise(self, values, layout):
        known, observed = split_missing(values)
        return {"median": jnp.nan_to_num(jnp.nanmedian(jnp.where(observed, known.astype(float), jnp.nan), axis=1))}

    def estimate(self, prepared, layout, multiplicity):
        return StageOne(self.predict(prepared, layout, {}), {}, None, jnp.array(True), jnp.array(0))

    def predict(self, prepared, layout, population):
        return Subjects(prepared["median"])


def test_the_released_recipe_works_through_the_bootstrap_saving_and_predict(study, monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "median", Median)
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="median", n_basis=5)
    assert (fit.curves.values == study.activity.counts.median("day")).all()
    # The method learns nothing from the cohort, so repeating it changes no replicate.
    assert_allclose(fit.bootstrap(20).upper, fit.bootstrap(20, refit_curves=False).upper, atol=1e-8)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bezime.load(tmp_path / "fit.nc").predict(study.subjects, study.activity), fit.fitted, atol=1e-9)


class Learnt(NamedTuple):
    level: object


@pytest.mark.parametrize("form", [lambda it: None, lambda it: it, Learnt, lambda it: {"parts": [Learnt(it)]}])
def test_whatever_a_method_learns_is_saved(study, monkeypatch, tmp_path, form):
    class Learning(Median):
        def estimate(self, prepared, layout, multiplicity):
            return super().estimate(prepared, layout, multiplicity)._replace(population=form(jnp.arange(3.0)))

    monkeypatch.setitem(METHODS, "median", Learning)
    fit = bezime.fit(study.formula, study.subjects, study.activity, method="median", n_basis=5)
    fit.save(tmp_path / "fit.nc")
    loaded = bezime.load(tmp_path / "fit.nc")
    assert loaded.beta.identical(fit.beta)
    population = analysis_of(loaded).regression.correction.result.population
    assert_allclose(jax.tree.leaves(population), jax.tree.leaves(form(np.arange(3.0))))


def test_a_users_method_that_still_models_zeros_is_not_said_to_measure_the_amount(study, monkeypatch):
    class Own(METHODS["be-zime"]):
        pass

    monkeypatch.setitem(METHODS, "own", Own)
    own, built_in = (bezime.correct(study.activity, name, zeros="valid", n_basis=5) for name in ("own", "be-zime"))
    assert "device is worn" in own.summary()
    assert "the amount recorded" in built_in.summary()
