"""β in plain units, worded by what the curves measure."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.correction.checks import moving
from bezime.correction.curves import Correction
from bezime.data.clock import DAY_SECONDS, Clock, parse_window
from bezime.errors import InputError, one_or_several
from bezime.regression.intervals import Band, Spread
from bezime.report.sections import number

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
        change[first:stop] = amount / (stop - first) if meaning == "amount" else amount * clock.epoch_seconds / 60
    phrase = _WORDING[meaning].format(amount=f"{amount:,.10g}", measure=correction.plan.measure, moving=moving(clock))
    return Question([clock.span(*span) for span in spans], changes / clock.length, phrase)


def answer(question: Question, spread: Spread) -> Band:
    """Quantiles × windows. NaN for hours that rest mostly on scores that were dropped, where zero is no estimate."""
    dropped = np.abs(spread.basis[:, ~spread.estimate[:, spread.n_covariates :].any(axis=0)])
    blind = (dropped >= dropped.max(axis=0) / 2).any(axis=1)
    known = question.changes @ blind < question.changes.sum(axis=1) / 2
    return Band(*(np.where(known, part, np.nan) for part in spread.beta(over_times=question.changes)))


def effect_table(question: Question, spread: Spread, quantiles: np.ndarray, outcome: str) -> pd.DataFrame:
    band, rows = answer(question, spread), []
    for window, quantile in np.ndindex(len(question.windows), len(quantiles)):
        estimate, lower, upper = (float(part[quantile, window]) for part in band[:3])
        interval = (
            f" ({100 * spread.level:g}% interval {number(lower)} to {number(upper)})" if np.isfinite(lower) else ""
        )
        sentence = (
            f"{question.phrase} between {question.windows[window].replace('-', ' and ')} go with a difference of "
            f"{number(estimate)}{interval} in the {quantiles[quantile]:g} quantile of {outcome}."
        )
        if np.isnan(estimate):
            sentence = (
                f"No effect can be estimated for {question.windows[window]}: subjects do not differ reliably there."
            )
        rows.append((question.windows[window], quantiles[quantile], estimate, lower, upper, question.phrase, sentence))
    return pd.DataFrame(rows, columns=["hours", "quantile", "estimate", "lower", "upper", "change", "sentence"])


def default_spans(clock: Clock) -> list[tuple[int, int]]:
    """At most six parts of the window, of a round length."""
    minutes = next(it for it in (5, 10, 15, 20, 30, 60, 120, 180, 240) if 6 * 60 * it >= clock.end - clock.start)
    step = -(-minutes * 60 // clock.epoch_seconds)
    return [(first, min(first + step, clock.length)) for first in range(0, clock.length, step)]


def _span(clock: Clock, window: str) -> tuple[int, int]:
    first, stop = map(clock.offset, parse_window(window))
    stop = stop or DAY_SECONDS // clock.epoch_seconds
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
