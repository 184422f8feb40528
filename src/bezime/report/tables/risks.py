"""Absolute risks at daily totals, and their differences."""

import math
from collections.abc import Iterable
from itertools import product
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bezime.errors import InputError, one_or_several
from bezime.inference.competing import competing_events, competing_notices
from bezime.inference.contrasts import daily_totals
from bezime.inference.regression import Estimate, Regression
from bezime.inference.risks import RiskQuestion, follow_up_cautions, standardised_risks
from bezime.outcomes.survival import time_at_risk
from bezime.report.tables.amounts import chosen_doses, dose_notices, require_amounts, usual_reference
from bezime.report.tables.effects import for_whom
from bezime.report.wording.labels import NO_LABELS, Labels
from bezime.report.wording.numbers import percent_format
from bezime.report.wording.phrases import a_day, outcome_name, time_in_words

Numbers = float | Iterable[float] | None

_POINTS = 25


def times_asked(regression: Regression, at: Numbers) -> list[float | None]:
    """Checked. A yes-or-no outcome has the one time None."""
    study = regression.study
    if study.outcome.events(study.response) is None:
        raise InputError(
            f"This fit is of {study.outcome.wording.together}, and a risk needs a yes-or-no outcome or a time to an "
            "event. Use dose_response, or fit an outcome such as I(bmi >= 30)."
        )
    require_amounts(regression)
    if study.model.survival is None:
        if at is not None:
            raise InputError("A yes-or-no outcome has no follow-up, so its risk takes no time. Leave out at=.")
        return [None]
    times = [] if at is None else one_or_several(at)
    if not times or not all(
        isinstance(it, Real) and not isinstance(it, bool) and 0 < float(it) < math.inf for it in times
    ):
        raise InputError(
            f"A risk is that within some time of entry. Give that as at=, in the units of "
            f"{study.model.survival.exit.text}, in which the longest follow-up is "
            f"{time_at_risk(study.response).max():.4g}."
        )
    for time in times:
        follow_up_cautions(study, time)
    return list(dict.fromkeys(map(float, times)))


def risk_table(estimate: Estimate, level: float, doses: Numbers, at: Numbers, reference: float | None) -> pd.DataFrame:
    """A row for each curve, time and dose."""
    regression, times, asked = estimate.regression, times_asked(estimate.regression, at), []
    for view in regression.each_curve():
        totals, start = chosen_doses(view, None if doses is None else one_or_several(doses), reference)
        totals = sorted([*totals, start]) if doses is None else totals
        asked += [RiskQuestion(view.focus, dose, time) for time, dose in product(times, totals)]
    table = risks_of(estimate, level, asked, reference)
    table["sentence"] = [_sentence(regression, row, level) for _, row in table.iterrows()]
    return table


def risks_of(
    estimate: Estimate, level: float, asked: list[RiskQuestion], reference: float | None = None
) -> pd.DataFrame:
    """A row for each question, without its sentence."""
    regression = estimate.regression
    against = [] if reference is None else [it._replace(dose=float(reference)) for it in asked]
    distinct = {it: place for place, it in enumerate(dict.fromkeys(asked + against))}
    own, others = (np.eye(len(distinct))[[distinct[it] for it in some]] for some in (asked, against))
    found = standardised_risks(estimate, list(distinct), np.vstack([own, own - others]) if against else own)
    risks, differences = np.split(found.estimate, [len(asked)])
    margins, of_differences = np.split(found.margin(level), [len(asked)])
    # On the scale of the log odds, so that an interval stays between 0 and 1.
    reach = margins / np.maximum(risks * (1 - risks), np.finfo(float).tiny)
    curves, doses, times = zip(*asked, strict=True)
    table = pd.DataFrame({"curve": [regression.curves[it].label for it in curves], "dose": doses, "time": times})
    table = table.drop(columns=["curve"] * (not regression.curve_labels) + ["time"] * (times[0] is None))
    table = table.assign(estimate=risks, lower=expit(logit(risks) - reach), upper=expit(logit(risks) + reach))
    table["standard_error"] = found.standard_error[: len(asked)]
    if not against:
        return table
    limits = {"difference_lower": differences - of_differences, "difference_upper": differences + of_differences}
    return table.assign(reference=against[0].dose, difference=differences, **limits)


def risk_notices(regression: Regression, table: pd.DataFrame) -> tuple[str, ...]:
    study = regression.study
    notices = list(dose_notices(regression, table if "reference" in table else table.assign(reference=table["dose"])))
    for time in table["time"].unique() if "time" in table else ():
        notices += follow_up_cautions(study, time)
    return (*notices, *competing_notices(study))


def risk_name(regression: Regression, time: float | None, labels: Labels) -> str:
    """Such as "risk of death within 10 years"."""
    kind = "risk" if competing_events(regression.study) is None else "cumulative incidence"
    within = "" if time is None else f" within {time_in_words(regression, time)}"
    return f"{kind} of {outcome_name(regression, labels)}{within}"


def _sentence(regression: Regression, row: pd.Series, level: float) -> str:
    view = regression.named(row["curve"]) if "curve" in row else regression
    printed, name = percent_format(row["upper"] - row["lower"]), risk_name(view, row.get("time"), NO_LABELS)
    opening = f"For {for_whom(view)}, at" if "curve" in row else "At"
    risk, lower, upper = map(printed, row[["estimate", "lower", "upper"]])
    sentence = (
        f"{opening} {row['dose']:,.10g} {a_day(view.correction, NO_LABELS)}, the {name} is {risk}% "
        f"({100 * level:g}% interval {lower}% to {upper}%)"
    )
    if row.get("reference", row["dose"]) == row["dose"]:
        return f"{sentence}."
    difference, lower, upper = map(printed, row[["difference", "difference_lower", "difference_upper"]])
    return (
        f"{sentence}: a difference of {difference} percentage points ({lower} to {upper}) from that at "
        f"{row['reference']:,.10g}."
    )


def risk_curves(
    estimate: Estimate, level: float, kinds: list[str], doses: Numbers, time: float | None
) -> dict[str, pd.DataFrame]:
    """Each kind of figure's points: "risk" over the middle 95% of the totals, and "risk_by_time" at the `doses`."""
    asked: dict[str, list[RiskQuestion]] = {kind: [] for kind in kinds}
    for view in estimate.regression.each_curve():
        if "risk" in asked:
            low, high = daily_totals(view, [0.025, 0.975], in_group=True)
            totals = np.linspace(low, high, _POINTS).tolist()
            asked["risk"] += [RiskQuestion(view.focus, dose, time) for dose in totals]
        if "risk_by_time" in asked and time is not None:
            totals = chosen_doses(view, None if doses is None else one_or_several(doses), None)[0]
            totals = totals if doses is not None else sorted({totals[0], usual_reference(view), totals[-1]})
            times = np.linspace(0, time, _POINTS)[1:].tolist()
            asked["risk_by_time"] += [RiskQuestion(view.focus, *pair) for pair in product(totals, times)]
    table = risks_of(estimate, level, [it for own in asked.values() for it in own])
    return dict(list(table.groupby(np.repeat(kinds, [len(it) for it in asked.values()]))))
