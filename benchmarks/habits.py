"""Is the effect of a habit found, when days go together and weeks differ? `python -m benchmarks.habits [PART ...]`"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bezime
from benchmarks import planted
from benchmarks.common import DATA
from benchmarks.raw import DIFFERENCE, RIGHT, effect, percent
from benchmarks.studies import markdown, resumable, side_by_side
from benchmarks.weeks import simulate_weeks

DATA_SETS = 200
# It leaves about three quarters of a slope to a fit that knows nothing of weeks.
WEEK_DEVIATION = 0.16
CUTS = [4000, 5000, 7500, 10000, 12500]
TRUTHS = {
    "logarithmic": lambda steps: -4 * np.log(steps),
    "plateau": lambda steps: -0.7 * np.minimum(steps / 1000, 9),
    "straight": lambda steps: DIFFERENCE * steps / 1000,
}


def noise(seed, size):
    return np.random.default_rng([seed, 1]).normal(0, planted.NOISE, size)


def analysed(cohort, seed, truth=TRUTHS["straight"], **options):
    table = cohort.subjects.assign(y=truth(cohort.totals) + noise(seed, len(cohort.totals)))
    return bezime.analyse("y ~ z", table, cohort.activity, outcome="mean", **options)


def slope(fit):
    row = fit.contrast(1000).iloc[0]
    return effect(fit, DIFFERENCE) | {"width": (row.upper - row.lower) / abs(DIFFERENCE)}


def report(rows, keys):
    cells = rows.groupby(keys, sort=False)
    table = cells[["found", "covered"]].agg(percent).assign(SD=(100 * cells.found.std()).round(1))
    for name in rows.columns.difference([*keys, "found", "covered"]):
        table[name] = cells[name].agg(percent)
    print(markdown(table.reset_index()))


def days_run(people, days, correlation, seed):
    fit = analysed(simulate_weeks(seed, people, days, correlation), seed)
    return [{"people": people, "days": days, "correlation": correlation} | slope(fit)]


def days():
    cells = [(1000, days, it) for it in (0, 0.25, 0.4) for days in (7, 4)] + [(60, 7, 0.25), (60, 4, 0.25), (60, 4, 0)]
    runs = [resumable("habits_days_{}_{}_{}".format(*it), DATA_SETS, partial(days_run, *it)) for it in cells]
    report(pd.concat(runs), ["people", "days", "correlation"])


def true_repeatability():
    """By its definition, from two weeks of a very large cohort."""
    first, second = simulate_weeks(10**6, 50_000, 7, 0.25, WEEK_DEVIATION, repeated=1).weeks[:2]
    return float(np.corrcoef(first, second)[0, 1])


def weeks_run(repeatability, seed):
    rows, simulated = [], partial(simulate_weeks, seed, 1500, 7, 0.25, WEEK_DEVIATION)
    single, repeated = simulated(), simulated(repeated=0.2)
    # The covariate has no effect of its own, so without activity in the model it would be given this much.
    confounding = DIFFERENCE * np.polyfit(single.subjects.z, single.totals / 1000, 1)[0]
    uncertain = repeatability + np.random.default_rng([seed, 2]).normal(0, 0.03)
    for name, cohort, options in (
        ("none", single, {}),
        ("stated", single, {"repeatability": repeatability}),
        ("stated, with an error of 0.03", single, {"repeatability": uncertain, "repeatability_se": 0.03}),
        ("estimated", repeated, {}),
    ):
        fit = analysed(cohort, seed, **options)
        rows.append({"repeatability": name, "left": fit.theta.estimate["z"] / confounding} | slope(fit))
    return rows


def weeks():
    print(f"The true repeatability is {(repeatability := true_repeatability()):.3f}.")
    report(resumable("habits_weeks", DATA_SETS, partial(weeks_run, repeatability)), ["repeatability"])


def in_order_run(days, seed):
    """The fit has so many days at one end of a whole valid week. After a gap of one, the rest make the outcome."""
    (people, counts, valid), random, rows = planted.raw_weeks(), np.random.default_rng(seed), []
    drawn = random.choice(np.flatnonzero(valid.all(axis=1)), planted.SUBJECTS)
    table, week = people.iloc[drawn].assign(id=np.arange(len(drawn))), counts[drawn]
    # Dates that fall on the right days of the week, from a Saturday.
    dates = np.datetime64("2005-01-01") + planted.days_of_week().loc[people.id[drawn], 1].to_numpy(int)
    for first, other in ((0, days + 1), (7 - days, 0)):
        hidden = np.nansum(week[:, other : other + 6 - days], axis=2, dtype=np.float64).mean(axis=1)
        seen = pd.DataFrame(week[:, first : first + days].reshape(-1, 1440)).add_prefix("min")
        seen = seen.assign(id=table.id.to_numpy().repeat(days), date=(dates[:, None] + first + np.arange(days)).ravel())
        y = DIFFERENCE * hidden / 1000 + noise(seed, len(drawn))
        fit = bezime.analyse("y" + RIGHT, table.assign(y=y), seen, outcome="mean")
        rows.append({"days seen": f"{first + 1}-{first + days}"} | slope(fit))
    return rows


def in_order():
    runs = [resumable(f"habits_in_order_{it}", DATA_SETS, partial(in_order_run, it)) for it in (3, 4)]
    report(pd.concat(runs), ["days seen"])


def fitabase():
    """Each of the first three weeks in turn predicts the mean total of a person's last seven days."""
    counts, errors = bezime.read(DATA / "fitabase" / "hourlySteps_merged.csv.gz").counts.values, {}
    totals, lengths = counts.sum(axis=2), np.isfinite(counts).any(axis=2).sum(axis=1)
    valid = totals >= 500
    is_last = valid & (np.arange(counts.shape[1]) >= lengths[:, None] - 7)
    for first in (0, 7, 14):
        seen = slice(first, first + 7)
        used = (valid[:, seen].sum(axis=1) >= 4) & (is_last.sum(axis=1) >= 4) & (lengths >= first + 14)
        week = bezime.Activity(np.where(valid[used, seen, None], counts[used, seen], np.nan), epoch_seconds=3600)
        pooled = partial(bezime.correct, week, "pooled", zeros="valid")
        predictions = {"plain mean": totals[used, seen].mean(axis=1, where=valid[used, seen])}
        for stated in (None, 0.8, 0.7):
            predictions[f"repeatability {stated}"] = pooled(repeatability=stated).totals.estimate.to_numpy()
        last = totals[used].mean(axis=1, where=is_last[used])
        errors[f"days {first + 1}-{first + 7} ({used.sum()} people)"] = {
            name: round(np.sqrt(((it - last) ** 2).mean())) for name, it in predictions.items()
        }
    print(markdown(pd.DataFrame(errors).rename_axis("root mean squared error").reset_index()))


