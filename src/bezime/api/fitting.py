"""Both stages in one call."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from bezime.api.activities import by_name
from bezime.api.curves import Corrected, Curves
from bezime.api.result import Fit
from bezime.correction.curves import Correction
from bezime.correction.settings import Settings
from bezime.data.activity import Activity, selection_of
from bezime.data.bases import is_supported
from bezime.data.clock import ClockTime
from bezime.data.condition import Condition
from bezime.data.formula import Model
from bezime.data.segments import segment_edges
from bezime.data.survey import SurveyColumns
from bezime.devices import Device, using
from bezime.errors import InputError, listed, require_choice, require_whole
from bezime.facade import unwrap
from bezime.inference.analysis import analyse
from bezime.inference.sample import Request
from bezime.inference.selection import SIZES
from bezime.inference.sources import Days, Ready, Source
from bezime.outcomes.quantile import Joint
from bezime.outcomes.table import outcome_for

TOTALS = ("linear", "spline")


def fit(
    formula: str,
    subjects: pd.DataFrame,
    activity: Activity | Curves | Mapping[str, Activity] | Mapping[str, Curves],
    quantiles: float | Iterable[float] | None = None,
    *,
    outcome: str | None = None,
    by: str | None = None,
    total: str = "linear",
    subset: str | None = None,
    visit: str | None = None,
    method: str | None = None,
    n_basis: int | Literal["bic"] | None = None,
    zeros: str | None = None,
    segments: int | Iterable[ClockTime] | None = None,
    basis: str | None = None,
    family: str | None = None,
    shrinkage: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    joint: Joint | None = None,
    penalty: bool | None = None,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    device: Device = None,
    chunk_size: int | None = None,
) -> Fit:
    """Regress an outcome's quantiles, mean, odds or hazard on corrected activity curves and on covariates.

    Args:
        formula: The outcome and covariates, such as "bmi ~ age + sex" or "Surv(months, died) ~ age + strata(sex)".
            The curve is always in the model.
        subjects: A row for each subject, with an `id` column. Those who lack activity or a value that the formula
            needs are left out, with a notice, and listed in `exclusions`.
        activity: The days, or curves that `correct` has made of them. "pooled" curves are estimated again, given
            the covariates, so the answer is the same from either. Several, by name, each get a β, as in
            {"weekdays": ..., "weekends": ...}; they must have the same window and epochs.
        quantiles: Each strictly between 0 and 1; by default 0.25, 0.5 and 0.75. Results have them in ascending order.
        outcome: What is modelled: "quantile", the default; "mean" for least squares; "binary" for logistic regression;
            or "survival" for Cox's, which `Surv` in the formula implies. Only quantiles take `quantiles` and `joint`,
            and have the dimension `quantile` in their results.
        by: The name of a column of categories. Each gets a β and a level of its own.
        total: "spline" lets the relation with the daily total bend, beside β. See `Fit.dose_response`.
        subset: Analyse only the subjects who meet a condition, such as "age >= 40".
        visit: For an activity from `split_visits`: the name of the column of visit numbers or dates, in a table
            that has a row for each visit. A person's visits are then one cluster.
        n_basis: The number of basis functions, or by default "bic", which chooses among 4 to 10. With a
            `penalty` the default is 12.
        joint: True, the default, fits the quantiles outward from the middle so that none cross; "gcrq" does so with
            the constraints of the paper's R package; False fits each alone.
        penalty: Whether to penalise β's roughness, as far as the data call for. By default only under "pooled".
        weights: The name of a column of survey weights. They enter stage two, and under "pooled" stage one too.
        strata: The name of a column of survey strata.
        clusters: The name of a column of clusters, such as schools or sampling units, nested in the strata.
            Bands, tests and folds then go by cluster.

    The other options are those of `correct`, with its defaults; ready curves bring their own. The fit's methods run
    on the same `device`.
    """
    model = Model.parse(formula)
    modelled = outcome_for(model, outcome, quantiles=quantiles, joint=joint)
    require_choice("total", total, TOTALS)
    if not isinstance(by, str | None):
        raise InputError("by must be the name of one column in the subjects' table. Combine several in a new column.")
    condition = None if subset is None else Condition.parse(subset)
    request = Request(model, modelled, subjects, SurveyColumns(weights, strata, clusters), by, condition, visit)
    options = _given(
        method=method, zeros=zeros, basis=basis, family=family, shrinkage=shrinkage, tol=tol, max_iter=max_iter
    )

    def source_of(given: object) -> Source:
        if isinstance(given, Curves):
            ready = unwrap(given, Corrected, "The curves must come from bezime.correct or from a fit.")
            _require_same_options(ready.correction, options, segments, n_basis)
            return Ready(ready.before_recalibration or ready.correction, ready.days)
        days, settings = selection_of(given), Settings(**options)
        sizes = _sizes(n_basis, settings, days.clock.length, _is_penalised(penalty, settings))
        return Days.of(days, settings, 3 if segments is None else segments, sizes, chunk_size)

    sources = {name: source_of(given) for name, given in by_name(activity).items()}
    _require_alike(sources)
    penalised = _is_penalised(penalty, next(iter(sources.values())).plan.settings)
    with using(device):
        analysis = analyse(request, sources, penalised, bent=total == "spline")
    return Fit(analysis, device, tuple(source.days for source in sources.values()))


def _require_alike(sources: dict[str, Source]) -> None:
    (first, reference), *others = sources.items()
    for name, source in others:
        ours, theirs = reference.plan, source.plan
        if theirs.clock != ours.clock:
            raise InputError(
                f"The curves share one axis of time, but {first!r} covers {ours.clock.span()} in epochs of "
                f"{ours.clock.epoch_seconds} s and {name!r} {theirs.clock.span()} in epochs of "
                f"{theirs.clock.epoch_seconds} s. Make them alike with between and sum_epochs."
            )
        if type(source) is not type(reference):
            raise InputError("Give activities for all the curves, or ready curves for all.")
        same_basis = source.sizes == reference.sizes and theirs.settings.basis == ours.settings.basis
        if theirs.settings.method != ours.settings.method or not same_basis:
            raise InputError(f"The curves {first!r} and {name!r} differ in their method or basis. Correct them alike.")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _is_penalised(penalty: object, settings: Settings) -> bool:
    if not isinstance(penalty, bool | np.bool_ | None):
        raise InputError(f"penalty must be True or False, not {penalty!r}. Its strength is chosen from the data.")
    return settings.steps.learns_smoothness if penalty is None else bool(penalty)


def _sizes(n_basis: int | str | None, settings: Settings, times: int, penalty: bool) -> Sequence[int]:
    if penalty and n_basis is None:
        return [settings.usual_size(times, penalty)]
    if penalty and n_basis == "bic":
        raise InputError("A penalised β chooses its own smoothness. Leave n_basis out, or turn the penalty off.")
    if n_basis is None or n_basis == "bic":
        # Over a coarse grid, such as a few hours, only the smaller bases can be told apart.
        return [size for size in SIZES if size < times and is_supported(settings.basis, size, times)] or SIZES[:1]
    if isinstance(n_basis, str):
        raise InputError(f"n_basis must be a whole number or 'bic', not {n_basis!r}.")
    return [require_whole("n_basis", n_basis, 1)]


def _require_same_options(
    ready: Correction, given: dict[str, Any], segments: int | Iterable[ClockTime] | None, n_basis: int | str | None
) -> None:
    changed = [name for name, value in given.items() if value != getattr(ready.plan.settings, name)]
    if n_basis not in (None, ready.n_basis):
        changed.append("n_basis")
    if segments is not None and not np.array_equal(segment_edges(segments, ready.plan.clock), ready.plan.edges):
        changed.append("segments")
    if changed:
        raise InputError(f"These curves were made with another {listed(changed)}. Pass the Activity in their place.")
