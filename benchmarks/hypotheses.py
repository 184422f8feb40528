"""Do the tests keep their level on real days, and what is their power? `python -m benchmarks.hypotheses [null] [power]`

Each subject's three days are redrawn from their own, so the true curve is known and each null hypothesis is exact.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bezime
from benchmarks.planted import NOISE, WINDOWS, events, redrawn_days, two_kinds_of_day
from benchmarks.recovery import METHODS, RIGHT, STRENGTHS, bent, effect, shape
from benchmarks.studies import markdown, resumable

SUBJECTS, RUNS = 600, {"null": 1000, "power": 200}
LEFT = {"mean": "y", "quantile": "y", "binary": "case", "survival": "Surv(months, died)"}


def one_run(is_null, seed):
    activity, table, curves = redrawn_days(WINDOWS[0], seed, SUBJECTS, days=3)
    random, times, found = np.random.default_rng([seed, 1]), curves.shape[1], {}
    level, falling = (effect(curves, shape(name, times)) for name in ("level", "falling"))
    ready = activity

    def fit(outcome, effects, noise=NOISE, people=table, **options):
        nonlocal ready
        predictor = STRENGTHS["strong"] * effects + 0.3 * people.decades.to_numpy()
        people = people.assign(y=effects + noise * random.normal(size=SUBJECTS), **events(predictor, random))
        result = bezime.fit(
            LEFT[outcome] + RIGHT, people, options.pop("curves", ready), outcome=outcome, **METHODS["pooled"], **options
        )
        ready = ready if isinstance(result.curves, dict) else result.curves
        return result

    def test(name, result, **options):
        found[name] = result.test(999, seed=seed, **options).p_value <= 0.05

    timing = level if is_null else falling
    by_sex = falling * (1 if is_null else 1 + table.male.to_numpy() / 2)
    for outcome in ("mean", "binary", "survival"):
        test(f"flat, {outcome}", result := fit(outcome, timing), hypothesis="flat")
        test(f"curves by sex, {outcome}", fit(outcome, by_sex, by="male"), hypothesis="curves")
    if is_null:
        found["the notice that hazards are not proportional"] = any("proportional" in it for it in result.notices)
    for outcome in ("binary", "survival"):
        test(f"zero, {outcome}", fit(outcome, falling * (0 if is_null else 0.25)))
    test("flat, median", fit("quantile", timing, quantiles=0.5), hypothesis="flat", quantile=0.5)
    test("curves by sex, median", fit("quantile", by_sex, quantiles=0.5, by="male"), hypothesis="curves", quantile=0.5)
    test(
        "linear, mean",
        fit("mean", falling if is_null else bent(curves.sum(axis=1)), total="spline"),
        hypothesis="linear",
    )

    # As for BMI, activity explains little of the outcome. Under the alternative it narrows the spread.
    spread = 5 if is_null else 5 * np.exp(0.16 * (level - level.mean()) / level.std())
    test("quantiles", fit("quantile", level / 2, spread, quantiles=(0.1, 0.5, 0.9)), hypothesis="quantiles")

    activities, people, both = two_kinds_of_day(WINDOWS[0], seed, SUBJECTS)
    weekdays, weekends = (effect(it, shape("falling", times)) for it in both.values())
    several = {"people": people, "curves": activities}
    result = fit("mean", (weekdays + weekends * (1 if is_null else 0.25)) / 2, **several)
    test("curves, weekdays and weekends", result, hypothesis="curves")
    several["curves"] = result.curves
    test(
        "zero, weekends given weekdays",
        fit("mean", weekdays + weekends * (0 if is_null else 0.25), **several),
        curve="weekends",
    )
    return [found]


def main(names=RUNS):
    warnings.simplefilter("ignore", bezime.BezimeWarning)
    columns = {}
    for name in names:
        rows = resumable(f"hypotheses_{name}", RUNS[name], partial(one_run, name == "null"))
        columns[f"{name}: rejected, % of {len(rows):,}"] = (100 * rows.mean()).round(1)
    print(markdown(pd.DataFrame(columns).reset_index(names="test")))


if __name__ == "__main__":
    main(sys.argv[1:] or RUNS)
