"""Is pooled right where covariates go with activity, and do its bands cover? `python -m benchmarks.bands [PART...]`"""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import bezime
from benchmarks import planted
from benchmarks.studies import QUANTILES, coverage_rows, coverage_table, markdown, resumable, side_by_side
from bezime.simulation.designs import THETA

DATA_SETS, BOOTSTRAPPED, SAMPLED, REPLICATES = 200, 60, 30, 200
POOLED = {"method": "pooled", "zeros": "valid"}
SHORT_CHAIN = {"chains": 1, "warmup": 100, "draws": 400, "progress": False}
ZEROS = {"paper": "independent", "realistic": "runs"}


def band_rows(bands, beta, theta, **labels):
    """`coverage_rows`, with the estimates of θ and of the total effect, and whether their intervals cover."""
    targets = len(np.atleast_2d(bands.estimate))
    rows = coverage_rows(bands, np.tile(beta, (targets, 1)), **labels)
    slopes = bands.theta.iloc[targets:]  # All but the intercept.
    estimates, lower, upper = (
        slopes[name].to_numpy().reshape(-1, targets).T for name in ("estimate", "lower", "upper")
    )
    times = bands.estimate.time.values
    end = (pd.Timestamp(times[-1]) + pd.Timedelta(minutes=1)).strftime("%H:%M")
    total = bands.effects(f"{times[0]}-{end}")[["estimate", "lower", "upper"]].to_numpy()
    # From the effect of a round amount to β's mean.
    level, low, high = total.T * np.atleast_2d(bands.estimate).mean(axis=1) / total[:, 0]
    return [
        row
        | {
            "theta": estimates[index].tolist(),
            "theta covered": float(((lower[index] <= theta) & (theta <= upper[index])).mean()),
            "total": level[index],
            "true total": beta.mean(),
            "total's half-width": (high[index] - low[index]) / 2,
            "total covered": float(low[index] <= beta.mean() <= high[index]),
        }
        for index, row in enumerate(rows)
    ]


def sandwich_rows(formula, subjects, source, options, beta, theta, **labels):
    """For three quantiles and the mean. Also returns the curves, which serve any outcome with the same covariates."""
    fit = bezime.fit(formula, subjects, source, QUANTILES, **options)
    mean = bezime.fit(formula, subjects, fit.curves, outcome="mean")
    rows = [row for it in (fit, mean) for row in band_rows(it.sandwich(), beta, theta, **labels)]
    return [row | {"τ": str(row["τ"]), "converged": fit.converged} for row in rows], fit.curves


def sandwich_table(rows, keys):
    lines = []
    for values, cell in rows.groupby(keys, sort=False):
        mean = cell.groupby("τ").mean(numeric_only=True)
        figures = {
            "β, %": side_by_side(100 * mean.pointwise, ".1f"),
            "whole β, %": side_by_side(100 * mean.simultaneous, ".0f"),
            "θ, %": side_by_side(100 * mean["theta covered"], ".0f"),
            "total, %": side_by_side(100 * mean["total covered"], ".0f"),
            "width": side_by_side(mean.width, ".2f"),
        }
        lines.append(dict(zip(keys, values, strict=True)) | figures)
    error = rows.groupby([*keys, "τ"]).pointwise.sem().max()
    footing = f"Largest Monte Carlo error for β: {100 * error:.1f}. All converged: {rows.converged.all()}."
    return f"{markdown(pd.DataFrame(lines))}\n{footing}"


def recovery_table(rows, keys):
    """The share of the total effect that is found, and the share of each covariate's confounding that is left."""
    lines = []
    for values, cell in rows.groupby(keys, sort=False):
        found = 100 * cell.total / cell["true total"]
        left = 100 * np.array(cell.theta.tolist()) / np.mean(cell.confounding.tolist(), axis=0)
        errors = stats.sem(left, axis=0)
        figures = {
            "total effect found, %": f"{found.mean():.1f} ± {found.sem():.1f}",
            "confounding left, %": side_by_side(left.mean(axis=0), ".1f")
            + f" (± {errors.min():.1f} to {errors.max():.1f})",
        }
        lines.append(dict(zip(keys, values, strict=True)) | figures)
    return markdown(pd.DataFrame(lines))


def planted_run(window, seed):
    study, rows = planted.plant(window, seed), []
    source = study.activity
    for shape in planted.SHAPES:
        labels = {"window": window, "β": shape, "confounding": study.confounding(shape).tolist()}
        more, source = sandwich_rows(
            planted.FORMULA, study.table(shape), source, POOLED, study.beta(shape), 0, **labels
        )
        rows += more
    return rows


def real_days(*windows):
    rows = pd.concat(resumable(f"planted_{it[:2]}", DATA_SETS, partial(planted_run, it)) for it in windows)
    print(sandwich_table(rows, ["window", "β"]), end="\n\n")
    print(recovery_table(rows, ["τ", "window", "β"]), end="\n\n")
    print(recovery_table(rows, ["τ"]), end="\n\n")
    # Away from the median the planted β is not the truth, as the two days' noise spreads the outcome of the active.
    errors = rows.total - rows.groupby(["window", "β", "τ"]).total.transform("mean")
    inside = (errors.abs() <= rows["total's half-width"]).groupby(rows["τ"]).mean()
    print(f"Intervals for the total that cover the mean of its estimates, %: {side_by_side(100 * inside, '.1f')}")


