"""A survey's design is built before anyone is left out. R's values are those of `subset(design, ...)`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bezime
from bezime.api.result import analysis_of
from bezime.data.grid.bases import make_basis

DESIGNS = {
    "survey": {"weights": "weight", "strata": "stratum", "clusters": "unit"},
    "strata": {"weights": "weight", "strata": "stratum"},
    "clusters": {"clusters": "school"},
    "weights": {"weights": "weight"},
}
OUTCOMES = {"mean": "years", "binary": "case", "survival": "Surv(years, died)"}


@pytest.fixture(scope="module")
def fit_domain(golden):
    people = pd.DataFrame(golden("events")["subjects"]).eval("school = 10 * stratum + unit")
    steps, inside = np.array(golden("events")["steps"], float)[:, None], people.id.isin(golden("domains")["inside"])
    unworn = np.where(inside.to_numpy()[:, None, None], steps, np.nan)
    no_outcome = {name: people[name].where(inside) for name in ("years", "case")}
    ways = {
        "subset": (people.assign(diabetic=1 * inside), bezime.Activity(steps, people.id), {"subset": "diabetic == 1"}),
        "covariate": (people.assign(age=people.age.where(inside)), bezime.Activity(steps, people.id), {}),
        "weight": (people.assign(weight=people.weight * inside, **no_outcome), bezime.Activity(steps, people.id), {}),
        "screen": (people, bezime.Activity(unworn, people.id).valid_days(hours=0.1, days=1), {}),
        "no monitor": (people, bezime.Activity(steps[inside], people.id[inside]), {}),
    }

    def fit(design, outcome, way="subset", **changed):
        table, activity, options = ways[way]
        options = {"outcome": outcome, "method": "average", "n_basis": 4} | DESIGNS[design] | options
        return bezime.fit(f"{OUTCOMES[outcome]} ~ age + sex", table.assign(**changed), activity, **options)

    return fit


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize(
    ("design", "way"),
    [
        *((design, "subset") for design in DESIGNS),
        *(("survey", way) for way in ("covariate", "weight", "screen", "no monitor")),
    ],
)
def test_standard_errors_are_those_of_r(golden, fit_domain, design, way, outcome):
    fit, expected = fit_domain(design, outcome, way), golden("domains")["fits"][design][outcome]
    bands, covariance, basis = fit.sandwich(), np.array(expected["covariance"]), make_basis("bspline", 4, 12)
    assert_allclose(fit.theta["estimate"], expected["coefficients"][:-4], rtol=1e-6)
    assert_allclose(bands.theta.standard_error, np.sqrt(np.diag(covariance))[:-4], rtol=1e-6)
    assert_allclose(bands.standard_error, np.sqrt(np.diag(basis @ covariance[-4:, -4:] @ basis.T)), rtol=1e-6)
    assert analysis_of(fit).regression.study.survey.degrees_of_freedom == expected["df"]


def test_empty_clusters_stay_in_replicates_and_saved_fits_but_make_no_folds(fit_domain, tmp_path):
    fit = fit_domain("survey", "mean")
    survey, errors = analysis_of(fit).regression.study.survey, fit.sandwich().theta.standard_error
    assert (len(survey.strata), survey.n_clusters) == (21, 18)
    draws = [survey.resample(np.random.default_rng(seed)) @ survey.weights for seed in range(4000)]
    assert np.var(draws) == pytest.approx((survey.centred_totals(survey.weights[:, None]) ** 2).sum(), rel=0.07)
    assert np.isfinite(fit.cross_validate(18).to_numpy()).all()
    with pytest.raises(bezime.InputError, match="the 18 clusters"):
        fit.cross_validate(19)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(bezime.load(tmp_path / "fit.nc").sandwich().theta.standard_error, errors)


def test_those_left_out_need_no_place_in_the_design(fit_domain):
    def errors(**changed):
        return fit_domain("survey", "mean", **changed).sandwich().theta.standard_error

    assert_allclose(errors(unit=lambda it: it.unit.where(it.stratum != 3, 1)), errors())
    assert_allclose(errors(stratum=lambda it: it.stratum.where(it.id % 7 > 0)), errors())
    assert_allclose(errors(unit=lambda it: it.unit.astype(str).where(it.id % 7 > 0, "")), errors())
    assert_allclose(errors(weight=lambda it: it.weight.where(it.diabetic == 1)), errors())
