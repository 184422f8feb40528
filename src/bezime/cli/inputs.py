"""The activity and the subjects, as the options ask for them."""

from pathlib import Path
from typing import Any

import pandas as pd

import bezime
from bezime.cli import options
from bezime.data.clock import parse_window
from bezime.data.nonwear import RULES
from bezime.errors import InputError


def read_activity(path: Path, chosen: dict[str, Any]) -> bezime.Activity:
    window = None if chosen["window"] is None else parse_window(chosen["window"])
    activity = _mask_nonwear(bezime.read(path, **options.given(chosen, options.READING)), chosen)
    if chosen["cap"] is not None:
        activity = activity.cap(chosen["cap"], chosen["cap_drops"])
    if chosen["only"] is not None:
        activity = activity.only(chosen["only"])
    hours, days = chosen["min_hours"], chosen["min_days"]
    if chosen["screen"]:
        activity = activity.screen(**options.given({"hours": hours, "days": days}, ("hours", "days")))
    elif hours is not None or days is not None:
        activity = activity.valid_days(hours or 0, 1 if days is None else days)
    if chosen["sum_epochs"] is not None:
        activity = activity.sum_epochs(chosen["sum_epochs"])
    return activity if window is None else activity.between(*window)


def _mask_nonwear(activity: bezime.Activity, chosen: dict[str, Any]) -> bezime.Activity:
    rule, minutes, flank = chosen["nonwear"], chosen["nonwear_minutes"], chosen["nonwear_flank"]
    if rule is None:
        return activity
    if rule not in RULES and Path(rule).exists():
        rule = bezime.read(rule, **options.given(chosen, ("date_order", "time_zone", "encoding", "max_gigabytes")))
    return activity.mask_nonwear(rule, minutes, flank=flank)


def read_table(path: Path, id_column: str | None, sheet: str | None, chosen: dict[str, object]) -> pd.DataFrame:
    shared = options.given(chosen, ("decimal", "encoding", "max_gigabytes"))
    try:
        return bezime.read_subjects(path, id_column=id_column, sheet=sheet, **shared)
    except InputError as error:
        message = str(error).replace("--id-column", "--subjects-id-column").replace("--sheet", "--subjects-sheet")
        raise InputError(message) from None
