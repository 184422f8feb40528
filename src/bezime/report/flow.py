"""How many subjects and days were given, left out for each reason, and analysed."""

from collections import Counter
from typing import NamedTuple

import pandas as pd

from bezime.data.exclusions import Exclusion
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
    if weightless := analysed - study.counted:
        notes.append(f"Of those analysed, {study.counted:,} carry weight, and {weightless:,} have a weight of zero.")
    return count_flow(analysed, cohort.days if has_total else None, exclusions)._replace(notes=tuple(notes))
