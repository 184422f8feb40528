"""Cautions for comparisons of text that can be made, but that probably do not pick the people who were meant."""

import ast
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations

import numpy as np
import pandas as pd

from bezime.data.formula.table import values_of
from bezime.data.language.dates import is_date_text, is_time_text
from bezime.data.language.expression import Expression, columns_read
from bezime.data.language.operators import ORDERINGS, order_of
from bezime.data.language.syntax import function_name
from bezime.data.language.values import has_codes, is_text
from bezime.errors import InputError, caution, naming, suggestion

# Words, codes of diseases such as I21.4, and years or months such as 2011-10.
_SORTS_AS_TEXT = re.compile(r"\D*|[A-Z]\d\d(\.?\d+)?|\d{4}(-\d\d)?")


def comparison_cautions(expression: Expression, table: pd.DataFrame) -> tuple[str, ...]:
    found: list[str] = []
    for node in (it for it in ast.walk(expression.tree) if isinstance(it, ast.Compare)):
        for column, other in permutations([node.left, *node.comparators]):
            if not (isinstance(column, ast.Name) and list(table.columns).count(column.id) == 1):
                continue
            values = table[column.id].dropna().drop_duplicates()
            if values.empty or not is_text(np.asarray(values)) or not isinstance(values.iloc[0], str):
                continue
            if isinstance(node.ops[0], ORDERINGS):
                found += _alphabetical(values)
            elif not columns_read(other) and function_name(other) in (None, "c"):
                found += _mistaken_constants(values, other)
    return tuple(map(caution, dict.fromkeys(found)))


def _alphabetical(values: pd.Series) -> Iterator[str]:
    is_ordered = order_of([values]) is not None or has_codes(values) or is_date_text(values) or is_time_text(values)
    if not is_ordered and not all(_SORTS_AS_TEXT.fullmatch(str(it)) for it in values):
        yield (
            f"{values.name} is text, and was compared in alphabetical order, in which 5 comes "
            "after 10. If it holds numbers or dates, write them as such."
        )


def _mistaken_constants(values: pd.Series, constants: ast.expr) -> Iterator[str]:
    name = str(values.name)
    items = [constants] if isinstance(constants, ast.Constant) else ast.iter_child_nodes(constants)
    for item in (it for it in items if isinstance(it, ast.Constant)):
        # What cannot be compared is refused when the expression is evaluated.
        with suppress(InputError):
            equals = Expression(name, ast.Compare(ast.Name(name), [ast.Eq()], [item]))
            matched = values[values_of(equals, values.to_frame()).to_numpy(bool)].tolist()
            if not matched:
                # A report leaves out only the ids that are given through `naming`.
                if name == "id":
                    yield f"Nobody has an id that is looked for.{naming([item.value])}"
                else:
                    advice = suggestion(item.value, values)
                    yield f"Nobody has the {item.value!r} that is looked for in {name}. {advice}"
            elif not isinstance(item.value, str) and getattr(matched[0], "code", item.value) != item.value:
                yield f"{item.value!r} was taken for a label of {name}, not for its code. Put a label in quotes."
