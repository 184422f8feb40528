"""Which subjects had an event that competes with the outcome's, as a death from another cause does."""

import re
from typing import NamedTuple

import numpy as np

from bezime.data.formula import ModelFormula
from bezime.data.ids import id_keys
from bezime.data.subjects.condition import Condition
from bezime.data.subjects.matching import is_blank
from bezime.errors import InputError, listed
from bezime.inference.study import StudyData

_CENSORED = re.compile(
    r"^(0|no|none|no event|false)$|alive|censor|\blost\b|withdr|drop.?(ped.)?out|emigrat|end of", re.IGNORECASE
)


class Competing(NamedTuple):
    events: np.ndarray
    words: str
    """Such as "cause = 2 or 3"."""


def tidy_competing(given: object, model: ModelFormula) -> str | bool | None:
    if given is not None and not model.is_survival:
        raise InputError("competing marks events that compete in time, which only an outcome with Surv(...) has.")
    return given if given is None or given is False else Condition.parse(given).text  # type: ignore[arg-type]


def competing_events(study: StudyData) -> Competing | None:
    """Those that the option `competing` names, or else the other causes of an event written as `cause == 1`."""
    survival, table, had_event = study.model.survival, study.table, study.outcome.events(study.response)
    if survival is None or had_event is None or study.competing is False:
        return None
    if isinstance(study.competing, str):
        assert table is not None
        return _stated(Condition.parse(study.competing), study, ~had_event)
    if len(survival.event.columns) > 1 or not re.search("==|%in%", survival.event.text):
        return None
    if table is None:
        raise InputError("This fit was saved by an earlier release, without the causes of its events. Fit it again.")
    values = id_keys(table[name := survival.event.columns[0]])
    if len(others := sorted(values[~had_event].unique())) < 2:
        return None
    if len(causes := [it for it in others if not _CENSORED.search(it)]) == len(others):
        raise InputError(
            f"Those without the event have {name} of {listed(map(repr, others), 8)}, and a risk depends on which of "
            f'these are competing events. Say so in the fit, as in competing="{name} == {others[-1]!r}", or give '
            "competing=False if all mean censoring."
        )
    words = f"{name} = {listed(causes, 8).replace(' and ', ' or ')}"
    return Competing(np.asarray(values.isin(causes)), words) if causes else None


def competing_notices(study: StudyData) -> tuple[str, ...]:
    """What a risk takes for granted of those without the event, unless the user has said."""
    if (survival := study.model.survival) is None or study.competing is not None:
        return ()
    if (found := competing_events(study)) is not None:
        return (
            f"Events with {found.words} are taken to compete, so each risk is a cumulative incidence. If they mean "
            "censoring, fit with competing=False.",
        )
    if not re.search("==|%in%|&", survival.event.text):
        return ()
    if study.table is not None and len(names := survival.event.columns) == 1:
        others = id_keys(study.table.loc[study.response[:, 2] == 0, names[0]]).unique()
        if all(map(_CENSORED.search, others)):
            return ()
    return (
        f"Everyone without {survival.event.text} counts as censored. If some had another event that rules it out, the "
        "risks are too high: mark those with competing=.",
    )


def _stated(condition: Condition, study: StudyData, without_event: np.ndarray) -> Competing:
    assert study.table is not None
    table, events = study.table[without_event], np.zeros(len(without_event), bool)
    for name in condition.columns:
        if (blank := is_blank(table[name])).any():
            raise InputError(
                f"{name!r} is missing for subject {listed(table['id'][blank])}, so it is not known whether they had a "
                "competing event. Fill it in, with a code of its own for those who had no event."
            )
    events[without_event] = condition.holds(table)
    if not events[study.survey.weights > 0].any():
        raise InputError(f"Nobody without the event meets competing={condition.text!r}. Check it, or leave it out.")
    return Competing(events, condition.text)
