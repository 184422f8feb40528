"""Risks, concordance, replicate weights and Rubin's rules, with no correction and no penalty, against R's values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t

import bezime
from bezime.api.result import analysis_of, variants_of
from bezime.inference.analysis import fit_both_stages
from bezime.inference.sources import FromCurves
from bezime.inference.study import Imputations

SURVEY = {"weights": "weight", "strata": "stratum", "clusters": "unit"}
REPLICATES = {
    "bootstrap": {},
    "brr": {"replicate_type": "brr"},
    "fay": {"replicate_type": "brr", "replicate_scale": 1 / (12 * 0.5**2)},
    "jkn": {"replicate_type": "jackknife", "replicate_scale": [2 / 3] * 24},
    "jackknife": {"replicate_type": "jackknife"},
}


@pytest.fixture(scope="module")
def people(golden):
    return pd.DataFrame(golden("events")["subjects"] | golden("paper")["subjects"])


@pytest.fixture(scope="module")
def fit_to(golden, people):
    activity = bezime.Activity(np.array(golden("events")["steps"])[:, None], people.id)
    curves = bezime.correct(activity, "average", n_basis=4, zeros="valid")

    def fit(formula, table=people, **options):
        outcome = {"S": "survival", "c": "binary", "y": "mean"}[formula[0]]
        return bezime.fit(formula, table, curves, outcome=outcome, **options)

    return fit


@pytest.mark.parametrize("case", range(10))
def test_standardised_risks_and_cumulative_incidence(golden, fit_to, case):
    expected = golden("paper")["risks"][case]
    fit = fit_to(expected["formula"], weights="weight" if expected["weighted"] else None)
    risks = fit.risk([200, 400], at=5 if fit.outcome == "survival" else None, reference=200)
    assert_allclose(risks.estimate, expected["risks"], rtol=1e-6)
    assert_allclose(risks.difference, risks.estimate - risks.estimate[0], atol=1e-12)
    if not expected["weighted"]:
        of_difference = (risks.difference_upper - risks.difference)[1] / t.ppf(0.975, 239)
        assert_allclose([*risks.standard_error, of_difference], expected["bootstrap_errors"], rtol=0.1)


@pytest.mark.parametrize("case", range(10))
def test_concordance(golden, fit_to, case):
    expected = golden("paper")["concordance"][case]
    found = fit_to(expected["formula"], weights="weight" if expected["weighted"] else None).concordance()
    assert_allclose(found.estimate, expected["estimates"], rtol=1e-6)
    # For its errors R takes weights for frequencies, and leaves out the factor n / (n - 1) of a survey's variance.
    if not expected["weighted"]:
        assert_allclose(found.standard_error * np.sqrt(239 / 240), expected["errors"], rtol=1e-6)


@pytest.mark.parametrize("case", range(5))
def test_standard_errors_from_replicate_weights(golden, fit_to, people, case):
    expected = golden("paper")["replicates"][case]
    table = people.join(pd.DataFrame(np.transpose(expected["factors"])).mul(people.weight, axis=0).add_prefix("rw"))
    formulas = "y ~ age + sex", "case ~ age + sex", "Surv(exact, died) ~ age + sex"
    for formula, errors in zip(formulas, expected["errors"], strict=True):
        fit = fit_to(formula, table, weights="weight", replicate_weights="rw*", **REPLICATES[expected["kind"]])
        bands = fit.sandwich()
        assert_allclose(bands.theta.standard_error, errors[:-4], rtol=1e-6)
        # At either end of the window β is the coefficient of one spline.
        assert_allclose(bands.standard_error[[0, -1]], [errors[-4], errors[-1]], rtol=1e-6)
        assert bands.degrees_of_freedom == expected["degrees_of_freedom"]
        assert not any("do not vary" in it for it in fit.notices)


@pytest.mark.parametrize("case", range(3))
def test_rubins_rules_on_the_same_completed_tables(golden, fit_to, people, case):
    expected, gaps, incomes = golden("paper")["pooled"][case], golden("paper")["gaps"], golden("paper")["incomes"]
    ours = fit_to(
        expected["formula"], people.assign(income=people.income.mask(people.id.isin(gaps))), impute=5, **SURVEY
    )
    theirs = Imputations(5, pd.DataFrame({"id": np.tile(gaps, 5), "income": np.ravel(incomes)}))
    regression, specification = analysis_of(ours).regression, variants_of(ours).specification
    sources = {"": FromCurves(regression.correction, None)}
    bands = bezime.Fit(fit_both_stages(specification._replace(imputations=theirs), sources, regression.form)).sandwich()

    pooled = pd.DataFrame(expected).replace("(Intercept)", "Intercept").set_index("term")
    theta = pooled.loc[bands.theta.index, ["estimate", "error", "upper"]]
    assert_allclose(bands.theta[["estimate", "standard_error", "upper"]], theta, rtol=1e-6)
    assert_allclose(bands.upper[[0, -1]], pooled.upper[["s1", "s4"]], rtol=1e-6)
