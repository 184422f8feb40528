"""The kinds of field that a schema is made of. Each turns a value into plain data, and checks and restores it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bezime.data.formula import plain_columns


class Kind(ABC):
    @abstractmethod
    def dump(self, value: Any) -> Any:
        """Only dicts, lists, text, numbers, None and NumPy arrays."""

    @abstractmethod
    def restore(self, data: Any) -> Any:
        """Raises TypeError or KeyError if the data are not of this kind."""

    def at(self, path: str) -> "Field":
        """For a field whose value is not in the attribute of its own name, but at a path such as "plan.clock"."""
        return Field(self, path)


class Field(NamedTuple):
    kind: Kind
    path: str


@dataclass(frozen=True)
class Plain(Kind):
    """A value that is saved as it is."""

    types: tuple[type, ...]

    def dump(self, value: Any) -> Any:
        return self.restore(value.item() if isinstance(value, np.generic) else value)

    def restore(self, data: Any) -> Any:
        return _checked(data, *self.types)


TEXT, FLAG, WHOLE, NUMBER = Plain((str,)), Plain((bool,)), Plain((int,)), Plain((int, float))
ARRAY, ID = Plain((np.ndarray,)), Plain((int, str))


@dataclass(frozen=True)
class Maybe(Kind):
    """A value, or None."""

    kind: Kind

    def dump(self, value: Any) -> Any:
        return None if value is None else self.kind.dump(value)

    def restore(self, data: Any) -> Any:
        return None if data is None else self.kind.restore(data)


@dataclass(frozen=True)
class Several(Kind):
    """A tuple of values."""

    kind: Kind

    def dump(self, value: Any) -> list[Any]:
        return [self.kind.dump(item) for item in value]

    def restore(self, data: Any) -> tuple[Any, ...]:
        return tuple(self.kind.restore(item) for item in _checked(data, list))


class Named(Kind):
    """A dict of plain data whose names are not ours to list, such as the state of a formula's transforms."""

    def dump(self, value: Any) -> dict[str, Any]:
        return self.restore(value)

    def restore(self, data: Any) -> dict[str, Any]:
        return _checked(data, dict)


class Table(Kind):
    """A DataFrame, whose columns come back as a formula would read them, with their gaps."""

    def dump(self, value: pd.DataFrame) -> list[dict[str, Any]]:
        return [{"name": name} | self._dump_column(value[name]) for name in value.columns]

    def restore(self, data: Any) -> pd.DataFrame:
        return pd.DataFrame({it["name"]: self._restore_column(it) for it in _checked(data, list)})

    def _dump_column(self, column: pd.Series) -> dict[str, Any]:
        saved = {"type": "numbers", "levels": np.zeros(0, object), "ordered": False}
        if column.dtype.kind in "mM":
            times = plain_columns(column.to_frame("it"), ["it"])["it"].to_numpy()
            return saved | {"type": times.dtype.name, "values": times.view(np.int64)}
        if column.dtype.kind in "iuf":
            return saved | {
                "values": column.to_numpy(np.float64, na_value=np.nan)
                if column.hasnans or column.dtype.kind == "f"
                else column.to_numpy(np.int64)
            }
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, levels = column.cat.codes.to_numpy(np.int32), column.cat.categories
            saved |= {"type": "categories", "ordered": bool(column.cat.ordered)}
        else:
            (codes, levels), saved["type"] = pd.factorize(column), "values"
        plain = [it.item() if isinstance(it, np.generic) else it for it in levels.tolist()]
        plain = [it if isinstance(it, str | int | float) else str(it) for it in plain]
        return saved | {"values": codes.astype(np.int32), "levels": np.array(plain, object)}

    def _restore_column(self, saved: dict[str, Any]) -> Any:
        values, levels = ARRAY.restore(saved["values"]), ARRAY.restore(saved["levels"])
        if saved["type"] == "categories":
            return pd.Categorical.from_codes(values, levels.tolist(), saved["ordered"])
        if saved["type"] == "values":
            return pd.Series(np.append(levels, [None])[values], dtype=object).infer_objects()
        return values if saved["type"] == "numbers" else values.view(saved["type"])


class MethodsOwn(Kind):
    """Whatever a method keeps. A user's own method cannot add to the schema, so any nesting of arrays is taken."""

    def dump(self, value: Any) -> Any:
        if hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, dict):
            return {name: self.dump(item) for name, item in value.items()}
        return [self.dump(item) for item in value] if isinstance(value, list | tuple) else value

    def restore(self, data: Any) -> Any:
        return data


class Record(Kind):
    """An object with named fields. It is restored by calling `build`, with the last word of each field's path.

    The file has the fields' names and nothing of the class. When an attribute is renamed, its field keeps its name
    and gets a path: `old_name=KIND.at("new_name")`.
    """

    def __init__(self, build: Callable[..., Any], /, **fields: Kind | Field) -> None:
        self.build = build
        self.fields = {name: it if isinstance(it, Field) else it.at(name) for name, it in fields.items()}

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: kind.dump(attrgetter(path)(value)) for name, (kind, path) in self.fields.items()}

    def restore(self, data: Any) -> Any:
        values = {path.split(".")[-1]: kind.restore(data[name]) for name, (kind, path) in self.fields.items()}
        return self.build(**values)


def _checked(data: Any, *types: type) -> Any:
    if not isinstance(data, types):
        raise TypeError(f"Expected {' or '.join(kind.__name__ for kind in types)}, not {type(data).__name__}.")
    return data
