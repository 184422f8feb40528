"""Columns of time stamps, dates or day numbers. Times are read as written; `zones.py` moves those in UTC."""

import re
import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import clock_time, looks_like_date
from bezime.readers.cells.clocks import parse_clocks
from bezime.readers.cells.dates import parse_dates
from bezime.readers.cells.moments import (
    NUMBER,
    TICKS,
    Moments,
    complete_cells,
    complete_numbers,
    holds_numbers,
    marked_by_name,
    offsets_in_zone,
)
from bezime.readers.cells.table import Table, cast_on_all_cores, distinct, first_cell, is_text, plain, trimmed
from bezime.readers.options import is_zone

# Rarer spellings of a time stamp, and how to write them as the common one: SAS's, 8.05.00, and ISO's compact form.
_RESPELLINGS = (
    (r"^(\d\d?[A-Za-z]{3}\d{2,4}):", r"\1 "),
    (r"([ T]\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
    (r"( \d\d?)[.h](\d\d)$", r"\1:\2"),
    (r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(\d{3})?(\D|$)", r"\1 \2:\3:\4\6"),
    (r"^(\d{8})[T _](\d\d)(\d\d)$", r"\1 \2:\3"),
)
SPREADSHEET_1970 = 25_569
# 1990 to 2099. Lower numbers are more likely SAS's or Stata's days since 1960.
_SPREADSHEET_DAYS = (32_874, 73_051)
YEARS = np.array(["1900", "2100"], "datetime64[s]").astype(np.int64)
# 1990 to 2099, in seconds.
_UNIX_TIMES = (631_152_000, 4_102_444_800)
_UNIX_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}


def holds_dates(cells: pa.ChunkedArray) -> bool:
    """Whether the column, going by its first cell, has dates with or without times."""
    cell = first_cell(cells)
    if isinstance(cell, str):
        for pattern, spelling in _RESPELLINGS:
            cell = re.sub(pattern, spelling, cell)
        return looks_like_date(re.sub(r"\d?\d:.*", "", cell))
    return isinstance(cell, pa.TimestampScalar | pa.Date32Scalar | pa.Date64Scalar)


def read_moments(table: Table, column: int, subjects: np.ndarray) -> Moments:
    """A column of time stamps, dates or day numbers."""
    cells = complete_cells(table, column)
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        moments = _from_timestamps(table, column, cells)
    elif holds_numbers(top := plain(table.top(column))) and not holds_dates(top):
        moments = _from_numbers(table, column, subjects)
    elif is_text(cells):
        moments = _from_text(table, column, cells, subjects)
    else:
        raise table.fault(0, column, f"holds {cells.type}, not dates. Convert it to dates or time stamps.")
    if moments.dated and not YEARS[0] <= moments.seconds.min() <= moments.seconds.max() < YEARS[1]:
        _refuse_year(table, column, moments.seconds)
    return marked_by_name(table, column, moments)


def unix_unit(number: object) -> str | None:
    """The unit in which the number, as Unix time, falls between 1990 and 2099. None if there is no such unit."""
    if not NUMBER.fullmatch(text := str(number)):
        return None
    value = float(text.replace(",", "."))
    return next((unit for unit, ticks in _UNIX_UNITS.items() if _UNIX_TIMES[0] <= value / ticks < _UNIX_TIMES[1]), None)


def _refuse_year(table: Table, column: int, seconds: np.ndarray) -> None:
    row = int(((seconds < YEARS[0]) | (seconds >= YEARS[1])).argmax())
    year = np.datetime64(int(seconds[row]), "s").astype("datetime64[Y]")
    raise table.fault(row, column, f"the year {year} is outside 1900 to 2099. Correct it or remove the row.")


def _from_timestamps(table: Table, column: int, cells: pa.ChunkedArray) -> Moments:
    def seconds(stamps: pa.ChunkedArray) -> np.ndarray:
        ticks, per_second = stamps.cast(pa.int64()).to_numpy(), TICKS[stamps.type.unit]
        return ticks if per_second == 1 else (ticks + per_second // 2) // per_second

    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    if cells.type.tz is None:
        return Moments(seconds(cells))
    utc, zone = seconds(cells), cells.type.tz
    if not YEARS[0] <= utc.min() <= utc.max() < YEARS[1]:
        _refuse_year(table, column, utc)
    # Arrow could convert them, but on Windows it has no table of zones.
    if is_zone(zone):
        offsets = offsets_in_zone(utc, zone)
    elif (fixed := clock_time(f"0:00{zone}")) and fixed[1] is not None:
        offsets = np.full(len(utc), fixed[1], np.int32)
    else:
        raise table.fault(0, column, f"the time zone {zone!r} is not known. Convert the column to local times.")
    return Moments(utc + offsets, offsets=offsets)


def _from_numbers(table: Table, column: int, subjects: np.ndarray) -> Moments:
    numbers = complete_numbers(table, column)
    whole = numbers == np.floor(numbers)
    first = table.first(("number", column), numbers[0])
    if abs(first) < 10_000:
        wrong, moments = ~whole | (np.abs(numbers) >= 10_000), Moments(numbers * DAY_SECONDS, dated=False)
    elif 19_000_101 <= first <= 20_991_231 and not table.anywhere(("fraction", column), not whole.all()):
        dates, codes = np.unique(numbers, return_inverse=True)
        return Moments(parse_dates(table, column, [f"{date:.0f}" for date in dates], codes, subjects) * DAY_SECONDS)
    elif unit := unix_unit(f"{first:.0f}"):
        return _from_unix_time(table, column, numbers, unit)
    else:
        wrong = (numbers < _SPREADSHEET_DAYS[0]) | (numbers >= _SPREADSHEET_DAYS[1])
        moments = Moments((numbers - SPREADSHEET_1970) * DAY_SECONDS)
        table.note(f"The numbers in {table.names[column]!r} were read as a spreadsheet's dates: days since 1900.")
    if wrong.any():
        row = int(wrong.argmax())
        raise table.fault(row, column, f"{numbers[row]:.15g} is not a day or a date. Write it as in 2024-03-13 08:00.")
    return moments._replace(seconds=np.rint(moments.seconds).astype(np.int64))


def _from_unix_time(table: Table, column: int, numbers: np.ndarray, unit: str) -> Moments:
    seconds = np.floor(numbers / _UNIX_UNITS[unit] + 0.5)
    # SAS and Stata count from 1960, so that their recent stamps, read from 1970, lie ahead.
    if (wrong := (seconds < _UNIX_TIMES[0]) | (seconds > time.time() + 2 * DAY_SECONDS)).any():
        row = int(wrong.argmax())
        raise table.fault(
            row,
            column,
            f"{numbers[row]:.0f}, as Unix time in {unit}, is not between 1990 and today. If it counts from 1960, as "
            "in SAS and Stata, or is not Unix time, write the times as in 2024-03-13 08:00.",
        )
    table.note(f"The numbers in {table.names[column]!r} were read as Unix time: {unit} since 1970.")
    return Moments(seconds.astype(np.int64), offsets=np.zeros(len(seconds), np.int32))


def _from_text(table: Table, column: int, cells: pa.ChunkedArray, subjects: np.ndarray) -> Moments:
    try:
        cells.slice(0, 200).cast(pa.timestamp("s"))
        seconds = cast_on_all_cores(cells, pa.timestamp("s")).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        pass
    else:
        table.anywhere(("no offset", column), True)
        return Moments(seconds)
    sample = str(first_cell(table.top(column)))
    for pattern, spelling in _RESPELLINGS:
        if re.search(pattern, sample) and (":" not in sample or pattern.endswith(":")) and not looks_like_date(sample):
            cells = pc.replace_substring_regex(trimmed(cells).fill_null(""), pattern, spelling)
            break
    texts, codes = distinct(pa.chunked_array([_cut_before_hour(chunk) for chunk in cells.chunks if len(chunk)]))
    days = parse_dates(table, column, *_used(texts, codes[0::2]), subjects)
    # Spreadsheets leave out the time at midnight.
    clocks, clock_codes = _used(texts, codes[1::2])
    times = parse_clocks(table, column, [clock or "0:00" for clock in clocks], clock_codes)
    return Moments(days * DAY_SECONDS + times.seconds, offsets=times.offsets)


def _cut_before_hour(stamps: pa.Array) -> pa.Array:
    """Split each stamp into its date and its time, without copying. Only the few distinct ones need parsing."""
    stamps = stamps.cast(pa.large_binary())
    _, offsets, text = stamps.buffers()
    edges = np.frombuffer(offsets, np.int64)[stamps.offset : stamps.offset + len(stamps) + 1]
    colons = pc.find_substring(stamps, ":").to_numpy()
    cuts = np.repeat(edges, 2)[:-1]
    cuts[1::2] = np.where(colons >= 2, edges[:-1] + colons - 2, edges[1:])
    return pa.Array.from_buffers(pa.large_binary(), 2 * len(stamps), [None, pa.py_buffer(cuts), text])


def _used(texts: pa.Array, codes: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The texts that `codes` refer to, and the codes renumbered to match."""
    used = np.zeros(len(texts), bool)
    used[codes] = True
    words = [text.decode(errors="ignore").strip(' "') for text in texts.filter(used).to_pylist()]
    return words, (np.cumsum(used, dtype=np.int32) - 1)[codes]