def totals_run(seed):
    cohort = simulate_weeks(seed, 1000, 3, 0.25)
    curves = analysed(cohort, seed).curves
    totals, shares = curves.totals, curves.distribution(CUTS)
    truth = cohort.totals[totals.index]
    covered = ((totals.lower <= truth) & (truth <= totals.upper)).to_numpy()
    fifths = {
        name: pd.Series(covered).groupby(pd.qcut(np.asarray(by), 5, labels=False)).mean()
        for name, by in (("estimate", totals.estimate), ("recorded", totals.recorded), ("truth", truth))
    }
    row = {name: it.tolist() for name, it in fifths.items()} | {"shares": shares.to_numpy().tolist()}
    return [row | {"reliability": curves.reliability_by_days([1, 3, 7]).to_numpy().tolist()}]


def totals():
    rows, population = resumable("habits_totals", DATA_SETS, totals_run), simulate_weeks(10**6, 50_000, 7, 0.25)
    for name in ("estimate", "recorded", "truth"):
        covered = 100 * pd.DataFrame(rows[name].tolist())
        print(f"Covered, by fifth of the {name}: {side_by_side(covered.mean(), '.1f')} (± {covered.sem().max():.1f})")
    daily = population.activity.counts.sum("time").values
    truths = {
        "shares": (population.totals[:, None] < CUTS).mean(axis=0),
        "reliability": population.totals.var() / np.array([daily[:, :it].mean(axis=1).var() for it in (1, 3, 7)]),
    }
    for name, truth in truths.items():
        *recorded, estimate, lower, upper = np.moveaxis(np.array(rows[name].tolist()), 2, 0)
        errors = {"error": estimate - truth} | ({"plain error": recorded[0] - truth} if recorded else {})
        figures = errors | {"size of error": abs(estimate - truth), "covered": (lower <= truth) & (truth <= upper)}
        table = pd.DataFrame({key: pd.DataFrame(it, dtype=float).apply(percent) for key, it in figures.items()})
        print(markdown(table.set_index((100 * truth).round(1)).rename_axis(f"true {name}").reset_index()))


def doses_run(seed):
    cohort, rows = simulate_weeks(seed, 2000, 7, 0.25), []
    for name, truth in TRUTHS.items():
        table = analysed(cohort, seed, truth, total="spline").dose_response([8000, 12000], 4000)
        for row, true in zip(table.itertuples(), truth(table.dose) - truth(4000), strict=True):
            figures = {"found": row.estimate / true, "covered": float(row.lower <= true <= row.upper)}
            rows.append({"truth": name, "dose": row.dose} | figures)
    return rows


def doses():
    report(resumable("habits_doses", DATA_SETS, doses_run), ["truth", "dose"])


def quantiles_run(seed):
    activity, table, curves = planted.redrawn_days(planted.WINDOWS[0], seed, planted.SUBJECTS, days=3)
    hidden, rows = planted.plant(planted.WINDOWS[0], seed), []
    for name, days, subjects, truth in (
        ("redrawn", activity, table, curves),
        ("hidden", hidden.activity, hidden.subjects, hidden.hidden),
    ):
        y = DIFFERENCE * truth.sum(axis=1) / 1000 + noise(seed, len(truth))
        fit = bezime.analyse("y" + RIGHT, subjects.assign(y=y), days, (0.25, 0.5, 0.85), screen=False)
        for row in fit.contrast(1000).itertuples():
            figures = {"found": row.estimate / DIFFERENCE, "covered": float(row.lower <= DIFFERENCE <= row.upper)}
            rows.append({"days": name, "τ": row.quantile} | figures)
    return rows


def quantiles():
    report(resumable("habits_quantiles", DATA_SETS, quantiles_run), ["days", "τ"])


PARTS = {part.__name__: part for part in (days, weeks, in_order, fitabase, totals, doses, quantiles)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bezime.BezimeWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
