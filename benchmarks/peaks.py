"""Do the bands and the contrasts of timing cover when β has a peak? `python -m benchmarks.peaks [PART...]`

The floor under the penalty was chosen with the first four shapes, on other data sets, and without the last two.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import bezime
from benchmarks import planted
from benchmarks.studies import markdown, resumable, side_by_side

DATA_SETS, FEWER_DATA_SETS = 200, 100
RIGHT, SURV = " ~ decades + male + limited", "Surv(months, died)"
DAYTIME = planted.WINDOWS[0]
# With this, 1,000 steps have a hazard ratio of about 0.87, as they have for mortality.
TO_LOG_HAZARD = 0.25


class Shape(NamedTuple):
    beta: np.ndarray
    change: dict[str, int]
    """1,000 steps, moved from hours in which they matter little to those in which they matter most."""


def shapes(whole_day):
    """A step matters as much in either design, so over the longer window β is larger."""
    hours = (np.arange(1440) if whole_day else np.arange(600, 1140)) / 60 + 1 / 120
    time = (hours - 10) / 9

    def peak(at, width=1.0):
        return np.exp(-(((hours - at) / width) ** 2) / 2)

    def two_hours(around):
        return "-".join(f"{int(it):02}:{int(it % 1 * 60):02}" for it in (around - 1, around + 1))

    def shape(beta, source=18.0, target=14.5):
        return Shape(beta * len(hours) / 540, {two_hours(source): -1000, two_hours(target): 1000})

    first, last = (9.5, 18.5) if whole_day else (11.5, 17.5)
    return {
        "level": shape(-0.3 + 0 * hours),
        "falling": shape(-0.3 - 0.2 * np.cos(np.pi * ((hours - 8) / 12 if whole_day else time))),
        "broad peak": shape(-0.1 - 0.4 * (peak(14.5, 2) if whole_day else np.sin(np.pi * time) ** 2)),
        "narrow peak": shape(-0.1 - 0.4 * peak(14.5)),
        "morning peak": shape(-0.1 - 0.4 * peak(first), target=first),
        "two peaks": shape(-0.1 - 0.4 * (peak(first) + peak(last)), source=14.5, target=last),
    }


def draw(design, seed, subjects=planted.SUBJECTS):
    """The planted study, and by the formula's left side, curves that serve every shape. The daytime is fully worn."""
    study = planted.plant_raw(seed) if design == "24 hours" else planted.plant(DAYTIME, seed, subjects)
    table = study.subjects.assign(y=study.noise)
    fit = bezime.analyse("y" + RIGHT, table, study.activity, outcome="mean", screen=design == "24 hours")
    return study, {"y": fit.curves}


def outcomes(study, curves, effects, seed, **options):
    """A fit of each outcome, with the factor from the planted β to its own."""
    predictor = TO_LOG_HAZARD * effects + 0.3 * study.subjects.decades.to_numpy()
    table = study.subjects.assign(
        y=effects + study.noise, **planted.events(predictor, np.random.default_rng([seed, 1]))
    )
    for name, left, own in (("mean", "y", {"outcome": "mean"}), ("median", "y", {"quantiles": 0.5}), ("Cox", SURV, {})):
        fit = bezime.fit(left + RIGHT, table, curves.get(left, curves["y"]), **own, **options)
        # A Cox model has no intercept, so it estimates its curves again. Once is enough.
        curves.setdefault(left, fit.curves)
        yield name, fit, TO_LOG_HAZARD if name == "Cox" else 1.0


def judged(fit, truths, factor):
    """For each curve, which has one of the `truths`: how its bands and intervals did."""
    bands, clock = fit.sandwich(), pd.Index(fit.beta.time.values)
    waking = (clock >= "08:00") & (clock < "21:00")
    linear = np.log if fit.outcome == "survival" else np.asarray
    total = linear(fit.contrast(1000)[["lower", "upper"]].to_numpy())
    for index, (beta, change) in enumerate(truths):
        beta, per_step = factor * beta, 540 / len(beta) / factor
        names = "estimate", "lower", "upper", "simultaneous_lower", "simultaneous_upper"
        estimate, lower, upper, *whole = (getattr(bands, it).values.reshape(-1, len(beta))[index] for it in names)
        inside = (lower <= beta) & (beta <= upper)
        moved = sum(steps * beta[(clock >= it[:5]) & (clock < it[6:])].mean() for it, steps in change.items())
        low, high = linear(fit.contrast(change)[["lower", "upper"]].to_numpy()[index])
        yield {
            "pointwise": inside.mean(),
            "waking": inside[waking].mean(),
            "simultaneous": float(((whole[0] <= beta) & (beta <= whole[1])).all()),
            "contrast": float(low <= moved / len(beta) <= high),
            "width": (upper - lower)[waking].mean() * per_step,
            "total's width": np.ptp(total[index]) / factor,
            "squared error": ((estimate - beta)[waking] ** 2).mean() * per_step**2,
        }


