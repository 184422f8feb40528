"""The activity and the subjects, as the options ask for them."""

from pathlib import Path

import pandas as pd

import bezime
from bezime.cli import options
from bezime.data.clock import parse_window
from bezime.errors import InputError


def read_activity(path: Path, window: str | None, chosen: dict[str, object]) -> bezime.Activity:
    activity = bezime.read(path, **options.given(chosen, options.READING))
    return activity if window is None else activity.between(*parse_window(window))


def read_table(path: Path, id_column: str | None, sheet: str | None, chosen: dict[str, object]) -> pd.DataFrame:
    shared = options.given(chosen, ("decimal", "encoding", "max_gigabytes"))
    try:
        return bezime.read_subjects(path, id_column=id_column, sheet=sheet, **shared)
    except InputError as error:
        message = str(error).replace("--id-column", "--subjects-id-column").replace("--sheet", "--subjects-sheet")
        raise InputError(message) from None
