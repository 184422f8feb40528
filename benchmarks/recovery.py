"""Are effects planted in real days found, for odds, hazards, groups, several curves and a bent total?

`python -m benchmarks.recovery [events] [groups] [curves] [bend]`
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bezime
from benchmarks.planted import NOISE, SHAPES, SUBJECTS, WINDOWS, events, plant, redrawn_days, two_kinds_of_day
from benchmarks.studies import markdown, resumable

WINDOW, RUNS = WINDOWS[0], 200
RIGHT = " ~ decades + male + limited"
METHODS = {"pooled": {"method": "pooled", "zeros": "valid"}, "average": {"method": "average", "penalty": True}}
# With these a standard deviation of activity has a log ratio of about 0.4, as it has for mortality, and of 0.8.
STRENGTHS = {"usual": 0.25, "strong": 0.5}


def shape(name, times):
    return SHAPES[name](np.linspace(0, 1, times))


def effect(curves, beta):
    return (curves * beta).mean(axis=1)


def rows(fit, betas, **labels):
    """For each curve: the effect of 1,000 steps spread evenly, on the linear scale, and how β's band did."""
    bands, hours = fit.sandwich(), f"{fit.beta.time.values[0]}-{_end(fit)}"
    found = fit.effects(hours)[["estimate", "lower", "upper"]].to_numpy()
    found = found if fit.outcome == "mean" else np.log(found)
    lower, upper = (np.atleast_2d(it) for it in (bands.lower, bands.upper))
    return [
        labels
        | {
            "of": name,
            "found": found[index, 0] / (truth := 1000 * beta.mean() / len(beta)),
            "total": bool(found[index, 1] <= truth <= found[index, 2]),
            "β": float(((lower[index] <= beta) & (beta <= upper[index])).mean()),
        }
        for index, (name, beta) in enumerate(betas.items())
    ]


def _end(fit):
    return (pd.Timestamp(f"2000-01-01 {fit.beta.time.values[-1]}") + pd.Timedelta(minutes=1)).strftime("%H:%M")


def designs(seed):
    """The outcome is made from two hidden days, or from the mean of the days from which the fit's three are drawn."""
    hidden = plant(WINDOW, seed)
    yield "hidden days", hidden.activity, hidden.subjects, hidden.hidden
    yield "redrawn days", *redrawn_days(WINDOW, seed, SUBJECTS, days=3)


def events_run(seed):
    results = []
    for design, activity, table, curves in designs(seed):
        for method, options in METHODS.items():
            ready = activity
            for strength, factor in STRENGTHS.items():
                random = np.random.default_rng([seed, 1])
                beta = factor * shape("falling", curves.shape[1])
                people = table.assign(**events(effect(curves, beta) + 0.3 * table.decades.to_numpy(), random))
                for name, left, outcome in (("odds", "case", "binary"), ("hazard", "Surv(months, died)", None)):
                    fit = bezime.fit(left + RIGHT, people, ready, outcome=outcome, **options)
                    results += rows(fit, {name: beta}, case=f"{strength} effect, {design}", method=method)
                    ready = fit.curves
    return results


def groups_run(seed):
    planted, results = plant(WINDOW, seed), []
    times = planted.hidden.shape[1]
    for by, other in (("male", "midday"), ("limited", "level")):
        betas = {f"{by} = 0": shape("falling", times), f"{by} = 1": 2 * shape(other, times)}
        effects = np.choose(planted.subjects[by].astype(int), [effect(planted.hidden, it) for it in betas.values()])
        table = planted.subjects.assign(y=effects + planted.noise)
        for method, options in METHODS.items():
            fit = bezime.fit("y" + RIGHT, table, planted.activity, outcome="mean", by=by, **options)
            results += rows(fit, betas, case="groups, hidden days", method=method)
    return results


def halves(counts):
    """The two halves of the window, on one clock: two curves whose errors are those of the same days."""
    return dict(zip(("first half", "second half"), np.split(np.asarray(counts), 2, axis=-1), strict=True))


def curves_run(seed):
    planted, results = plant(WINDOW, seed), []
    same_days = {name: bezime.Activity(it, start="10:00") for name, it in halves(planted.activity.counts).items()}
    cases = {
        "two curves, redrawn days": two_kinds_of_day(WINDOW, seed, SUBJECTS),
        "two curves of the same days, hidden days": (same_days, planted.subjects, halves(planted.hidden)),
    }
    for case, (activities, table, curves) in cases.items():
        (first, second), times = curves, next(iter(curves.values())).shape[1]
        betas = {first: shape("falling", times), second: 0.5 * shape("midday", times)}
        table = table.assign(y=sum(effect(curves[name], beta) for name, beta in betas.items()) + planted.noise)
        for method, options in METHODS.items():
            fit = bezime.fit("y" + RIGHT, table, activities, outcome="mean", **options)
            results += rows(fit, betas, case=case, method=method)
    return results


def bent(totals):
    """Steep at first and then level, as mortality is."""
    return 12 * np.exp(-np.asarray(totals, float) / 4000)


def bend_run(seed):
    activity, table, curves = redrawn_days(WINDOW, seed, SUBJECTS, days=3)
    table = table.assign(y=bent(curves.sum(axis=1)) + np.random.default_rng([seed, 1]).normal(0, NOISE, SUBJECTS))
    results, doses = [], [6000, 9000]
    # The true curves show how far the spline itself is from the planted function.
    truth = bezime.Activity(curves[:, None], start=WINDOW[:5]), METHODS["average"]
    for method, (days, options) in ({name: (activity, it) for name, it in METHODS.items()} | {"truth": truth}).items():
        fit = bezime.fit("y" + RIGHT, table, days, outcome="mean", total="spline", **options)
        found = fit.dose_response(doses, reference=3000)
        for row, right in zip(found.itertuples(), bent(doses) - bent(3000), strict=True):
            figures = {"found": row.estimate / right, "total": bool(row.lower <= right <= row.upper), "β": np.nan}
            labels = {"case": "bent total, redrawn days", "method": method, "of": f"{row.dose:,.0f} against 3,000"}
            results.append(labels | figures)
    return results


STUDIES = {"events": events_run, "groups": groups_run, "curves": curves_run, "bend": bend_run}


def table(results):
    lines = []
    for (case, of), both in results.groupby(["case", "of"], sort=False):
        line = {"case": case, "of": of, "data sets": len(both) // both.method.nunique()}
        for method, cell in both.groupby("method", sort=False):
            line[f"{method} finds, %"] = f"{100 * cell.found.mean():.0f} ± {100 * cell.found.sem():.1f}"
            line[f"{method} covers total / β, %"] = f"{100 * cell.total.mean():.1f} / {100 * cell['β'].mean():.1f}"
        lines.append(line)
    return markdown(pd.DataFrame(lines).fillna("")).replace(" / nan", "")


def main(names=STUDIES, runs=RUNS):
    warnings.simplefilter("ignore", bezime.BezimeWarning)
    print(table(pd.concat(resumable(f"recovery_{name}", runs, STUDIES[name]) for name in names)))


if __name__ == "__main__":
    main(sys.argv[1:] or STUDIES)
