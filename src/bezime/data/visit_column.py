"""The column of a subjects' table that says which visit a row is of."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.ids import id_keys
from bezime.errors import InputError, listed

_ISO_DATE = r"^(\d{4}-\d\d-\d\d)(?:[T ]\d.*)?$"


class VisitColumn(NamedTuple):
    name: str
    values: np.ndarray
    """Visit numbers, or days since 1970 if `dated`."""
    dated: bool

    @property
    def labels(self) -> np.ndarray:
        return (self.values.astype("datetime64[D]") if self.dated else self.values).astype(str)


def visit_keys(cells: pd.Series) -> pd.Index:
    """One spelling for 2, 2.0 and '2', and one for a day, whether it is text or a time stamp. Empty where missing."""
    keys = id_keys(cells.astype(object)).str.replace(_ISO_DATE, r"\1", regex=True)
    return keys.where(cells.notna().to_numpy(), "")


def read_visit_column(table: pd.DataFrame, name: str) -> VisitColumn:
    keys = visit_keys(table[name])
    if (missing := keys == "").any():
        raise InputError(
            f"The visit {name!r} is missing for subject {listed(table['id'][missing].unique())}. "
            "Fill it in, or remove those rows."
        )
    is_number = np.asarray(keys.str.fullmatch(r"[0-9]{1,18}"), bool)
    if is_number.all():
        return VisitColumn(name, keys.to_numpy().astype(np.int64), dated=False)
    dates = pd.to_datetime(keys.where(keys.str.match(_ISO_DATE)), format="%Y-%m-%d", errors="coerce")
    if dates.notna().all():
        return VisitColumn(name, dates.to_numpy().astype("datetime64[D]").astype(np.int64), dated=True)
    strays = keys[~is_number & dates.isna()].unique()
    found = listed(map(repr, strays), 3) if len(strays) else "both numbers and dates"
    raise InputError(
        f"The visit {name!r} has {found}, which cannot be matched to recordings. Give each visit's date, as in "
        "2024-03-13, or else its number, with 1 for a person's first recording."
    )
