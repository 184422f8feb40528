"""Columns of the subjects' table in a plain form that a saved fit can hold: for groups, and for Table 1."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bezime.data.formula import plain_columns
from bezime.data.ids import id_key, id_keys
from bezime.data.language.values import floats, texts
from bezime.errors import InputError, listed


class Variable(NamedTuple):
    name: str
    values: np.ndarray
    """Numbers, or each subject's place among the `labels`."""
    labels: tuple[str, ...] = ()

    @classmethod
    def read(cls, table: pd.DataFrame, name: str, as_categories: bool = False) -> Self:
        """Categories keep the order that the column gives them, and are otherwise sorted."""
        column = plain_columns(table, [name])[name]
        if column.dtype.kind in "iufm" and not as_categories:
            return cls(name, floats(column))
        if column.dtype.kind in "mM":
            column = pd.Series(texts(column), dtype=object)
        if as_categories and pd.api.types.infer_dtype(table[name].astype(object)) == "boolean":
            column = column.astype(bool)
        codes, levels = pd.factorize(column, sort=True)
        labels = [str(level) if isinstance(level, str) else id_key(level) for level in levels]
        return cls(name, codes, tuple(label if label.strip() else repr(label) for label in labels))

    def without(self, unknown: np.ndarray) -> Self:
        """With these subjects' values missing."""
        return self._replace(values=np.where(unknown, -1 if self.labels else np.nan, self.values))

    def only_among(self, counted: np.ndarray) -> Self:
        """Without the categories that none of the `counted` subjects has. Their subjects join the first."""
        present = np.unique(self.values[counted])
        codes = np.where(np.isin(self.values, present), np.searchsorted(present, self.values), 0)
        return self._replace(values=codes, labels=tuple(self.labels[code] for code in present))

    def codes_for(self, table: pd.DataFrame) -> np.ndarray:
        """The places among these labels of other subjects' categories."""
        theirs = self.read(table, self.name, as_categories=True)
        places = pd.Index(self.labels).get_indexer(theirs.labels)
        if (places < 0).any() and (tidy := id_keys(self.labels)).is_unique:
            places = tidy.get_indexer(id_keys(theirs.labels))
        if (places < 0).any():
            raise InputError(
                f"The fit has no β for {self.name} = {listed(np.array(theirs.labels)[places < 0])}, only for "
                f"{listed(self.labels, 12)}. Recode it, or leave those subjects out."
            )
        return places[theirs.values]

    @property
    def column(self) -> np.ndarray | pd.Categorical:
        return pd.Categorical.from_codes(self.values, pd.Index(self.labels)) if self.labels else self.values
