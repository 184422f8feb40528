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

_CENSORED = {"0", "alive", "assumed alive", "censor", "censored", "no", "none", "no event"}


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
    if len(causes := [it for it in others if it.strip().lower() not in _CENSORED]) == len(others):
        raise InputError(
            f"Those without the event have {name} of {listed(map(repr, others), 8)}, and a risk depends on which of "
            f'these are competing events. Say so in the fit, as in competing="{name} == {others[-1]!r}", or give '
            "competing=False if all mean censoring."
        )
    words = f"{name} = {listed(causes, 8).replace(' and ', ' or ')}"
    return Competing(np.asarray(values.isin(causes)), words) if causes else None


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
