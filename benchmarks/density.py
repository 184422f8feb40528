"""Is the difference between quantiles found? `python -m benchmarks.density [simulated] [real] [survey]`

With a the true mean level of a subject's activity, standardised, the outcome is slope·a + (s − g·a)·ε. The figure is
β(0.9) − β(0.1), averaged over time, as a share of its true value.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import bezime
from benchmarks.planted import FORMULA, WINDOWS, redrawn_days
from benchmarks.studies import markdown, resumable

SUBJECTS, RUNS, SURVEY_RUNS = 2000, 20, 100
QUANTILES = (0.1, 0.5, 0.9)
SHORT = {"chains": 1, "warmup": 150, "draws": 600, "progress": False}
# Each has a variance of one.
ERRORS = {
    "normal": stats.norm(),
    "logistic": stats.logistic(scale=np.sqrt(3) / np.pi),
    "gamma": stats.gamma(3, loc=-np.sqrt(3), scale=1 / np.sqrt(3)),
}


class Case(NamedTuple):
    slope: float
    scale: float
    narrowing: float
    errors: str = "normal"
    top_only: bool = False

    def outcome(self, levels, errors):
        return self.slope * levels + self.scale * errors - self.narrowing * levels * self._narrowed(errors)

    @property
    def difference(self):
        """For a standard deviation of the level."""
        return -self.narrowing * np.diff(self._narrowed(ERRORS[self.errors].ppf([0.1, 0.9]))).item()

    def _narrowed(self, errors):
        return np.maximum(errors, 0) if self.top_only else errors


CASES = {
    "like BMI": Case(-1, 5, 0.8),
    "only the spread": Case(0, 1, 0.22),
    "activity explains most": Case(-1, 0.6, 0.1),
    "the same, logistic errors": Case(-1, 0.6, 0.1, "logistic"),
    "the same, gamma errors": Case(-1, 0.6, 0.1, "gamma"),
    "the same, no difference": Case(-1, 0.6, 0),
    "like BMI, no difference": Case(-1, 5, 0),
    "like BMI, above the median only": Case(-1, 5, 0.8, top_only=True),
}
ON_REAL_DAYS = ("like BMI", "activity explains most", "the same, no difference")


def difference(bands, spread):
    """The estimate and its interval, for a standard deviation of the level, which is `spread` steps an epoch."""
    hours = bands.effects().hours
    whole = f"{hours.iloc[0][:5]}-{hours.iloc[-1][-5:]}"
    # What an amount is of depends on what the curves measure, so one is scaled to the mean of β.
    per_amount = bands.effects(whole, 1).estimate.iloc[-1] / bands.estimate.mean("time").values[-1]
    return bands.effects(whole, spread / per_amount, baseline=0.1).iloc[-1][["estimate", "lower", "upper"]].to_dict()


def one_run(days, seed):
    if days == "simulated":
        study = bezime.simulate(SUBJECTS, design="realistic", seed=seed)
        formula, table, activity, curves, zeros = study.formula, study.subjects, study.activity, study.curves, "runs"
    else:
        formula, zeros, (activity, table, curves) = FORMULA, "valid", redrawn_days(WINDOWS[0], seed, SUBJECTS)
    levels, rows = np.asarray(curves).mean(axis=1), []
    for index, (name, case) in enumerate(CASES.items()):
        if days == "real" and name not in ON_REAL_DAYS:
            continue
        errors = ERRORS[case.errors].rvs(SUBJECTS, np.random.default_rng([seed, index, 1]))
        data = formula, table.assign(y=case.outcome(stats.zscore(levels), errors)), activity, QUANTILES
        posterior = bezime.bayes.sample(*data, model="density", zeros=zeros, seed=seed, **SHORT)
        fit = bezime.fit(*data, method="pooled", zeros=zeros)
        labels = {"days": days, "case": name, "truth": case.difference}
        mixing = {"divergences": int(posterior.diagnostics.divergences.iloc[0])}
        noticed = {"noticed": any("model='density'" in notice for notice in fit.notices)}
        rows.append(labels | mixing | {"model": "density"} | difference(posterior.bands(), levels.std()))
        rows.append(labels | noticed | {"model": "pooled"} | difference(fit.sandwich(), levels.std()))
    return rows


def survey_run(seed):
    """40 schools of 20, whose pupils are alike in activity and in how far they stray, with weights that vary."""
    study, random = bezime.simulate(800, n_times=50, seed=seed), np.random.default_rng([seed, 1])
    levels, case = study.curves.mean("time").values, CASES["only the spread"]
    school = stats.rankdata(stats.zscore(levels) + 0.5 * random.normal(size=800), "ordinal") * 40 // 801
    errors = np.sqrt(0.3) * random.normal(size=40)[school] + np.sqrt(0.7) * random.normal(size=800)
    table = study.subjects.assign(
        y=case.outcome(stats.zscore(levels), errors), school=school, weight=random.lognormal(0, 0.5, 800)
    )
    design = {"weights": "weight", "clusters": "school"}
    posterior = bezime.bayes.sample(study.formula, table, study.activity, QUANTILES, model="density", **design, **SHORT)
    labels = {"days": "clustered", "case": "only the spread", "truth": case.difference}
    return [
        labels | {"model": name} | difference(posterior.bands(calibrated=calibrated), levels.std())
        for name, calibrated in (("density", True), ("density, raw bands", False))
    ]


def line(cell):
    # With no true difference to take a share of, the estimate itself is shown.
    truth = cell.truth.iloc[0]
    found = cell.estimate / truth * 100 if truth else cell.estimate
    style = ".0f" if truth else ".3f"
    return pd.Series(
        {
            "found": f"{found.mean():{style}} ± {found.sem():{style}}{'%' if truth else ''}",
            "covered": f"{((cell.lower <= truth) & (truth <= cell.upper)).sum()} of {len(cell)}",
            "width": f"{(cell.upper - cell.lower).mean():.2f}",
            "divergences": int(cell.get("divergences", pd.Series()).sum()),
            "noticed": int(cell.get("noticed", pd.Series()).sum()),
        }
    )


def main(parts):
    rows = pd.concat(
        resumable("density_survey", SURVEY_RUNS, survey_run)
        if part == "survey"
        else resumable(f"density_{part}", RUNS, partial(one_run, part))
        for part in parts
    )
    print(markdown(rows.groupby(["days", "case", "model"], sort=False).apply(line).reset_index()))


if __name__ == "__main__":
    main(sys.argv[1:] or ["simulated", "real", "survey"])
