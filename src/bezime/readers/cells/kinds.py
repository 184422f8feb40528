"""What a table's values measure, and which device each came from. Unlike ones must never be added up."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from bezime.errors import InputError, listed
from bezime.readers.cells import names
from bezime.readers.cells.keys import read_labels
from bezime.readers.cells.names import has_role, measure_in_file_name, plain_name, words_in
from bezime.readers.cells.table import COLUMNS_SEARCHED, Table, first_cell, quoted
from bezime.readers.options import AmbiguousError, Reading, Source, option

MEASURE_ASSUMED = (
    "Nothing says what the values measure, so they were assumed to be steps. "
    f"Say what they are, as in {option('measure', 'steps')}."
)

_KIND_COLUMN = re.compile(
    r"((metric|measure|measurement|variable|parameter|quantity|signal|channel|unit)s?|type|kind)(name|type|id|code)?"
    r"|(data|record|sample|value)type(name|id|code)?"
)
_STEPS = re.compile(r"\b(steps|step ?count)\b(?! ?(length|goal))")
_OTHER_MEASURE = re.compile(
    r"\b(heart ?rate|hr|bpm|pulse|calories|kcal|energy|distance|floors|flights|mets|counts|"
    r"lux|temperature|enmo|sleep)\b"
)
_SOURCE_COLUMN = re.compile(
    r"(data|recording|original|wear|body|steps?)?"
    r"(source|src|origin|app|provider|platform|vendor|manufacturer|device|wearable|tracker|sensor|monitor|serial)+"
    r"(name|type|model|brand|id|identifier|uuid|number|no|bundle|package|used|location)*"
    r"|(wear|body|device|sensor)?placement|(wear|body)(location|site)|model"
)
_DEVICE = re.compile(r"watch|phone|tracker|fitbit|garmin|actigraph|\b(wrist|hip|thigh|ankle)\b", re.I)
# Apple describes a device with its place in memory, which differs from row to row.
_ADDRESS = re.compile(r"(?<=HKDevice): 0x[0-9a-f]+")


def require_one_kind(table: Table, used: Collection[int | None]) -> str | None:
    """Refuse a table in which another column names several measures. Else give the measure, if one is named.

    'steps' may also be an arm of a trial and 'HR' a job, so one such label counts only under a name like 'type'.
    """
    measure = None
    for column in _other_columns(table, used):
        names_kinds = _names_kinds(table, column)
        if not (names_kinds or _first_word(table, column)):
            continue
        labels = [label for label in read_labels(table, column)[0] if label]
        named = table.first(("measure", column), next(filter(_measure_in, labels), None))
        if named is None:
            continue
        rivals = [label for label in labels if (_measure_in(label) or "").casefold() != _measure_in(named).casefold()]
        if rival := next((label for label in rivals if names_kinds or _measure_in(label)), None):
            raise _several_kinds(table, column, [named, rival])
        if names_kinds:
            measure = measure or _measure_in(named)
    return measure


def _other_columns(table: Table, used: Collection[int | None]) -> list[int]:
    return [index for index in range(len(table.names)) if index not in used][:COLUMNS_SEARCHED]


def _names_kinds(table: Table, column: int) -> bool:
    return bool(_KIND_COLUMN.fullmatch(plain_name(table.names[column])))


def is_named_for_measure(name: str, reading: Reading) -> bool:
    """Whether a column's name says what it measures. Labels in other columns then describe only the activity."""
    if has_role(name, reading, names.STEPS, names.COUNTS[:1]):
        return True
    return not has_role(name, reading, names.COUNTS) and bool(_measure_in(name))


def _first_word(table: Table, column: int) -> str:
    """The column's first cell, if that is a word. Else nothing."""
    cell = first_cell(table.top(column))
    return cell if isinstance(cell, str) and cell[:1].isalpha() else ""


def _measure_in(label: str) -> str:
    """'steps' for 'HKQuantityTypeIdentifierStepCount', the label itself if it names another measure, or nothing."""
    words = " ".join(words_in(label))
    return "steps" if _STEPS.search(words) else label if _OTHER_MEASURE.search(words) else ""


def _several_kinds(table: Table, column: int, kinds: list[str]) -> InputError:
    name, example = table.names[column], next((kind for kind in kinds if _measure_in(kind) == "steps"), kinds[0])
    return AmbiguousError(
        f"{table.name} holds several kinds of measurement: {name!r} has {listed(map(quoted, kinds))}, and perhaps "
        f"more. They cannot be added up. Choose one, as in {option('where', {name: example})}.",
        where={name: example},
    )


def unnamed_measure(table: Table, stem: str) -> str:
    """The measure of values whose column does not name one: a word in the file's name, or else steps, with a notice."""
    if (measure := measure_in_file_name(stem)) is None:
        table.note(MEASURE_ASSUMED)
    return measure or "steps"


def read_sources(table: Table, used: Collection[int | None], of_kinds: bool = False) -> np.ndarray | None:
    """Each row's device or app, as numbered in `Reading.sources`. None if the table does not name them.

    With `of_kinds`, columns such as 'type' count too. Their labels may be codes, which only the rows' times can show to
    be of things measured side by side.
    """
    columns = [
        column
        for column in _other_columns(table, used)
        if _SOURCE_COLUMN.fullmatch(plain_name(table.names[column]))
        or (of_kinds and _names_kinds(table, column))
        or _DEVICE.search(_first_word(table, column))
    ]
    if not columns:
        return None
    # One app may gather several devices, so a source is what all these columns say together.
    sources: list[Source] = [()]
    source_of_row = np.zeros(len(table), np.int64)
    for column in columns:
        labels, codes = read_labels(table, column)
        source_of_row, pairs = pd.factorize(source_of_row * len(labels) + codes)
        told = [((table.names[column], _ADDRESS.sub("", label)),) for label in labels]
        sources = [sources[pair // len(labels)] + told[pair % len(labels)] for pair in pairs.tolist()]
    numbers = table.reading.sources
    numbered = [numbers.setdefault(source, len(numbers) + 1) for source in sources]
    return np.array(numbered, np.int32)[source_of_row]
