"""Categories, risks and imputation, with effects planted in real days: `python -m benchmarks.paper [part ...]`

Each subject's five days are drawn with replacement from their own valid ones, whole and as recorded. The mean of those
is then exactly their true day, so that true quartiles and true risks are known.
"""

import statistics
import subprocess
import sys
import tempfile
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import bezime
from benchmarks import planted
from benchmarks.common import DATA, seconds
from benchmarks.raw import DIFFERENCE, LOG_RATIO, RIGHT, effect, percent
from benchmarks.studies import markdown, resumable

RUNS, DAYS, MONTHS = 200, 5, 120
DOSES = np.array([4000, 8000, 12000])
# In thousands of steps, with the same slope at 8,000.
SHAPES = {"straight": lambda total: total / 1000 - 8, "logarithmic": lambda total: 9 * np.log((total + 1000) / 9000)}
HAZARD, OTHER_HAZARD, ODDS = 1 / 600, 1 / 500, -1.3


@cache
def population():
    """The adults with five valid days, with their true totals and what their covariates add to a predictor."""
    people, counts, valid = planted.raw_weeks()
    chosen = valid.sum(axis=1) >= DAYS
    people, counts, valid = people[chosen], counts[chosen], valid[chosen]
    total = np.nansum(counts, axis=2).mean(axis=1, where=valid, dtype=np.float64)
    return (
        people.assign(total=total, rest=0.4 * (people.decades - 5) + 0.3 * people.male + 0.4 * people.limited),
        counts,
        valid,
    )


def draw(random):
    people, counts, valid = population()
    drawn = random.integers(len(people), size=planted.SUBJECTS)
    among = random.integers(valid[drawn].sum(axis=1, keepdims=True), size=(len(drawn), DAYS))
    days = counts[drawn[:, None], np.take_along_axis(np.argsort(~valid[drawn], axis=1), among, axis=1)]
    return people.iloc[drawn].assign(id=np.arange(len(drawn))).reset_index(drop=True), bezime.Activity(days), days


def with_outcomes(table, effects, rest, random):
    """`effects` are in thousands of steps. Another cause of death, with half the predictor, may come first."""
    predictor, size = LOG_RATIO * effects + rest, len(table)
    death, ends = random.exponential(np.exp(-predictor) / HAZARD), random.uniform(144, 168, size)
    other = random.exponential(np.exp(-predictor / 2) / OTHER_HAZARD)
    return table.assign(
        y=DIFFERENCE * effects + 2 * rest + random.normal(0, planted.NOISE, size),
        case=(random.logistic(size=size) < predictor + ODDS).astype(int),
        months=np.ceil(np.minimum(death, ends)),
        died=(death <= ends).astype(int),
        first=np.ceil(np.min([death, other, ends], axis=0)),
        cause=np.argmin([ends, death, other], axis=0),
    )


def true_risks(outcome, effects):
    predictor = LOG_RATIO * effects[:, None] + population()[0].rest.to_numpy()
    own, other = HAZARD * np.exp(predictor), OTHER_HAZARD * np.exp(predictor / 2) * (outcome == "competing")
    risks = expit(predictor + ODDS) if outcome == "odds" else own / (own + other) * -np.expm1(-MONTHS * (own + other))
    return risks.mean(axis=1)


def scored(what, figures, truth, **labels):
    estimate, lower, upper = np.transpose(figures)
    columns = {"what": what, "found": estimate / truth, "covered": 1.0 * ((lower <= truth) & (truth <= upper))}
    return pd.DataFrame(labels | columns).to_dict("records")


def categories_run(seed):
    random, rows, everyone = np.random.default_rng(seed), [], population()[0].total
    people, activity, _ = draw(random)
    for shape, bend in SHAPES.items():
        table = with_outcomes(people, bend(people.total), people.rest, random)
        means = bend(everyone).groupby(pd.qcut(everyone, 4, labels=False)).mean().to_numpy()
        for name, left, slope in (("mean", "y", DIFFERENCE), ("hazard", "Surv(months, died)", LOG_RATIO)):
            fit = bezime.analyse(left + RIGHT, table, activity, outcome="mean" if name == "mean" else None)
            found = fit.categories(4)[1:]
            figures = found[["estimate", "lower", "upper"]].to_numpy()
            truth = slope * (means[1:] - means[0])
            rows += scored(
                found.category, figures if name == "mean" else np.log(figures), truth, shape=shape, outcome=name
            )
    return rows


def risks_run(seed):
    random, rows = np.random.default_rng(seed), []
    people, activity, _ = draw(random)
    for shape, total, outcome, left in (
        ("straight", "linear", "odds", "case"),
        ("straight", "linear", "hazard", "Surv(months, died)"),
        ("straight", "linear", "competing", "Surv(first, cause == 1)"),
        ("logarithmic", "spline", "hazard", "Surv(months, died)"),
    ):
        table = with_outcomes(people, SHAPES[shape](people.total), people.rest, random)
        fit = bezime.analyse(left + RIGHT, table, activity, total=total)
        found = fit.risk(DOSES, at=None if outcome == "odds" else MONTHS, reference=DOSES[0])
        truth, labels = true_risks(outcome, SHAPES[shape](DOSES)), {"shape": shape, "outcome": outcome}
        rows += scored([f"{it:,}" for it in DOSES], found[["estimate", "lower", "upper"]].to_numpy(), truth, **labels)
        differences = found[["difference", "difference_lower", "difference_upper"]].to_numpy()[-1:]
        rows += scored(["difference"], differences, truth[-1] - truth[0], **labels)
    return rows