def others_run(seed):
    study = planted.plant(planted.WINDOWS[0], seed)
    table, rows = study.table("falling"), []
    for method in ("average", "be-me"):
        fit = bezime.fit(planted.FORMULA, table, study.activity, 0.5, method=method, n_basis=4)
        figures = {"total": float(fit.beta.mean()), "theta": fit.theta[0.5].to_numpy()[1:].tolist()}
        truth = {"true total": study.beta("falling").mean(), "confounding": study.confounding("falling").tolist()}
        rows.append({"method": method} | figures | truth)
    return rows


def other_methods():
    print(recovery_table(resumable("planted_others", DATA_SETS, others_run), ["method"]))


def bayes_run(window, seed):
    study, rows = planted.plant(window, seed), []
    for shape in planted.SHAPES:
        given = planted.FORMULA, study.table(shape), study.activity, 0.5
        bands = bezime.bayes.sample(*given, zeros="valid", seed=seed, **SHORT_CHAIN).bands()
        labels = {"window": window, "β": shape, "confounding": study.confounding(shape).tolist()}
        rows += band_rows(bands, study.beta(shape), 0, **labels)
    return rows


def bayes():
    rows = pd.concat(resumable(f"planted_bayes_{it[:2]}", SAMPLED, partial(bayes_run, it)) for it in planted.WINDOWS)
    print(recovery_table(rows, ["window", "β"]), end="\n\n")
    print(coverage_table(rows, ["window", "β"]))


def simulated_run(design, subjects, seed):
    study, rows = bezime.simulate(subjects, design=design, seed=seed), []
    source, options, truth = study.activity, {"method": "pooled", "zeros": ZEROS[design]}, study.curves.values
    smooth = study.beta(0.5).values[0]
    for shape, beta in (("smooth", smooth), ("sharp", np.sin(2 * np.pi * np.linspace(0, 1, len(smooth))))):
        table = study.subjects.assign(y=study.subjects.y + (truth * (beta - smooth)).mean(axis=1))
        more, source = sandwich_rows(
            study.formula, table, source, options, beta, THETA, design=design, n=subjects, β=shape
        )
        rows += more

    values = source.values.values
    inside = (abs(values - truth) < 1.96 * source.standard_errors.values).mean(axis=1)
    fifths = {
        name: [part.mean() for part in np.array_split(inside[np.argsort(curves.mean(axis=1))], 5)]
        for name, curves in (("true", truth), ("estimated", values))
    }
    return [row | fifths for row in rows]


def simulated(*designs):
    cells = product(designs, (100, 500))
    rows = pd.concat(resumable(f"sandwich_{it[0]}_{it[1]}", DATA_SETS, partial(simulated_run, *it)) for it in cells)
    print(sandwich_table(rows, ["design", "n", "β"]), end="\n\n")
    lines = [
        {"design": design, "n": subjects}
        | {
            f"by fifth of {name} activity, %": side_by_side(100 * np.mean(cell[name].tolist(), axis=0), ".1f")
            for name in ("true", "estimated")
        }
        for (design, subjects), cell in rows.groupby(["design", "n"])
    ]
    print(markdown(pd.DataFrame(lines)))


def correlated_run(seed):
    study, rows = bezime.simulate(500, design="realistic", n_days=3, covariate_correlation=0.7, seed=seed), []
    for method in ("pooled", "be-zime"):
        options = {"method": method, "zeros": "runs", "n_basis": None if method == "pooled" else 4}
        fit = bezime.fit(study.formula, study.subjects, study.activity, 0.5, **options)
        found = float(fit.beta.mean() / study.beta(0.5).mean())
        rows.append({"method": method, "share of β": found, "θ for z1": fit.theta.loc["z1", 0.5]})
    return rows


def correlated():
    print(resumable("correlated", DATA_SETS, correlated_run).groupby("method").agg(["mean", "sem"]).round(3))


def bootstrap_run(design, shape, seed):
    if design == "real days":
        study = planted.plant(planted.WINDOWS[0], seed)
        given, zeros, beta = (planted.FORMULA, study.table(shape), study.activity), "valid", study.beta(shape)
    else:
        study = bezime.simulate(design=design, shape=shape, seed=seed)
        given, zeros, beta = (study.formula, study.subjects, study.activity), ZEROS[design], study.beta(0.5).values[0]
    bands = bezime.fit(*given, QUANTILES, method="pooled", zeros=zeros).bootstrap(REPLICATES, seed=seed, progress=False)
    rows = coverage_rows(bands, np.tile(beta, (len(QUANTILES), 1)), design=design, β=shape)
    return [row | {"failed": bands.failed} for row in rows]


def bootstrap(*cells):
    rows = pd.concat(resumable("bootstrap_" + "_".join(it), BOOTSTRAPPED, partial(bootstrap_run, *it)) for it in cells)
    print(coverage_table(rows, ["design", "β"]))
    print(f"Replicates that failed: {rows.failed.sum() // len(QUANTILES)}")


PARTS = {
    "real_days": partial(real_days, planted.WINDOWS[1]),
    "other_methods": other_methods,
    "bayes": bayes,
    "simulated": partial(simulated, *ZEROS),
    "correlated": correlated,
    "bootstrap_real_days": partial(bootstrap, ("real days", "midday")),
    "bootstrap_simulated": partial(bootstrap, ("paper", "smooth")),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
