"""The answer, as a report opens with it: the overall effect of more activity, and what the usual tests say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.errors import listed
from bezime.inference.contrasts import Baseline, Changes, Effects, effects_of, spread_as_usual
from bezime.inference.intervals import Spread
from bezime.inference.regression import Regression
from bezime.inference.significance import SignFlipTest
from bezime.report.amounts import Change, asked_change
from bezime.report.coefficients import by_target
from bezime.report.effects import ask
from bezime.report.labels import Labels, capitalised
from bezime.report.numbers import Format, interval_format, p_phrase
from bezime.report.phrases import (
    effect_name,
    hours_of,
    interval_name,
    is_ratio,
    middle_target,
    more_activity,
    outcome_unit,
    target_names,
    target_of_outcome,
)

_MOST_SENTENCES = 3


class Verdicts(NamedTuple):
    """What to say of a hypothesis when it is rejected, and when it is not."""

    rejected: str
    kept: str


_VERDICTS = {
    "zero": Verdicts(
        "Activity at some time of day goes with the outcome",
        "There is no clear evidence that activity at any time goes with the outcome",
    ),
    "flat": Verdicts(
        "Timing matters beyond the {total}",
        "There is no clear evidence that timing matters beyond the {total}",
    ),
    "curves": Verdicts(
        "The effect differs between {curves}", "There is no clear evidence that the effect differs between {curves}"
    ),
    "linear": Verdicts(
        "The relation with the {total} is not a straight line",
        "There is no clear evidence that the relation with the {total} bends",
    ),
    "quantiles": Verdicts(
        "The effect differs between the quantiles",
        "There is no clear evidence that the effect differs between the quantiles",
    ),
}


def overall_effect(spread: Spread, like: Regression | None = None) -> Effects:
    """Targets × 1, for the curve in focus: of the usual amount more a day, or of the usual rise in pace throughout.

    The change is that which suits the regression `like`, by default the spread's own, so that two can be compared.
    """
    regression = like or spread.regression
    correction = regression.correction
    question = ask(correction, correction.plan.clock.span(), None)
    rises = question.amount * spread_as_usual(regression)[None] if correction.meaning == "amount" else question.changes
    return effects_of(lambda _: Changes(rises), spread, Baseline())


def overall_change(regression: Regression, labels: Labels) -> str:
    """What `overall_effect` is the effect of, such as "1,000 more steps a day"."""
    correction, clock = regression.correction, regression.correction.plan.clock
    more = more_activity(regression.correction, ask(correction, None, None).amount, labels)
    if correction.meaning != "amount":
        return f"{more} {hours_of(clock)}"
    return f"{more} a day" if clock.is_whole_day else f"{more} a day {hours_of(clock)}"


def finding_sentences(spread: Spread, labels: Labels, change: Change = None) -> list[str]:
    """One for each curve, at the quantile nearest the median. Of many curves, only the two extremes.

    They give the effect of a `change` that the user asked about, or by default the overall effect.
    """
    index, views = middle_target(spread.regression), spread.each_curve()
    effects = _stacked(views, [change])
    printed, figures = interval_format(*effects), np.array(effects)[:, index].T
    sentences = [
        _sentence(view, index, _in_words(view.regression, change, labels), own, printed, labels)
        for view, own in zip(views, figures, strict=True)
    ]
    if len(views) <= _MOST_SENTENCES:
        return sentences
    order = np.argsort(effects.estimate[index])[: max(np.isfinite(effects.estimate[index]).sum(), 1)]
    extremes = dict.fromkeys(sentences[it] for it in (order[0], order[-1]))
    return [f"Of {len(views)} curves, these have the lowest and the highest estimate.", *extremes]


def effects_table(spread: Spread, labels: Labels, changes: Sequence[Change]) -> pd.DataFrame | None:
    """A row for each change and curve, and a column for each quantile. None if the `finding_sentences` say it all."""
    views = spread.each_curve()
    if len(spread.regression.outcome.targets) == len(changes) == 1 and len(views) <= _MOST_SENTENCES:
        return None
    rows = [
        ": ".join(filter(None, (labels.curve(view.regression), _in_words(view.regression, change, labels).rstrip(","))))
        for change in changes
        for view in views
    ]
    return by_target(effect_name(spread.regression, labels), rows, _stacked(views, changes), spread)


def verdict_sentences(spread: Spread, tests: Sequence[SignFlipTest], labels: Labels) -> list[str]:
    """What the tests of all the curves together say, at each of the fit's targets, at the level of its bands."""
    regression, axis, sentences = spread.regression, spread.regression.outcome.axis, []
    places = dict(zip([None] if axis is None else axis.values.tolist(), target_names(regression), strict=True))
    amounts = regression.correction.meaning == "amount"
    words = {"total": "daily total" if amounts else "mean pace", "curves": _curves_in_words(regression, labels)}
    tests = [it for it in tests if not it.claim.curve and (it.claim.at in places or it.claim.hypothesis == "quantiles")]
    for hypothesis, verdicts in _VERDICTS.items():
        own = [test for test in tests if test.claim.hypothesis == hypothesis]
        rejected = [test for test in own if test.p_value < 1 - spread.level]
        kept = [test for test in own if test not in rejected]
        if rejected:
            unclear = f", but not clearly{_where(kept, places, every=False)}" if kept else ""
            sentences.append(f"{verdicts.rejected.format(**words)}{_where(rejected, places, not kept)}{unclear}.")
        elif kept:
            sentences.append(f"{verdicts.kept.format(**words)}{_where(kept, places, every=True)}.")
    if len(tests) > 1:
        sentences.append("These p-values are not adjusted for multiple testing.")
    return sentences


