"""β in plain units, worded by what the curves measure."""

import math
from collections.abc import Iterable
from itertools import product
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.checks import moving
from bezime.correction.curves import Correction
from bezime.data.clock import DAY_SECONDS, Clock, parse_window
from bezime.errors import InputError, one_or_several
from bezime.inference.intervals import Spread
from bezime.report.sections import number
from bezime.terms.term import CURVE

# What the amount is of, for each thing that a curve can measure.
_WORDING = {
    "amount": "{amount} more {measure}",
    "worn": "{amount} {measure} a minute more while the device is worn",
    "moving": "{amount} {measure} a minute more {moving}",
}


class Question(NamedTuple):
    """Changes to a curve, one for each window."""

    windows: list[str]
    changes: np.ndarray
    """Windows × times: by how much the curve rises, over the number of times, so that β times it is the effect."""
    phrase: str


def ask(correction: Correction, windows: str | Iterable[str] | None, amount: float | None) -> Question:
    clock, meaning = correction.plan.clock, correction.meaning
    if amount is None:
        amount = _usual_amount(correction)
    elif not isinstance(amount, Real) or not 0 < float(amount) < math.inf:
        hint = " The hours are one text, as in '14:00-16:00'." if isinstance(amount, str) else ""
        raise InputError(f"amount must be a positive number, not {amount!r}.{hint}")
    spans = default_spans(clock) if windows is None else [_span(clock, it) for it in one_or_several(windows)]
    changes = np.zeros((len(spans), clock.length))
    for change, (first, stop) in zip(changes, spans, strict=True):
        rise = amount / (stop - first) if meaning == "amount" else amount * clock.epoch_seconds / 60
        change[np.arange(first, stop) % clock.length] = rise
    phrase = _WORDING[meaning].format(amount=f"{amount:,.10g}", measure=correction.plan.measure, moving=moving(clock))
    return Question([clock.span(*span) for span in spans], changes / clock.length, phrase)


class Effects(NamedTuple):
    """Each is targets × windows, on the outcome's scale."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def answer(question: Question, spread: Spread, baseline: int | None = None) -> Effects:
    """Given the index of a `baseline` target, each target's effect less that one's.

    NaN for hours that rest mostly on scores that were dropped, where zero is no estimate.
    """
    regression, targets = spread.regression, np.eye(len(spread.estimate))
    dropped = np.abs(regression.curve.basis[:, ~regression.design.part(CURVE, spread.estimate).any(axis=0)])
    blind = (dropped >= dropped.max(axis=0) / 2).any(axis=1)
    known = question.changes @ blind < question.changes.sum(axis=1) / 2
    band = spread.beta(question.changes, None if baseline is None else targets - targets[baseline])
    on_scale = regression.outcome.scale.from_linear
    return Effects(*(on_scale(np.where(known, part, np.nan)) for part in (band.estimate, band.lower, band.upper)))


def effect_table(
    spread: Spread, hours: str | Iterable[str] | None = None, amount: float | None = None, baseline: float | None = None
) -> pd.DataFrame:
    """A row for each window and target. Given a `baseline` on the outcome's axis, for each other target less that."""
    outcome, response = spread.regression.outcome, spread.regression.study.model.outcome_name
    base = None if baseline is None else outcome.index(baseline)
    shown = [index for index in range(len(outcome.targets)) if index != base]
    if not shown:
        raise InputError(f"Only {outcome.targets[0].name} was fitted, so there is nothing to compare with it.")
    less = "" if base is None else f" less {outcome.targets[base].name}"
    question = ask(spread.regression.correction, hours, amount)
    effects, rows = answer(question, spread, base), []
    for (column, window), index in product(enumerate(question.windows), shown):
        estimate, lower, upper = (float(part[index, column]) for part in effects)
        interval = (
            f" ({100 * spread.level:g}% interval {number(lower)} to {number(upper)})" if np.isfinite(lower) else ""
        )
        sentence = (
            f"{question.phrase} between {window.replace('-', ' and ')} go with a {outcome.scale.noun} of "
            f"{number(estimate)}{interval} in {outcome.targets[index].name} of {response}{less}."
        )
        if np.isnan(estimate):
            sentence = f"No effect can be estimated for {window}: subjects do not differ reliably there."
        rows.append((window, estimate, lower, upper, question.phrase, sentence))
    table = pd.DataFrame(rows, columns=["hours", "estimate", "lower", "upper", "change", "sentence"])
    if outcome.axis is not None:
        table.insert(1, outcome.axis.name, np.tile(outcome.axis.values[shown], len(question.windows)))
    if baseline is not None:
        table.insert(2, "baseline", float(baseline))
    return table


def default_spans(clock: Clock) -> list[tuple[int, int]]:
    """At most six parts of the window, of a round length."""
    minutes = next(it for it in (5, 10, 15, 20, 30, 60, 120, 180, 240) if 6 * 60 * it >= clock.end - clock.start)
    step = -(-minutes * 60 // clock.epoch_seconds)
    return [(first, min(first + step, clock.length)) for first in range(0, clock.length, step)]


def _span(clock: Clock, window: str) -> tuple[int, int]:
    first, stop = map(clock.offset, parse_window(window))
    stop = stop or DAY_SECONDS // clock.epoch_seconds
    if clock.is_whole_day and stop < first:
        return first, stop + clock.length
    if not first < stop <= clock.length:
        raise InputError(f"The hours {window} do not lie inside the fit's window. Choose them within {clock.span()}.")
    return first, stop


def _usual_amount(correction: Correction) -> float:
    """10 steps a minute or 1,000 steps; for another measure, round numbers of like size against its usual level."""
    pace = 10.0
    if correction.plan.measure != "steps":
        level = np.abs(correction.mean_curve).mean() * 60 / correction.plan.clock.epoch_seconds
        pace = 10.0 ** math.floor(math.log10(level))
    return 100 * pace if correction.meaning == "amount" else pace
