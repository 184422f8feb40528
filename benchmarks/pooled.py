"""How accurate the pooled method is, and whether its tests keep their level: `python -m benchmarks.pooled [PART...]`"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import bezime
from benchmarks.calibration import rejections
from benchmarks.common import DATA
from benchmarks.studies import markdown, resumable
from bezime.simulation.paper import paper_cells

RUNS = 200
DESIGN = ["n", "L", "pi0", "pi_delta"]


def paper_run(subjects, times, inflation, spread, seed):
    design = {"n_times": times, "zero_inflation": inflation, "spread": spread, "seed": seed}
    studies = {shape: bezime.simulate(subjects, shape=shape, **design) for shape in ("smooth", "sharp")}
    curves = bezime.correct(studies["smooth"].activity, "pooled", segments=1)
    errors = {"curve": curves.values - studies["smooth"].curves}
    for shape, study in studies.items():
        fit = bezime.fit(study.formula, study.subjects, curves, 0.5)
        errors[shape] = fit.beta - study.beta(0.5)
    return [{name: float((error**2).mean()) for name, error in errors.items()} | {"converged": fit.converged}]


def paper():
    cells = paper_cells([1, 3, 4, 5, 6]).query("method == 'be-zime' and metric in ('curve_mise', 'beta_mise')").copy()
    for design, rows in cells.groupby(DESIGN):
        runs = resumable("pooled_" + "_".join(map(str, design)), RUNS, partial(paper_run, *design))
        assert runs.converged.all()
        errors = runs[rows.beta.fillna("curve")]
        cells.loc[rows.index, ["ours", "error"]] = np.column_stack([errors.mean(), errors.sem()])
    cells["ratio"] = cells.ours / cells.paper
    cells["π"] = [f"{it.pi0:g} ± {it.pi_delta:g}" if it.pi_delta else f"{it.pi0:g}" for it in cells.itertuples()]
    cells["figure"] = [f"{it.ours:.3g} ({it.ratio:.2f})" for it in cells.itertuples()]
    print(markdown(cells.pivot(index="π", columns="table", values="figure").add_prefix("Table ").reset_index()))
    beta = cells.query("table > 1")
    print(f"β's geometric mean ratio: {np.exp(np.log(beta.ratio).mean()):.3f}")
    print(f"Largest relative Monte Carlo error of a cell: {(cells.error / cells.ours).max():.1%}")


def daytime(folder, steps, wear):
    """The steps, and the same with the minutes that the flags call non-wear made missing."""
    activity = bezime.read(DATA / folder / steps)
    return activity, activity.mask_nonwear(bezime.read(DATA / folder / wear))


def only(activity, keep=slice(None), days=slice(None)):
    return bezime.Activity(activity.counts[keep, days]).between("08:00", "20:00")


def nonwear_row(name, steps, worn):
    curves = bezime.correct(steps, "pooled", zeros="runs")
    counts, flagged = (it.counts.sel(subject=curves.ids) for it in (steps, worn))
    away = flagged.isnull().where(counts.notnull())
    found = curves.nonwear_probability().sel(subject=curves.ids)
    return {
        "cohort": f"{name} ({len(curves.ids):,})",
        "not worn, %": f"{100 * float(curves.zero_inflation.mean()):.1f}",
        "by the flags": f"{100 * float(away.mean()):.1f}",
        "minutes that agree, %": f"{100 * float(((found > 0.5) == away).where(counts.notnull()).mean()):.1f}",
        "mean curve": f"{float(curves.values.mean()):.2f}",
        "mean while worn": f"{float(flagged.mean()):.2f}",
    }


def nhanes():
    steps, worn = daytime("nhanes600", "steps.csv.gz", "wear.csv.gz")
    everyone, all_worn = daytime("nhanes", "steps.parquet", "wear.csv.gz")
    others, sound = ~np.isin(everyone.ids, steps.ids), ~(everyone.counts > 300).any(["day", "time"]).to_numpy()
    rows = [
        nonwear_row("600 adults", only(steps), only(worn)),
        nonwear_row("the others", only(everyone, others), only(all_worn, others)),
        nonwear_row(
            "the others, without faulty monitors", only(everyone, others & sound), only(all_worn, others & sound)
        ),
    ]
    print(markdown(pd.DataFrame(rows)), end="\n\n")

    early, masked, later = only(steps, days=slice(4)), only(worn, days=slice(4)), only(worn).counts[:, 4:]
    mean_curve, rows = masked.counts.mean(["subject", "day"]), []
    for method, zeros, days, name in (
        ("pooled", "runs", early, "as recorded"),
        ("pooled", "runs", masked, "masked by the flags"),
        ("pooled", "valid", masked, "masked by the flags"),
        ("pooled", "independent", early, "as recorded"),
        ("be-zime", "independent", early, "as recorded"),
        ("be-zime", "runs", early, "as recorded"),
        ("average", "valid", masked, "masked by the flags"),
    ):
        curves = bezime.correct(days, method, zeros=zeros).values
        held_out = later.sel(subject=curves.subject)
        ratio = float(((held_out - curves) ** 2).mean() / ((held_out - mean_curve) ** 2).mean())
        rows.append({"`method`": method, "`zeros`": zeros, "days 1–4": name, "relative error": f"{ratio:.3f}"})
    print(markdown(pd.DataFrame(rows)))


def whole_day():
    steps, worn = daytime("nhanes600", "steps.csv.gz", "wear.csv.gz")
    for zeros, judged in (("valid", steps.counts), ("runs", worn.counts)):
        curves = bezime.correct(bezime.Activity(steps.counts[:, :4]), "pooled", zeros=zeros).values
        held_out, mean_curve = judged[:, 4:].sel(subject=curves.subject), judged[:, :4].mean(["subject", "day"])
        ratio = float(((held_out - curves) ** 2).mean() / ((held_out - mean_curve) ** 2).mean())
        print(f"24 hours, zeros={zeros}: relative error {ratio:.4f}; least value {float(curves.min()):.1e}")


def tests_run(seed):
    study = bezime.simulate(shape="zero", seed=seed)
    return [rejections(bezime.fit(study.formula, study.subjects, study.activity, 0.5, method="pooled"), seed)]


def tests():
    print(
        "Percent of true nulls rejected:", (100 * resumable("pooled_tests", 1000, tests_run).mean()).round(1).to_dict()
    )


PARTS = {
    "tests": tests,
    "paper": paper,
    "nhanes": nhanes,
    "whole_day": whole_day,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