def across_doses(fit, slope):
    figures = fit.dose_response(DOSES[-1:], reference=DOSES[0])[["estimate", "lower", "upper"]].to_numpy(float)
    (estimate, lower, upper), truth = np.log(figures[0]), slope * np.ptp(DOSES) / 1000
    return {"found": estimate / truth, "covered": float(lower <= truth <= upper)}


def imputation_run(seed):
    """Income and mobility both confound. They are most often missing in the inactive who have a bad outcome."""
    random, rows = np.random.default_rng(seed), []
    people, activity, days = draw(random)
    income = np.exp(0.04 * people.total / 1000 + random.normal(0, 0.3, len(people)))
    table = with_outcomes(people, people.total / 1000 - 8, people.rest - 0.8 * (income - 1.5), random)
    is_inactive = np.nansum(days, axis=2).mean(axis=1) < 8000
    for name, left, truth, is_bad, share in (
        ("mean", "y", DIFFERENCE, table.y > table.y.median(), 0.45),
        ("hazard", "Surv(months, died)", LOG_RATIO, table.died > 0, 0.13),
        ("spline", "Surv(months, died)", LOG_RATIO, table.died > 0, 0.13),
    ):
        gaps = random.random((2, len(table))) < 0.06 + share * (is_bad & is_inactive).to_numpy()
        given = table.assign(income=income.mask(gaps[0]), limited=table.limited.mask(gaps[1]))
        for what, subjects, impute in (
            ("no gaps", table.assign(income=income), None),
            ("complete cases", given, None),
            ("imputed", given, 10),
        ):
            options = {"outcome": "mean" if name == "mean" else None, "impute": impute, "seed": seed}
            options["total"], score = ("spline", across_doses) if name == "spline" else ("linear", effect)
            fit = bezime.analyse(f"{left}{RIGHT} + income", subjects, activity, **options)
            rows.append({"outcome": name, "what": what, "incomplete": gaps.any(axis=0).mean()} | score(fit, truth))
    return rows


def show(rows, keys):
    cells = rows.groupby(keys, sort=False)
    table = pd.DataFrame({"found": cells.found.apply(percent), "covered": (100 * cells.covered.mean()).round(1)})
    cells = (table.found + " (" + table.covered.astype(str) + ")").unstack(sort=False)
    print(markdown(cells.reset_index()), "Found, % (covered, %)", sep="\n")


def imputation():
    show(rows := resumable("paper_imputation", RUNS, imputation_run), ["outcome", "what"])
    print(f"Incomplete: {rows.groupby('outcome').incomplete.mean().round(2).to_dict()}")
    found = rows.set_index(["outcome", rows.groupby(["outcome", "what"]).cumcount(), "what"]).found.unstack()
    print("Imputed less no gaps:", (found.imputed - found["no gaps"]).groupby("outcome").apply(percent).to_dict())


NHANES = {"subset": "age >= 40", "formula": "Surv(months, died) ~ age + sex + race + bmi + SmokeCigs + MobilityProblem"}


def bootstrap():
    """The standard errors of the corrected ten-year risks in NHANES, against a bootstrap of the whole analysis."""
    folder = DATA / "nhanes"
    table = bezime.read_subjects(folder / "subjects.csv").merge(bezime.read_subjects(folder / "mortality.csv"))
    fit = bezime.analyse(
        NHANES["formula"], table, steps := bezime.read(folder / "steps.parquet"), subset=NHANES["subset"]
    )
    table, days = table.set_index("id").loc[fit.curves.ids], steps.counts.sel(subject=fit.curves.ids).values

    def run(seed):
        drawn = np.random.default_rng(seed).integers(len(table), size=len(table))
        people = table.iloc[drawn].assign(id=np.arange(len(drawn))).reset_index(drop=True)
        again = bezime.analyse(NHANES["formula"], people, bezime.Activity(days[drawn]))
        return again.risk(DOSES, at=MONTHS)[["dose", "estimate"]].to_dict("records")

    spread = resumable("paper_bootstrap", 400, run).groupby("dose").estimate.std().to_numpy()
    print(
        "Standard errors over the bootstrap's (± 0.035):",
        (fit.risk(DOSES, at=MONTHS).standard_error / spread).round(2).tolist(),
    )


def speed():
    """The whole command on the manual's model of NHANES, with and without imputation."""
    folder, ratios = DATA / "nhanes", []
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "bezime", "analyse", folder / "steps.parquet", folder / "subjects.csv"]
        command += ["--join", folder / "mortality.csv", "--subset", NHANES["subset"], "--total", "spline", "--out", out]
        command += ["--weights", "WTMEC2YR", "--strata", "SDMVSTRA", "--clusters", "SDMVPSU"]
        command += ["--formula", NHANES["formula"] + " + INDFMPIR + DrinkStatus"]
        for _ in range(4):
            runs = (command, [*command, "--impute", "20"])
            ratios.append([seconds(lambda it=it: subprocess.run(it, check=True, capture_output=True)) for it in runs])
    plain, imputed = map(statistics.median, zip(*ratios[1:], strict=True))
    print(f"With 20 imputations {imputed:.1f} s, {imputed / plain:.1f} times the plain command's {plain:.1f} s")


PARTS = {
    "categories": lambda: show(resumable("paper_categories", RUNS, categories_run), ["outcome", "shape", "what"]),
    "risks": lambda: show(resumable("paper_risks", RUNS, risks_run), ["outcome", "shape", "what"]),
    "imputation": imputation,
    "bootstrap": bootstrap,
    "speed": speed,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
