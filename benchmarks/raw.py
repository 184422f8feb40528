"""Does `analyse` find an effect planted in raw days? `python -m benchmarks.raw [outcomes] [nonwear]`"""

import sys
from functools import cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

import bezime
from benchmarks import planted
from benchmarks.studies import markdown, resumable, side_by_side

RIGHT = " ~ decades + male + limited"
# Of 1,000 steps a day. The log ratio is that of mortality in NHANES.
DIFFERENCE, LOG_RATIO = -0.5, -0.13
SPELL = 90


def effect(fit, truth):
    row = fit.contrast(1000).iloc[len(fit.quantiles) // 2]
    figures = row[["estimate", "lower", "upper"]].to_numpy(float)
    estimate, lower, upper = np.log(figures) if fit.outcome in ("binary", "survival") else figures
    return {"found": estimate / truth, "covered": float(lower <= truth <= upper)}


def outcomes_run(seed):
    study = planted.plant_raw(seed)
    thousands, covariates = study.hidden.sum(axis=1) / 1000, study.subjects[planted.COVARIATES].to_numpy()
    events = planted.events(LOG_RATIO * thousands, np.random.default_rng([seed, 1]))
    table = study.subjects.assign(y=DIFFERENCE * thousands + study.noise, **events)
    # The covariates have no effect of their own, so without activity in the model they would be given this share of it.
    centred = covariates - covariates.mean(axis=0)
    slopes, rows = np.linalg.lstsq(centred, thousands)[0], []
    for name, left, options, truth in (
        ("median", "y", {}, DIFFERENCE),
        ("mean", "y", {"outcome": "mean"}, DIFFERENCE),
        ("odds", "case", {}, LOG_RATIO),
        ("hazard", "Surv(months, died)", {}, LOG_RATIO),
    ):
        fit = bezime.analyse(left + RIGHT, table, study.activity, **options)
        theta = fit.theta.loc[planted.COVARIATES].iloc[:, len(fit.quantiles) // 2].to_numpy() / truth
        together = (centred @ theta) @ (centred @ slopes) / ((centred @ slopes) ** 2).sum()
        figures = {"theta": theta.tolist(), "slopes": slopes.tolist(), "left": together}
        bent = any("clearly bends" in it for it in fit.notices)
        rows.append({"outcome": name, "bent": float(bent)} | effect(fit, truth) | figures)
    return rows


def percent(values):
    return f"{100 * values.mean():.1f} ± {100 * values.sem():.1f}"


def outcomes():
    lines = []
    for name, cell in resumable("raw_outcomes", 400, outcomes_run).groupby("outcome", sort=False):
        left = 100 * pd.DataFrame(cell.theta.tolist()) / np.mean(cell.slopes.tolist(), axis=0)
        lines.append(
            {
                "outcome": name,
                "effect found, %": percent(cell.found),
                "interval covers, %": percent(cell.covered),
                "confounding left, %": percent(cell.left),
                "for age / sex / mobility": f"{side_by_side(left.mean(), '.1f')} (± {side_by_side(left.sem(), '.1f')})",
                "said to bend, %": f"{100 * cell.bent.mean():.1f}",
            }
        )
    print(markdown(pd.DataFrame(lines)))


@cache
def whole_days():
    """The people, their days, which were worn from morning to night, and the daytime non-wear of all valid days."""
    people, counts, valid = planted.raw_weeks()
    hybrid = bezime.Activity(counts).mask_nonwear().valid_days(0, 1).nonwear_as_zero(overnight=True)
    by_day = hybrid.counts.isnull().values & ~np.isnan(counts)
    whole = valid & ~by_day.any(axis=2) & ~np.isnan(counts).any(axis=2)
    chosen = whole.sum(axis=1) >= 3
    return people[chosen], counts[chosen], whole[chosen], by_day[valid]


def spells(days, random):
    """For each kind of non-wear by day, the minutes that it takes from these days."""
    minutes, active = np.arange(1440), days > 0
    first, last = active.argmax(axis=2), 1439 - active[..., ::-1].argmax(axis=2)
    quietest = 480 + sliding_window_view(days[..., 480:1260], SPELL, axis=2).sum(axis=3).argmin(axis=2)

    def spell(start):
        return (minutes >= start[..., None]) & (minutes < start[..., None] + SPELL)

    real = whole_days()[3]
    return {
        "as in NHANES": real[random.integers(len(real), size=first.shape)],
        "90 minutes, while active": spell(random.integers(480, 1260 - SPELL, first.shape)),
        "90 minutes, while resting": spell(quietest),
        "put on 90 minutes late, taken off 90 early": spell(first) | spell(last + 1 - SPELL),
    }


def nonwear_run(seed):
    """Seven days are drawn from each person's whole ones, whose mean is then exactly their usual day."""
    (people, counts, whole, _), random, rows = whole_days(), np.random.default_rng(seed), []
    drawn = random.integers(len(people), size=planted.SUBJECTS)
    among = random.integers(whole[drawn].sum(axis=1, keepdims=True), size=(len(drawn), 7))
    days = counts[drawn[:, None], np.take_along_axis(np.argsort(~whole[drawn], axis=1), among, axis=1)]
    totals = np.nansum(counts[drawn], axis=2).mean(axis=1, where=whole[drawn], dtype=np.float64)
    y = DIFFERENCE * totals / 1000 + random.normal(0, planted.NOISE, len(drawn))
    table = people.iloc[drawn].assign(id=np.arange(len(drawn)), y=y)
    for kind, unworn in spells(days, random).items():
        activity = bezime.Activity(np.where(unworn, 0, days)).screen(days=1)
        for choice in ("missing", "zero", "hybrid"):
            fit = bezime.analyse("y" + RIGHT, table, activity, outcome="mean", unworn=choice)
            total = float(fit.curves.values.sum("time").mean()) / totals[fit.curves.ids].mean()
            rows.append({"non-wear by day": kind, "unworn": choice, "total": total} | effect(fit, DIFFERENCE))
    return rows


def nonwear():
    cells = resumable("raw_nonwear", 50, nonwear_run).groupby(["non-wear by day", "unworn"], sort=False)
    figures = (100 * cells.mean()).apply(side_by_side, axis=1, style=".0f")
    print(markdown(figures.unstack(sort=False).reset_index()))
    print(f"Total / effect found / covered, %. Largest errors: {(100 * cells.sem().max()).round(1).to_dict()}")


PARTS = {"outcomes": outcomes, "nonwear": nonwear}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print(flush=True)
