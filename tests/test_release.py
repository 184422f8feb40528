"""Results keep the numbers that a release gave. `python -m tests.test_release NAME` prints a golden file anew."""

import json
import sys
from functools import cache
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bezime

pytestmark = pytest.mark.release

TIMES, SUBJECTS = [0, 20, 40, 59], [0, 4, 9]
SURVEY = {"weights": "weight", "strata": "stratum", "clusters": "unit"}
FORMULAS = {
    "quantile": "y ~ z1 + z2",
    "mean": "y ~ z1 + z2",
    "binary": "event ~ z1 + z2",
    "survival": "Surv(time, event) ~ z1 + z2 + strata(site)",
}
FORMS = {
    "plain": {},
    "groups": {"by": "z2"},
    "curves": {},
    "spline": {"total": "spline"},
    "survey": SURVEY,
    "everything": {"by": "z2", "total": "spline", "weights": "weight", "strata": "stratum"},
}
PAPERS_METHODS = ("be-zime", "be-me", "naive", "average", "p-lmm", "p-pmm", "p-zipmm")
PAPERS_CASES = list(product(PAPERS_METHODS, ("whole", "gaps"), ("plain", "survey")))
FITS = [
    *product(["pooled"], ["valid"], FORMULAS, FORMS),
    *product(["pooled"], ["independent", "runs"], ["mean"], ["plain", "everything"]),
    *product(["be-zime"], ["independent"], FORMULAS, ["everything"]),
]
POSTERIORS = [("modular", "valid", "survey"), ("joint", "independent", "plain"), ("density", "runs", "plain")]


