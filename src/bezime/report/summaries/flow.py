"""Who was left out, and why: the counts of subjects and days, and the screens in prose."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from bezime.data.exclusions import Exclusion
from bezime.data.recordings.screened import Screen
from bezime.errors import counted
from bezime.inference.regression import Regression


class Count(NamedTuple):
    label: str
    subjects: int
    days: int | None
    """None where the days have no total."""

    @property
    def words(self) -> str:
        """Such as "164 subjects, with 1,001 days". A reason may take only days, or subjects who had none."""
        subjects, days = counted(self.subjects, "subject"), counted(self.days or 0, "day")
        return f"{subjects}, with {days}" if self.subjects and self.days else subjects if self.subjects else days


class Flow(NamedTuple):
    given: Count
    left_out: list[Count]
    """Labelled by reason, in the order in which they happened."""
    analysed: Count
    notes: tuple[str, ...] = ()
    """On who counts among those analysed."""

    def table(self) -> pd.DataFrame:
        reasons = [it._replace(label=f"left out: {it.label}") for it in self.left_out]
        table = pd.DataFrame([self.given, *reasons, self.analysed], columns=["", "subjects", "days"])
        return table if self.analysed.days is not None else table.drop(columns="days")


def count_flow(analysed: int, days: int | None, exclusions: tuple[Exclusion, ...]) -> Flow:
    """`days` are those of the subjects who were `analysed`."""
    subjects_lost, days_lost = Counter[str](), Counter[str]()
    for exclusion in exclusions:
        subjects_lost[exclusion.reason] += exclusion.day is None
        days_lost[exclusion.reason] += exclusion.days
    if days is None:
        left_out = [Count(reason, number, None) for reason, number in subjects_lost.items() if number]
    else:
        left_out = [Count(reason, number, days_lost[reason]) for reason, number in subjects_lost.items()]
    given = Count("given", analysed + subjects_lost.total(), None if days is None else days + days_lost.total())
    return Flow(given, left_out, Count("analysed", analysed, days))


def flow_of(regression: Regression, exclusions: tuple[Exclusion, ...]) -> Flow:
    analysed, cohort = len(regression.study.ids), regression.correction.cohort
    # Several activities may be of the same days or of others. Ready-made curves do not say how many days were those of
    # the subjects whom the regression left out.
    has_total = len(regression.activity_names) == 1 and analysed == len(cohort.ids)
    study, notes = regression.study, []
    if study.visit is not None:
        notes.append("Each visit of a person counts as one subject.")
    if weightless := analysed - study.n_weighted:
        notes.append(f"Of those analysed, {study.n_weighted:,} carry weight, and {weightless:,} have a weight of zero.")
    return count_flow(analysed, cohort.days if has_total else None, exclusions)._replace(notes=tuple(notes))


Cite = Callable[[str], str]

_NONWEAR_RULE = re.compile(r"Non-wear by the rule '(\w+)' \((.*)\)")
_SENTENCES = {
    r"Non-wear by the flags given": "Times that the wear flags marked as non-wear were treated as missing",
    r"Each epoch with a value over (.*)": r"Values over \1 were treated as missing",
    r"Each day with a value over (.*)": r"Days with any value over \1 were excluded",
    r"Each subject with a value over (.*)": r"Subjects with any value over \1 were excluded as having a faulty monitor",
    r"Only (\w+)": r"Only \1 were used",
    r"Valid days have 0 hours of .*": "Every day with any data counted as valid",
    r"Valid days have (\S+) hours of (.*)": r"A valid day had at least \1 hours of \2, and other days were excluded",
    r"At least (.*)": r"Subjects needed at least \1",
    r"Masked non-wear on the remaining days counts as zero": (
        "On the remaining days non-wear was then counted as zero, so that daily totals are those recorded"
    ),
}


def screen_sentence(screen: Screen, cite: Cite | None = None) -> str:
    """What the screen did, without a full stop. Published rules are cited if there is a way to `cite` them."""
    if match := _NONWEAR_RULE.fullmatch(screen.rule):
        options = dict(option.split() for option in match[2].split(", "))
        mark = f" {cite(match[1])}" if cite and match[1] in ("troiano", "choi") else ""
        return f"Non-wear was defined {_definition(match[1], options, mark)}, and treated as missing"
    matches = ((re.fullmatch(pattern, screen.rule, re.DOTALL), words) for pattern, words in _SENTENCES.items())
    return next((match.expand(words) for match, words in matches if match), screen.rule)


def _definition(rule: str, options: dict[str, str], mark: str) -> str:
    zeros = f"at least {options['minutes']} consecutive minutes of zeros"
    spikes, level = options.get("spike_minutes"), options.get("spike_level")
    if rule == "troiano":
        return f"by Troiano's rule{mark} as {zeros}, allowing up to {spikes} minutes in a row of 1 to {level} counts"
    if rule == "choi":
        return (
            f"by Choi's rule{mark} as {zeros}, allowing a spike of up to {spikes} minutes with {options['flank']} "
            "minutes of zeros on each side"
        )
    if rule == "window":
        return (
            f"as any window of {options['minutes']} minutes with at most {spikes} minutes above zero, all under {level}"
        )
    return f"as {zeros}"
