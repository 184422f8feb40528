"""How much the correction changed the estimate: the fit beside one to each subject's plain mean over days."""

import numpy as np

from bezime.inference.contrasts import Effects
from bezime.inference.intervals import SamplingDistribution
from bezime.report.summaries.coefficients import brackets, by_target
from bezime.report.summaries.finding import overall_change, overall_effect
from bezime.report.tables.amounts import dose_effects
from bezime.report.wording.labels import Labels
from bezime.report.wording.phrases import a_day, effect_name, is_ratio, middle_target, target_of_outcome
from bezime.report.wording.sections import Section

TITLE = "How much the correction changed"
NOT_CORRECTED = "Nothing: this fit's method does not correct for the noise in a few days' activity."
NO_DAYS = (
    "A saved fit does not hold the raw days, which this comparison needs. To see it, write the report with the "
    "activity that the fit was given."
)
OTHER_DAYS = (
    "The activity that the report was given is not screened as the fit's was, so a comparison would show the effect of "
    "the screens too. To see it, screen the activity alike."
)
TOO_LARGE = (
    "For a cohort this large the report does not fit the model a second time. To compare, ask the command line for "
    "the uncorrected results."
)
_INTRODUCTION = (
    "A few days are a noisy measure of usual activity, and such noise usually weakens an association. Here the same "
    "model, with the same smoothing, is also fitted to each subject's plain mean over their days, without correction."
)


def correction_section(
    corrected: SamplingDistribution,
    plain: SamplingDistribution,
    plain_converged: bool,
    labels: Labels,
    doses: tuple[list[float], float] | None = None,
) -> Section:
    """For the curve that both have in focus. It compares the overall effect, or `doses` against their reference."""
    regression, names = corrected.regression, ["corrected", "uncorrected"]
    alike = regression.correction.meaning == plain.regression.correction.meaning
    if doses is None:
        pair = [overall_effect(corrected), overall_effect(plain, like=None if alike else regression)]
        key, rows, change = "curves", names, f"with {overall_change(regression, labels)}"
    else:
        totals, start = doses
        pair = [dose_effects(it, [total], start) for total in totals for it in (corrected, plain)]
        key = a_day(regression.correction, labels, brief=True)
        rows = [f"{total:,.10g}, {name}" for total in totals for name in names]
        change = f"against {start:,.10g} {a_day(regression.correction, labels)}"
    effects = Effects(*map(np.hstack, zip(*pair, strict=True)))
    lines = [_INTRODUCTION] if regression.focus == 0 else []
    if not plain_converged:
        lines.append("The fit without correction did not converge, so its figures cannot be trusted.")
    elif alike:
        lines += _change_in_words(corrected, effects, labels) if doses is None else []
    else:
        lines.append(
            "The two do not measure the same thing: the corrected curve leaves out the zeros that the method takes "
            "for non-wear, and the plain mean counts them."
        )
    lines.append(f"{effect_name(regression, labels)} {change}.{brackets(corrected)}")
    return Section(TITLE, tuple(lines), by_target(key, rows, effects, corrected))


def _change_in_words(distribution: SamplingDistribution, effects: Effects, labels: Labels) -> list[str]:
    """At the middle target. A share says nothing unless both estimates are clearly on one side of no effect."""
    regression, index = distribution.regression, middle_target(distribution.regression)
    with np.errstate(divide="ignore"):
        estimates, lower, upper = (np.log(part[index]) if is_ratio(regression) else part[index] for part in effects)
    if not ((lower > 0).all() or (upper < 0).all()):
        return []
    change, scale = estimates[0] / estimates[1] - 1, ", on the log scale" if is_ratio(regression) else ""
    size = f"{abs(change):.0%} {'stronger' if change > 0 else 'weaker'}" if abs(change) >= 0.005 else "no stronger"
    if change >= 1:
        size = f"{change + 1:.1f} times as strong"
    target = target_of_outcome(regression, index, labels)
    return [f"With the correction, the association with the {target} is {size}{scale}."]