def _stacked(views: list[Spread], changes: Sequence[Change]) -> Effects:
    """Targets × every curve's effect of the first change, then of the next."""
    each = [_effect(view, change) for change in changes for view in views]
    return Effects(*map(np.hstack, zip(*each, strict=True)))


def _effect(spread: Spread, change: Change) -> Effects:
    if change is None:
        return overall_effect(spread)
    return effects_of(lambda it: asked_change(it, change).changes, spread, Baseline())


def _in_words(regression: Regression, change: Change, labels: Labels) -> str:
    """What "go with" follows."""
    if change is None:
        return overall_change(regression, labels) + (", on average," if regression.total is not None else "")
    return asked_change(regression, change, labels).phrases[0]


def _sentence(spread: Spread, index: int, change: str, figures: np.ndarray, printed: Format, labels: Labels) -> str:
    regression, scale, (estimate, lower, upper) = spread.regression, spread.regression.outcome.scale, figures
    opening = f"For {labels.curve(regression)}, " if regression.curve.label else ""
    if np.isnan(estimate) or np.isnan(lower):
        cause = "subjects do not differ reliably in it" if np.isnan(estimate) else "it has no finite estimate"
        return capitalised(f"{opening}the effect of {change} cannot be given, because {cause}.")
    target, nothing = target_of_outcome(regression, index, labels), float(scale.from_linear(np.zeros(1))[0])
    article = "" if target_names(regression)[index].endswith("s") else "a "
    if lower <= nothing <= upper:
        direction = f"no clear difference in the {target}"
    else:
        direction = f"{article}{'lower' if estimate < nothing else 'higher'} {target}"
    size = f"{scale.one} of {printed(estimate)} {outcome_unit(regression, labels)}".strip()
    if not is_ratio(regression) and lower <= nothing <= upper:
        size = size.removeprefix(f"{scale.one} of ")
    return (
        f"{opening}{change} go with {direction}: {size} ({interval_name(spread)} {printed(lower)} to {printed(upper)})."
    )


def _curves_in_words(regression: Regression, labels: Labels) -> str:
    names = [labels.curve(it) for it in regression.each_curve()]
    return listed(names) if len(names) <= _MOST_SENTENCES else f"the {len(names)} curves"


def _where(tests: list[SignFlipTest], places: dict[float | None, str], every: bool) -> str:
    """Such as " at the median (p = 0.021)". `every` says that these are the tests at all the `places`."""
    values = [p_phrase(test.p_value, test.replicates) for test in tests]
    if tests[0].claim.at is None:
        return f" ({values[0]})"
    if every and len(tests) > 1 and len(set(values)) == 1:
        return f" ({values[0]} at each quantile)"
    each = [f"the {places[test.claim.at]} ({value})" for test, value in zip(tests, values, strict=True)]
    return f" at {listed(each, len(each))}"
