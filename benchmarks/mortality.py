"""The manual's Cox model of NHANES, with bands, beside mgcv's `cox.ph` on the mean curves. Needs R with mgcv."""

import statistics
import tempfile

import bezime
from benchmarks.common import DATA, rscript, show, warm_seconds
from benchmarks.rivals import ONE_THREAD, REPEATS, first_label

COVARIATES = ["age", "sex", "race", "bmi", "SmokeCigs", "MobilityProblem"]


def measure():
    folder, right = DATA / "nhanes", " + ".join(COVARIATES)
    subjects = bezime.read_subjects(folder / "subjects.csv").merge(bezime.read_subjects(folder / "mortality.csv"))
    activity = bezime.read(folder / "steps.parquet").screen().nonwear_as_zero()

    def job():
        options = {"subset": "age >= 40", "total": "spline", "method": "pooled", "zeros": "valid"}
        fit = bezime.fit(f"Surv(months, died) ~ {right}", subjects, activity, **options)
        fit.sandwich()
        fit.dose_response([8000, 12000], reference=4000)
        return fit

    ids, runs = job().curves.ids, []
    means = activity.counts.sel(subject=ids).mean("day").coarsen(time=10, coord_func=first_label).mean()
    curves = means.fillna(0).to_pandas().set_axis([f"x{it + 1}" for it in range(144)], axis=1)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        curves.join(subjects.set_index("id")[["months", "died", *COVARIATES]]).to_csv(file.name, index=False)
        for _ in range(REPEATS):
            theirs = min(rscript("time_cox.R", file.name, right, **threads)[0] for threads in ({}, ONE_THREAD))
            runs.append((warm_seconds(job, 3), theirs))
    ours, theirs = map(statistics.median, zip(*runs, strict=True))
    what = f"[A Cox model](events.md#steps-and-mortality-in-nhanes) of {len(ids):,} people with bands, again"
    return [(what, f"{ours:.2f} s: {ours / theirs:.2g} times mgcv's `cox.ph`, which takes {theirs:.2f} s")]


if __name__ == "__main__":
    show(measure())
