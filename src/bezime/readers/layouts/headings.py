"""The times of day that the column names of a wide table stand for."""

import re
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bezime.data.grid.clock import DAY_SECONDS, Clock
from bezime.data.grid.written import clock_time
from bezime.errors import InputError, counted, listed, suggestion
from bezime.readers.cells import names
from bezime.readers.cells.names import columns_with_role, measure_named, plain_name
from bezime.readers.cells.stamps import holds_dates
from bezime.readers.cells.table import Table
from bezime.readers.layouts.columns import likeness_by_name
from bezime.readers.layouts.subject_columns import refuse_subject_columns, rows_are_times_of_day, subject_columns_error
from bezime.readers.options import AmbiguousError, Reading, option

# R turns 08:00 into X08.00, and other programs into t08_00.
_CLOCKED = re.compile(r"(\D*?)(\d\d?)[:._h](\d\d)(?:[:._](\d\d))?(\s*[ap]m)?(?:\s*[-–]\s*\d\d?:\d\d)?", re.I)
_NUMBERED = re.compile(r"(\D*)(\d{1,5})")
_UNITS = {"m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_NAMELESS = ("", "x", "v", "t", "e", "c", "col", "var", "time", "epoch", "value", *_UNITS)
# 720 and 480 are left out: they are as likely twelve or eight hours of minutes.
_WHOLE_DAYS = {DAY_SECONDS // epoch: epoch for epoch in (1, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600)}
_FEWEST_NUMBERED = 5


class Headings(NamedTuple):
    columns: list[int]
    epochs: np.ndarray
    """Where each of the columns falls on the clock."""
    clock: Clock
    measure: str | None
    family_columns: set[int]
    """These columns and those of any other measure."""


class _Family(NamedTuple):
    """Columns whose names differ only in a number, or in a clock time if `clocked`, as steps_1 and steps_2 do."""

    prefix: str
    clocked: bool


def _find_families(table: Table) -> dict[_Family, dict[int, int]]:
    """Columns that share a name, each with its number or its time of day in seconds."""
    # A long table can have three numbered axes, and a wide one a time at which the device was put on.
    fewest = 24 if columns_with_role(table, names.TIME) else 2
    return {
        family: columns
        for family, columns in _families_among(tuple(table.names)).items()
        if len(columns) >= max(fewest, 2 if family.clocked or family.prefix in _UNITS else _FEWEST_NUMBERED)
    }


# The same names come again in each piece of a table and each file of a folder.
@lru_cache(maxsize=4)
def _families_among(headings: tuple[str, ...]) -> dict[_Family, dict[int, int]]:
    families: dict[_Family, dict[int, int]] = defaultdict(dict)
    for index, name in enumerate(headings):
        if match := _CLOCKED.fullmatch(name):
            if time := clock_time(f"{match[2]}:{match[3]}:{match[4] or '00'}{match[5] or ''}"):
                families[_Family(plain_name(match[1]), True)][index] = time[0]
        elif match := _NUMBERED.fullmatch(name):
            families[_Family(plain_name(match[1]), False)][index] = int(match[2])
    return families


def read_minute_headings(table: Table) -> Headings | None:
    """The columns Steps00 to Steps59 of a row that holds an hour. None if the table has no such columns."""
    families = _find_families(table)
    if not families or any(
        family.clocked or max(columns.values()) not in range(50, 62) for family, columns in families.items()
    ):
        return None
    family = _choose_family(table, families)
    minutes = list(families[family].values())
    if sorted(minutes) != list(range(60)):
        odd = next(minute for minute in range(100) if minutes.count(minute) != (minute < 60))
        raise InputError(
            f"{table.name} has a row for each hour, but {counted(minutes.count(odd), 'column')} for minute {odd:02d}. "
            "It needs one for each minute, as in Steps00 to Steps59."
        )
    measure = None if family.prefix in _NAMELESS else _measure_of(family.prefix, table.reading)
    return Headings(
        list(families[family]), np.array(minutes), Clock(0, 60, 60), measure, set().union(*families.values())
    )


def read_headings(table: Table) -> Headings | None:
    """The times of day that a wide table's columns stand for. None if the table is not wide."""
    families = _find_families(table)
    # Under a time stamp, the numbers are no headings but the first row of a table that has none.
    if (
        not families
        or table.reading.options.time_column is not None
        or holds_dates(pa.chunked_array([table.names[:1]]))
    ):
        return None

    family = _choose_family(table, families)
    columns, numbers = list(families[family]), np.array(list(families[family].values()))
    refuse_subject_columns(table, columns)
    if len(set(numbers)) < len(numbers):
        twice = next(column for column, number in families[family].items() if (numbers == number).sum() > 1)
        raise InputError(f"{table.name} has two columns for the time {table.names[twice]!r}. Rename or remove one.")
    span = f"{table.names[columns[numbers.argmin()]]!r} to {table.names[columns[numbers.argmax()]]!r}"
    if family.clocked:
        seconds, epoch = _from_clock_times(table, numbers, span)
    elif _are_military_times([table.names[column] for column in columns], numbers):
        seconds, epoch = _from_clock_times(table, numbers // 100 * 3600 + numbers % 100 * 60, span)
    else:
        if family.prefix not in _UNITS and rows_are_times_of_day(table):
            raise subject_columns_error(table, columns)
        seconds, epoch = _from_numbers(table, family.prefix, numbers, span)
    if DAY_SECONDS % epoch or epoch == DAY_SECONDS or len(set(seconds // epoch)) < len(seconds):
        raise InputError(
            f"{table.name}: the columns {span} do not fall in separate epochs of {epoch} seconds that divide the day. "
            f"Check their names, or give {option('epoch_seconds')}."
        )
    if (seconds % epoch).any():
        table.note(f"The columns {span} were moved back to the start of their epochs of {epoch} seconds.")
    epochs = seconds // epoch
    clock = Clock(int(epochs.min()) * epoch, epoch, int(np.ptp(epochs)) + 1)
    if absent := clock.length - len(columns):
        table.note(
            f"There is no column for {counted(absent, 'epoch')} within {clock.span()}. They were taken as missing."
        )
    measure = None if family.prefix in _NAMELESS else _measure_of(family.prefix, table.reading)
    return Headings(columns, epochs - epochs.min(), clock, measure, set().union(*families.values()))


def _measure_of(prefix: str, reading: Reading) -> str:
    name = re.sub("(?<=...)(minute|min|hour)$", "", prefix)
    return measure_named(name, reading) or measure_named(name.removesuffix("m"), reading) or name


def _choose_family(table: Table, families: dict[_Family, dict[int, int]]) -> _Family:
    most = max(map(len, families.values()))
    large = [family for family, columns in families.items() if 2 * len(columns) > most]
    measures = {_measure_of(family.prefix, table.reading): family for family in large}
    value = table.reading.options.value
    if value is not None:
        if (wanted := _measure_of(plain_name(value), table.reading)) in measures:
            return measures[wanted]
        if not all(name in _NAMELESS for name in measures):
            raise InputError(f"{table.name} has no columns of {value!r}. {suggestion(value, measures)}")
    for name in ("steps", "counts", *(measures if len(measures) == 1 else ())):
        if name in measures:
            return measures[name]
    likeliest = max(measures, key=likeness_by_name)
    raise AmbiguousError(
        f"{table.name} has columns of {listed(map(repr, measures))}. Choose, as in {option('value', likeliest)}.",
        value=likeliest,
    )


def _are_military_times(headings: list[str], numbers: np.ndarray) -> bool:
    """0800, 0801 … 0859, 0900, as against minutes padded to four digits, which pass through 0860."""
    padded = all(re.search(r"\d{4}$", heading) for heading in headings)
    return padded and (numbers % 100 < 60).all() and numbers.max() <= 2400 and len(set(numbers // 100)) > 1


def _from_clock_times(table: Table, seconds: np.ndarray, span: str) -> tuple[np.ndarray, int]:
    epoch = table.reading.options.epoch_seconds or int(np.gcd.reduce(np.diff(np.sort(seconds))))
    if seconds.max() == DAY_SECONDS and seconds.min() >= epoch:
        table.note(f"The columns {span} were taken to name the end of each epoch.")
        return seconds - epoch, epoch
    if seconds.max() == DAY_SECONDS or (
        len(seconds) > 2 and (np.diff(seconds) < 0).sum() == 1 and seconds[0] > seconds[-1]
    ):
        raise InputError(
            f"{table.name}: the columns run past midnight, so each row holds parts of two days. "
            "Give a row for each calendar day, or a row for each epoch with its date and time."
        )
    return seconds, epoch


def _from_numbers(table: Table, prefix: str, numbers: np.ndarray, span: str) -> tuple[np.ndarray, int]:
    given = table.reading.options.epoch_seconds
    step, first, last = int(np.gcd.reduce(np.diff(np.sort(numbers)))), int(numbers.min()), int(numbers.max())
    length = (last - first) // step + 1
    named = _UNITS.get(prefix) or _UNITS.get(re.sub(r".*?(minute|min|hour)$", r"\1", prefix))
    if given and given % step == 0:
        unit = given // step
    elif named:
        unit = named
    elif first <= step and length in _WHOLE_DAYS and _WHOLE_DAYS[length] % step == 0:
        unit = _WHOLE_DAYS[length] // step
    else:
        raise InputError(
            f"{table.name}: the columns {span} do not tell how long an epoch is. Give it, as in "
            f"{option('epoch_seconds', 60)}, or name the columns by clock time, as in 08:00."
        )
    epoch = unit * step
    if last * unit == DAY_SECONDS and first:
        origin = step
    else:
        # MIN481 to MIN1200 begins one past a round hour, and m480 to m1199 on it.
        origin = int(first == 1 or (unit < 3600 and first * unit % 900 == unit))
    seconds = (numbers - origin) * unit
    if seconds.max() >= DAY_SECONDS:
        raise InputError(
            f"{table.name}: the columns {span}, as epochs of {epoch} seconds, run past the end of the day. "
            f"Give their true length with {option('epoch_seconds')}, and a row for each day."
        )
    if length * epoch != DAY_SECONDS or not (given or named or epoch == 60):
        table.note(
            f"The columns {span} were taken as {Clock(int(seconds.min()), epoch, length).span()} in epochs of {epoch} "
            f"seconds. If that is wrong, name them by clock time, as in 08:00, or give {option('epoch_seconds')}."
        )
    return seconds, epoch
