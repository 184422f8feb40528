"""Do the bootstrap's bands cover, and do the tests keep their level? `python -m benchmarks.calibration`"""

from functools import partial

import numpy as np
import pandas as pd

import bezime
from benchmarks.studies import QUANTILES, coverage_rows, coverage_table, rejection_table, resumable

REPLICATES = 200
# Shape of β, subjects, zero-inflation, basis functions, data sets.
CELLS = [
    ("smooth", 100, 0.3, 4, 300),
    ("sharp", 100, 0.3, 4, 100),
    ("sharp", 100, 0.3, 6, 100),
    ("smooth", 500, 0.6, 4, 50),
    ("smooth", 500, 0.6, 6, 50),
    ("sharp", 500, 0.6, 4, 50),
    ("sharp", 500, 0.6, 6, 50),
]


def fit(subjects, activity, n_basis=4, **options):
    return bezime.fit("y ~ z1 + z2", subjects, activity, QUANTILES, n_basis=n_basis, segments=1, **options)


def bands_run(shape, subjects, inflation, n_basis, seed):
    study = bezime.simulate(subjects, zero_inflation=inflation, shape=shape, seed=seed)
    bands = fit(study.subjects, study.activity, n_basis).bootstrap(REPLICATES, seed=seed, progress=False)
    return coverage_rows(bands, study.beta(QUANTILES), β=shape, n=subjects, π=inflation, K=n_basis)


def schools(seed, strength=1.0):
    """24 schools of 8 pupils, who share half the variance of their curves and of their outcomes' errors."""
    random, school = np.random.default_rng([seed, 1]), np.arange(192) // 8
    study = bezime.simulate(192 + 24, seed=seed)
    departures, errors = study.curves.to_numpy() - 5, random.normal(0, 0.3, 192 + 24)
    curves = np.maximum(5 + (departures[:192] + departures[192 + school]) / np.sqrt(2), 0)
    counts = random.poisson(curves[:, None] * (random.random((192, 7, 100)) > 0.3))
    beta, subjects = strength * study.beta(QUANTILES), study.subjects[:192]
    outcome = curves @ beta.to_numpy()[0] / 100 + 0.5 * subjects.z1 + 0.6 * subjects.z2
    outcome += (errors[:192] + errors[192 + school]) / np.sqrt(2)
    return subjects.assign(y=outcome, school=school), bezime.Activity(counts), beta


def schools_run(seed):
    subjects, activity, beta = schools(seed)
    return [
        row
        for name, clusters in (("schools", "school"), ("pupils", None))
        for row in coverage_rows(
            fit(subjects, activity, clusters=clusters).bootstrap(REPLICATES, seed=seed, progress=False),
            beta,
            resampling=name,
        )
    ]


def rejections(result, seed):
    tests = {"mean": None} | {f"τ = {quantile}": quantile for quantile in QUANTILES}
    return {name: result.test(999, quantile=quantile, seed=seed).p_value <= 0.05 for name, quantile in tests.items()}


def weak_effect(strength, seed):
    study = bezime.simulate(shape="zero", seed=seed)
    effect = study.curves.to_numpy() @ np.sin(np.pi * np.linspace(0, 1, 100)) / 100
    return study.subjects.assign(y=study.subjects.y + strength * effect), study.activity


def tests_run(strength, seed):
    return [{"case": f"β = {strength:g} sin(πt)"} | rejections(fit(*weak_effect(strength, seed)), seed)]


def school_tests_run(seed):
    subjects, activity, _ = schools(seed, strength=0)
    return [
        {"case": f"β = 0 in schools, by {name}"} | rejections(fit(subjects, activity, clusters=clusters), seed)
        for name, clusters in (("school", "school"), ("pupil", None))
    ]


def main():
    bands = [resumable("bands_" + "_".join(map(str, cell)), runs, partial(bands_run, *cell)) for *cell, runs in CELLS]
    print(coverage_table(pd.concat(bands), ["β", "n", "π", "K"]), end="\n\n", flush=True)
    print(coverage_table(resumable("schools", 100, schools_run), ["resampling"]), end="\n\n", flush=True)
    cases = ((0, 1000), (0.05, 200), (0.5, 200))
    tests = [resumable(f"tests_{strength}", runs, partial(tests_run, strength)) for strength, runs in cases]
    print(rejection_table(pd.concat([*tests, resumable("school_tests", 300, school_tests_run)])))


if __name__ == "__main__":
    main()