def data(days, n_subjects=120):
    study, order = bezime.simulate(n_subjects, n_days=5, n_times=60, spread=0.2, seed=1), np.arange(n_subjects)
    noisy = study.subjects.y + 2 * np.sin(order**2)
    subjects = study.subjects.assign(stratum=order // 10, unit=order // 5 % 2, weight=order % 4, site=order % 3 // 2)
    subjects = subjects.assign(event=(noisy > noisy.median()).astype(int), time=1 + order * 7 % 23)
    counts = study.activity.counts.values
    if days == "gaps":
        counts[::3, 1, 10:30] = counts[::5, 2] = counts[9, :, :25] = np.nan
        counts[4, :, 40:] = 0
    return study.formula, subjects, bezime.Activity(counts)


def second_activity(activity):
    """It shares part of each day's noise with the first, and takes the rest from another person."""
    counts = activity.counts.values
    return bezime.Activity(counts // 2 + np.nan_to_num(np.roll(counts, 1, axis=0)))


def papers_results(method, days, sampling):
    fit = bezime.fit(*data(days), method=method, n_basis=5, **FORMS[sampling])
    bands, tests = fit.bootstrap(10, seed=1), [fit.test(199), fit.test(199, quantile=0.75)]
    return {
        "curves": fit.curves.values[SUBJECTS, TIMES],
        "beta": fit.beta[:, TIMES],
        "theta": fit.theta,
        "upper": bands.upper[:, TIMES],
        "tests": [[test.statistic, test.p_value] for test in tests],
    }


def of_bands(name, bands):
    return {
        f"{name} upper": bands.upper[..., TIMES],
        f"{name} simultaneous": bands.simultaneous_upper[..., TIMES],
        f"{name} theta": bands.theta[["lower", "upper"]],
    }


def fit_results(method, zeros, outcome, form):
    # With too few subjects for its coefficients, a replicate would magnify the rounding errors of another processor.
    _, subjects, activity = data("gaps", 250 if form == "everything" else 120)
    given = {"one": activity, "two": second_activity(activity)} if form in ("curves", "everything") else activity
    options = {"method": method, "zeros": zeros, "outcome": outcome, "n_basis": 5, **FORMS[form]}
    options |= {"quantiles": (0.25, 0.75)} if outcome == "quantile" else {}
    if (method, outcome, form) == ("pooled", "quantile", "everything"):
        # With so light a penalty, the constraints against crossing would fix β only as closely as their solver stops.
        options["joint"] = False
    fit = bezime.fit(FORMULAS[outcome], subjects, given, **options, penalty=True)
    curves, test = fit.curves["two"] if given is not activity else fit.curves, fit.test(199, hypothesis="flat")
    results = {"beta": fit.beta[..., TIMES], "theta": fit.theta, "curves": curves.values[SUBJECTS, TIMES]}
    results |= {"predicted": fit.predict(subjects[:10], given), "test": [test.statistic, test.p_value]}
    results |= of_bands("sandwich", fit.sandwich()) | {
        "effects": fit.effects(amount=5)[["estimate", "lower", "upper"]][:3]
    }
    if method == "pooled":
        results["curves' errors"] = curves.standard_errors[SUBJECTS, TIMES]
        results["components"] = curves.principal_components["variance"]
    if zeros == "valid":
        results["doses"] = fit.dose_response()[::2][["estimate", "lower", "upper"]]
    return results | of_bands("bootstrap", fit.bootstrap(6, seed=1))


def shortcut_results():
    fit = bezime.fit(*data("gaps", 500), method="pooled", zeros="valid", outcome="mean", n_basis=5, by="z2")
    results = of_bands("bootstrap", fit.bootstrap(10, seed=1))
    return results | {"took the shortcut": "updated linearly" in fit.summary()}


def steady_sampler():
    """Short paths of fixed, small steps. A sampler that tunes itself turns one rounding error into another chain."""
    from bezime.bayes import chains

    def fixed_hmc(potential_fn_gen, algo):
        initialise, transition = hmc(potential_fn_gen=potential_fn_gen, algo="HMC")
        fixed = {"step_size": 0.05, "trajectory_length": 0.5, "adapt_step_size": False, "adapt_mass_matrix": False}
        return lambda *arguments, **options: initialise(*arguments, **options | fixed), transition

    hmc = chains.hmc
    return patch.multiple(chains, hmc=fixed_hmc, _kernels=cache(chains._kernels.__wrapped__))


def posterior_results(model, zeros, form):
    options = {"model": model, "zeros": zeros, "n_basis": 5, "chains": 1, "warmup": 20, "draws": 80, **FORMS[form]}
    formula, subjects, activity = data("gaps")
    with steady_sampler():
        posterior = bezime.bayes.sample(formula, subjects, activity, (0.25, 0.75), **options)
    results = {"beta": posterior.beta[:, TIMES], "theta": posterior.theta}
    results |= of_bands("calibrated", posterior.bands()) | of_bands("raw", posterior.bands(calibrated=False))
    results |= {"predicted": posterior.predict(subjects[:10], activity)}
    return results | {"curves": posterior.curve_draws(2, ids=SUBJECTS)[..., TIMES]}


GOLDEN_FILES = {
    "release": {" ".join(case): (papers_results, case) for case in PAPERS_CASES},
    "models": {
        **{" ".join(case): (fit_results, case) for case in FITS},
        "shortcut": (shortcut_results, ()),
        **{" ".join(case): (posterior_results, case) for case in POSTERIORS},
    },
}


def results_of(file, case):
    function, arguments = GOLDEN_FILES[file][case]
    return {name: np.asarray(values, float).tolist() for name, values in function(*arguments).items()}


def cases():
    for file, of_file in GOLDEN_FILES.items():
        for case, (function, _) in of_file.items():
            yield pytest.param(file, case, marks=[pytest.mark.slow] * (function is posterior_results))


@pytest.mark.parametrize(("file", "case"), list(cases()))
def test_the_numbers_are_those_of_the_release(golden, file, case):
    expected, results = golden(file)[case], results_of(file, case)
    assert results.keys() == expected.keys()
    for name, values in results.items():
        assert_allclose(values, expected[name], rtol=0, atol=1e-8, err_msg=name)


if __name__ == "__main__":
    print(json.dumps({case: results_of(sys.argv[1], case) for case in GOLDEN_FILES[sys.argv[1]]}))
