"""Stata's and SPSS's value labels: words that stand for some or all of a column's values."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from bezime.data.language.values import Label
from bezime.errors import listed
from bezime.readers.cells.names import measure_named, plain_name
from bezime.readers.cells.table import quoted
from bezime.readers.files import File

Labels = Mapping[Any, str]

_MOST_LISTED = 20
# Fewer numbered columns than this are questions or sensors, and not the epochs of a wide table.
_LEAST_EPOCHS = 6


def apply_labels(frame: pd.DataFrame, labels: Mapping[Hashable, Labels], file: File) -> None:
    """Make categories of each column whose values all have labels. Any other keeps its values, with a notice."""
    kept: dict[Hashable, str] = {}
    activity = _columns_of_activity(frame, file)
    for name, words in labels.items():
        values = pd.Categorical(frame[name])
        used = {value: words[value] for value in values.categories if value in words}
        if not used:
            continue
        # Stata's `encode` makes labels of text, which may have been the very numbers.
        is_amount = name in activity and not all(word.strip().isdecimal() for word in used.values())
        if len(used) < len(values.categories) or is_amount:
            kept[name] = spelled_values(list(used), used)
        elif len(set(used.values())) < len(used):
            note_shared_labels(file)
        else:
            frame[name] = pd.Categorical.from_codes(values.codes, pd.Index(map(Label.of, used.items()), dtype=object))
    if kept:
        file.reading.note(
            f"Labelled values were kept as they are, without their labels: {by_column(kept)}. "
            "If one is a code for no answer or no measurement, make it missing first, or it counts as a number.",
            file.name,
        )


def note_shared_labels(file: File) -> None:
    file.reading.note("Some value labels are not unique, so the codes were kept in their place.", file.name)


def _columns_of_activity(frame: pd.DataFrame, file: File) -> set[Hashable]:
    """The columns that stay numbers even if every value has a label, such as a night's minute of 0, 'no steps'."""
    if not file.holds_activity:
        return set()
    names = {name: plain_name(str(name)) for name in frame.columns}
    chosen = plain_name(file.reading.options.value or "value")
    # A labelled 'activity' is more likely a kind, such as sitting, than a count.
    measured = {name for name, plain in names.items() if plain != "activity" and measure_named(plain, file.reading)}
    numbered = {name for name, plain in names.items() if plain[-1:].isdecimal()}
    named = {name for name, plain in names.items() if plain == chosen}
    return measured | named | (numbered if len(numbered) >= _LEAST_EPOCHS else set())


def spelled_values(values: list, labels: Labels) -> str:
    """As in "80 = '80 or more' and 99"."""

    def spelled(value: Any) -> str:
        code = quoted(value) if isinstance(value, str) else f"{float(value):.15g}"
        return f"{code} = {quoted(labels[value])}" if value in labels else code

    return listed(map(spelled, values), 8)


def by_column(remarks: Mapping[Hashable, str]) -> str:
    """List each remark once, with its columns. A wide table has the same remark for a thousand."""
    columns: dict[str, list[str]] = {}
    for name, remark in remarks.items():
        columns.setdefault(remark, []).append(repr(name))
    return listed((f"{listed(names)} ({remark})" for remark, names in columns.items()), _MOST_LISTED)
