"""The usual daily total as a result: each subject's, its distribution, and how reliably days measure it."""

import math
from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bezime.correction.checks import moving
from bezime.correction.curves import Correction
from bezime.correction.measurement_model import Linearised, MeasurementModel
from bezime.data.subjects.survey import Survey, SurveyColumns
from bezime.errors import InputError, one_or_several, require_share, require_whole

_USUAL_DAYS = (*range(1, 15), 21, 28)
_MOST_DAYS = 3660


def has_totals(correction: Correction) -> bool:
    """Whether all three tables can be made."""
    return correction.meaning != "moving" and correction.habit is not None


def totals_table(correction: Correction, level: float = 0.95) -> pd.DataFrame:
    _require_totals(correction)
    cohort, unknown = correction.cohort, np.full(len(correction.cohort.ids), np.nan)
    if (model := correction.measurement_model) is not None and correction.habit is not None:
        estimate, lower, upper = model.total_intervals(level).T
    else:
        estimate, lower, upper = correction.levels * correction.plan.clock.length, unknown, unknown
    columns = {
        "days": unknown if cohort.days_observed is None else cohort.days_observed.astype(int),
        "recorded": unknown if cohort.recorded is None else cohort.recorded.totals,
    }
    index = pd.Index(cohort.ids, name="id")
    return pd.DataFrame(columns | {"estimate": estimate, "lower": lower, "upper": upper}, index)


def distribution_table(
    correction: Correction, survey: Survey | None, totals: float | Iterable[float] | None, level: float = 0.95
) -> pd.DataFrame:
    model, survey = _model(correction, "the distribution of usual totals"), survey or _simple_survey(correction)
    given = _round_totals(correction, survey) if totals is None else one_or_several(totals)
    if not given or not all(isinstance(it, Real) and not isinstance(it, bool) and math.isfinite(it) for it in given):
        raise InputError(f"Give one or more daily totals, as in distribution([5000, 7500, 10000]); got {totals!r}.")
    assert correction.cohort.recorded is not None
    cuts = np.array(given, float)
    recorded = survey.shares @ (correction.cohort.recorded.totals[:, None] < cuts)
    columns = {"recorded": recorded} | _shares(model.shares_below(cuts), survey, level, (survey.weights > 0).sum())
    return pd.DataFrame(columns, pd.Index(given, name="below"))


def reliability_table(
    correction: Correction, survey: Survey | None, days: int | Iterable[int] | None, level: float = 0.95
) -> pd.DataFrame:
    model, survey = _model(correction, "the reliability by days"), survey or _simple_survey(correction)
    numbers = [require_whole("days", it, 1) for it in (_USUAL_DAYS if days is None else one_or_several(days))]
    if not 0 < max(numbers, default=0) <= _MOST_DAYS:
        raise InputError(f"Give numbers of days from 1 to {_MOST_DAYS:,}, as in reliability_by_days([3, 7, 14]).")
    reliability = model.reliability_by_days(np.array(numbers))
    return pd.DataFrame(_shares(reliability, survey, level), pd.Index(numbers, name="days"))


def _shares(shares: Linearised, survey: Survey, level: float, most: float = np.inf) -> dict[str, np.ndarray]:
    """With Wilson's intervals, for as many trials as would give the same error, but no more than the `most`."""
    critical = -stdtrit(survey.degrees_of_freedom, (1 - require_share("level", level, 0.95)) / 2)
    estimate, error = shares.estimate.clip(0, 1), np.linalg.norm(shares.root(survey), axis=0)
    # At 0 or 1 any error at all would count as no trials.
    spread = critical**2 * np.maximum(error**2 / np.maximum(estimate * (1 - estimate), error + 1e-300), 1 / most)
    centre, reach = estimate + spread / 2, np.sqrt(spread * estimate * (1 - estimate) + spread**2 / 4)
    lower, upper = (centre - reach) / (1 + spread), (centre + reach) / (1 + spread)
    return {"estimate": estimate, "lower": lower.clip(0, estimate), "upper": upper.clip(estimate, 1)}


def _round_totals(correction: Correction, survey: Survey) -> list[float]:
    """About ten, evenly spaced through the cohort's."""
    totals = correction.levels * correction.plan.clock.length
    low, high = np.quantile(totals, [0.02, 0.98], weights=survey.weights, method="inverted_cdf")
    unit = 10.0 ** math.floor(math.log10(rough := (high - low) / 16 or 1.0))
    step = next(it * unit for it in (1, 2, 5, 10) if it * unit >= rough)
    return (step * np.arange(math.floor(low / step), math.ceil(high / step)) + step).round(12).tolist()


def _simple_survey(correction: Correction) -> Survey:
    """For curves that no fit has given a design. A person's visits are one cluster."""
    subjects = len(correction.cohort.ids)
    clusters = np.unique_inverse(correction.cohort.summaries.get("people", np.arange(subjects))).inverse_indices
    return Survey(SurveyColumns(), np.ones(subjects), clusters, np.zeros(clusters.max() + 1, int))


def _model(correction: Correction, wanted: str) -> MeasurementModel:
    _require_totals(correction)
    if (model := correction.measurement_model) is None:
        raise InputError(f"Only method='pooled' can give {wanted}. Correct the activity with that.")
    if correction.habit is None:
        raise InputError(f"This fit was saved by an earlier release, which cannot give {wanted}. Fit it again.")
    return model


def _require_totals(correction: Correction) -> None:
    if correction.meaning == "moving":
        raise InputError(
            f"These curves are the pace {moving(correction.plan.clock)}, so their sum is no daily total. Use "
            "bezime.analyse, or screen out non-wear, count it as zero and correct with zeros='valid'."
        )
