"""The recipe for a new method, exactly as the first release's manual gave it."""

import jax.numpy as jnp
from numpy.testing import assert_allclose

import bezime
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
