"""The account of who, and which days, went in and did not come out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.errors import counted, naming


class Exclusion(NamedTuple):
    id: int | str
    day: str | None
    """None when the whole subject was left out."""
    reason: str
    days: int = 0
    """The days with data that went with it, not counting those that have an entry of their own."""


def leave_out(ids: Iterable[int | str], reason: str) -> tuple[Exclusion, ...]:
    return tuple(Exclusion(subject, None, reason) for subject in pd.Index(ids).tolist())


def subjects_left_out(exclusions: Iterable[Exclusion]) -> np.ndarray:
    """The ids of those who were left out whole."""
    return np.array([it.id for it in exclusions if it.day is None], object)


def exclusion_notices(exclusions: Iterable[Exclusion]) -> tuple[str, ...]:
    """One notice for each reason for which subjects were left out."""
    by_reason: dict[str, list[int | str]] = {}
    for subject, day, reason, _ in exclusions:
        if day is None:
            by_reason.setdefault(reason, []).append(subject)
    return tuple(
        f"Left out {counted(len(ids), 'subject')} ({reason}).{naming(ids)}" for reason, ids in by_reason.items()
    )


def exclusion_table(exclusions: Iterable[Exclusion]) -> pd.DataFrame:
    return pd.DataFrame(list(exclusions), columns=list(Exclusion._fields))
