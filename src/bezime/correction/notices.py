"""What the user should know about a finished stage one."""

import numpy as np

from bezime.correction.checks import moving
from bezime.correction.curves import Correction
from bezime.correction.zeros.runs import wear_of
from bezime.data.bases import reach
from bezime.data.screens import NONWEAR
from bezime.errors import counted, listed

LOW_RELIABILITY = 0.1
# A spell of non-wear loses about one epoch to its ends, which beyond this is over a twentieth of five hours.
_LONG_EPOCH_SECONDS = 900


def curve_notices(correction: Correction) -> tuple[str, ...]:
    result, plan, subjects = correction.result, correction.plan, len(correction.cohort.ids)
    notices = [*meaning_notices(correction), *correction.method.notices(correction.cohort.summaries, result)]
    if not result.converged:
        notices.append(f"{plan.settings.method} did not converge {correction.method.non_convergence(result)}")
    notices += silence_notices(correction)
    signed = plan.settings.family == "gaussian" and correction.mean_curve.min() < 0
    blocks = () if signed or correction.never_negative else correction.value_blocks()
    if dipping := sum(int((block.min(axis=1) < -1e-8).sum()) for block in blocks):
        notices.append(
            f"The curves of {dipping:,} of {counted(subjects, 'subject')} dip below zero, as smooth curves do next to "
            "hours of little activity or around outlying values. They are not clipped. A window of waking hours helps."
        )
    return (*notices, *reliability_notices(correction))


def meaning_notices(correction: Correction) -> tuple[str, ...]:
    plan = correction.plan
    if plan.runs is not None:
        return _run_notices(correction, bool(plan.runs.converged))
    if correction.meaning != "moving" or not correction.method.needs_counts:
        return ()
    remedy = "valid" if plan.has_screen(NONWEAR) else "runs"
    return (
        f"The positive counts are far more variable than a Poisson's (variance {correction.cohort.dispersion:.0f} "
        f"times the mean), so {plan.settings.method} takes nearly every zero for non-wear, sitting included. The "
        f"curves then measure the pace {moving(plan.clock)}, not the amount of activity, and β is not the effect of "
        f"more {plan.measure}. For the mean while worn, use zeros='{remedy}'; for the amount, method='average'.",
    )


def _run_notices(correction: Correction, converged: bool) -> tuple[str, ...]:
    plan, notices = correction.plan, []
    if not converged:
        notices.append("The mixture of the zeros' lengths did not converge. Check the share of non-wear it gives.")
    if plan.clock.epoch_seconds > _LONG_EPOCH_SECONDS:
        notices.append(
            f"In epochs of {plan.clock.epoch_seconds / 60:g} minutes zeros='runs' misses the ends of each spell of "
            "non-wear, and short spells altogether, so the curves come out low. Use shorter epochs if you have them."
        )
    if plan.has_screen(NONWEAR):
        notices.append(
            "Non-wear was masked already, so zeros='runs' counts only what the mask left, and removes long runs that "
            "it called worn. To keep to the mask, use zeros='valid'."
        )
    if (scant := wear_of(correction.cohort.summaries).kept.sum(axis=(1, 2)) < plan.clock.length).any():
        notices.append(
            f"{counted(scant.sum(), 'subject')} wore the device for less than one day's {plan.clock.span()} in all: "
            f"{listed(correction.cohort.ids[scant])}. They were kept, with curves that rest on little of their own."
        )
    return tuple(notices)


def silence_notices(correction: Correction) -> tuple[str, ...]:
    inflation = correction.result.subjects.zero_inflation
    if inflation is None or not (silent := np.isnan(inflation)).any():
        return ()
    return (
        f"{counted(silent.sum(), 'segment')} of {counted(silent.any(axis=1).sum(), 'subject')} had no value above "
        "zero on any day. Those hours count as missing, and say nothing of the zero-inflation.",
    )


def reliability_notices(correction: Correction) -> tuple[str, ...]:
    reliability = correction.result.reliability
    if reliability is None:
        return ()
    first, stop = reach(correction.plan.basis(correction.n_basis), correction.plan.cyclic)

    def name(which: np.ndarray) -> str:
        spans = (f"{k + 1} ({correction.plan.clock.span(first[k], stop[k])})" for k in np.flatnonzero(which))
        return f"{'score' if which.sum() == 1 else 'scores'} {listed(spans, 12)}"

    remedy = "Screen out non-wear and days of little wear, narrow the window, or lower n_basis."
    dropped = ~correction.usable
    weak = np.asarray(reliability < LOW_RELIABILITY) & ~dropped
    notices = []
    if dropped.any():
        notices.append(
            f"The reliability is zero for {name(dropped)}: subjects differ there no more than one subject's days do. "
            f"Such a score cannot inform β, which says nothing about those hours. {remedy}"
        )
    if weak.any():
        notices.append(
            f"The reliability is under {LOW_RELIABILITY} for {name(weak)}, so β is unstable in those hours. {remedy}"
        )
    return tuple(notices)