def shapes_run(design, seed):
    (study, curves), rows = draw(design, seed), []
    for name, shape in shapes(design == "24 hours").items():
        for outcome, fit, factor in outcomes(study, curves, (study.hidden * shape.beta).mean(axis=1), seed):
            rows += [{"design": design, "β": name, "outcome": outcome} | it for it in judged(fit, [shape], factor)]
    return rows


def large_run(seed):
    """With four times the people, the peak's bias is twice as many standard errors."""
    (study, curves), shape = draw(DAYTIME, seed, 4 * planted.SUBJECTS), shapes(whole_day=False)["narrow peak"]
    return [
        {"design": f"{DAYTIME}, 6,000 people", "β": "narrow peak", "outcome": outcome} | figures
        for outcome, fit, factor in outcomes(study, curves, (study.hidden * shape.beta).mean(axis=1), seed)
        for figures in judged(fit, [shape], factor)
    ]


def groups_run(seed):
    """The smaller group, a quarter of all, has the narrow peak."""
    (study, curves), truths = draw("24 hours", seed), shapes(whole_day=True)
    truths = {"not limited: falling": truths["falling"], "limited: narrow peak": truths["narrow peak"]}
    each = [(study.hidden * it.beta).mean(axis=1) for it in truths.values()]
    effects = np.choose(study.subjects.limited.astype(int), each)
    return [
        {"design": "24 hours, by mobility", "β": name, "outcome": outcome} | figures
        for outcome, fit, factor in outcomes(study, curves, effects, seed, by="limited")
        for name, figures in zip(truths, judged(fit, truths.values(), factor), strict=True)
    ]


def curves_run(seed):
    activities, table, truth = planted.two_kinds_of_day(DAYTIME, seed, planted.SUBJECTS)
    truths = {"weekdays: narrow peak": "narrow peak", "weekends: broad peak": "broad peak"}
    truths = {name: shapes(whole_day=False)[shape] for name, shape in truths.items()}
    effects = sum((own * it.beta).mean(axis=1) for own, it in zip(truth.values(), truths.values(), strict=True))
    study = planted.Planted(
        activities, table, None, np.random.default_rng([seed, 2]).normal(0, planted.NOISE, len(table))
    )
    curves = {"y": bezime.analyse("y" + RIGHT, table.assign(y=study.noise), activities, screen=False).curves}
    return [
        {"design": f"{DAYTIME}, two curves", "β": name, "outcome": outcome} | figures
        for outcome, fit, factor in outcomes(study, curves, effects, seed)
        for name, figures in zip(truths, judged(fit, truths.values(), factor), strict=True)
    ]


def table(rows):
    lines = []
    for (design, shape), cell in rows.groupby(["design", "β"], sort=False):
        mean = cell.groupby("outcome", sort=False).mean(numeric_only=True)
        shares = {"β, %": "pointwise", "by day, %": "waking", "whole β, %": "simultaneous", "contrast, %": "contrast"}
        figures = {name: side_by_side(100 * mean[column], ".1f") for name, column in shares.items()}
        figures |= {name: side_by_side(mean[name], ".3f") for name in ("width", "total's width", "squared error")}
        lines.append({"design": design, "β": shape} | figures)
    errors = 100 * rows.groupby(["design", "β", "outcome"])[["pointwise", "contrast"]].sem().max()
    return f"{markdown(pd.DataFrame(lines))}\nLargest Monte Carlo errors: {errors.round(1).to_dict()}"


PARTS = {
    "whole_day": (DATA_SETS, partial(shapes_run, "24 hours")),
    "daytime": (DATA_SETS, partial(shapes_run, DAYTIME)),
    "large": (FEWER_DATA_SETS, large_run),
    "groups": (FEWER_DATA_SETS, groups_run),
    "curves": (FEWER_DATA_SETS, curves_run),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(table(resumable(f"peaks_{part}", *PARTS[part])), end="\n\n", flush=True)
