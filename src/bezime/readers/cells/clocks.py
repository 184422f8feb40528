"""Times of day without a date: 08:35, 8:35 PM, 835, a minute of the day, or a fraction of a day."""

import re

import numpy as np
import pyarrow as pa

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import clock_time
from bezime.readers.cells.findings import CLOCK_DIGITS
from bezime.readers.cells.moments import (
    TICKS,
    Moments,
    complete_cells,
    complete_numbers,
    holds_numbers,
    marked_by_name,
)
from bezime.readers.cells.names import plain_name
from bezime.readers.cells.table import Table, distinct, is_text, plain, quoted, trimmed
from bezime.readers.options import option

# As in +0000 [Europe/London], which is a local time however small the offset.
_OFFSET_AND_PLACE = re.compile(r"[+-]00:?00\s*\[?(?!Etc/)[A-Z]\w+/")


def read_times_of_day(table: Table, column: int) -> Moments:
    """A column of clock times, of minutes or hours of the day, of numbers such as 835, or of fractions of a day."""
    cells = complete_cells(table, column)
    if pa.types.is_duration(cells.type):
        seconds = np.rint(cells.cast(pa.int64()).to_numpy() / TICKS[cells.type.unit])
    elif holds_numbers(plain(table.top(column))):
        seconds = _seconds_of_numbers(table, column)
    elif is_text(cells) or pa.types.is_time(cells.type):
        texts, codes = distinct(cells.cast(pa.string()))
        moments = parse_clocks(table, column, [text or "" for text in trimmed(texts).to_pylist()], codes)
        return marked_by_name(table, column, moments)
    else:
        raise table.fault(0, column, f"holds {cells.type}, not times. Name another with {option('time_column')}.")
    if (wrong := (seconds < 0) | (seconds >= DAY_SECONDS)).any():
        row = int(wrong.argmax())
        raise table.fault(row, column, f"{quoted(cells[row])} is not a time of day. Write times as in 08:00.")
    return marked_by_name(table, column, Moments(seconds.astype(np.int64), dated=False))


def _seconds_of_numbers(table: Table, column: int) -> np.ndarray:
    numbers, name = complete_numbers(table, column), plain_name(table.names[column])
    if name.startswith("min") or name == "hour":
        unit = 3600 if name == "hour" else 60
        return np.rint((numbers - _counts_from_one(table, column, numbers, DAY_SECONDS // unit)) * unit)
    if table.anywhere(("fraction", column), (numbers != np.floor(numbers)).any()) or not numbers.any():
        return np.rint(numbers * DAY_SECONDS)
    return _seconds_of_digits(table, column, numbers)


def _seconds_of_digits(table: Table, column: int, numbers: np.ndarray) -> np.ndarray:
    """A clock's digits without the colons: 835 for 08:35, or 83500 if any has seconds."""
    remedy = "Write times as in 08:00, or if the numbers count minutes or hours, name the column minute or hour."
    if not table.anywhere(("hours too", column), numbers.max() >= 100):
        if table.findings is not None:
            table.findings.wait_for(CLOCK_DIGITS)
        raise table.fault(int((numbers != 0).argmax()), column, f"a number under 100 is not a time of day. {remedy}")
    with_seconds = table.anywhere(("seconds too", column), numbers.max() >= 10_000)
    hours, rest = np.divmod(numbers if with_seconds else numbers * 100, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    example = "83500" if with_seconds else "835"
    if (wrong := (hours < 0) | (hours > 23) | (minutes > 59) | (seconds > 59)).any():
        if table.findings is not None:
            table.findings.wait_for(CLOCK_DIGITS)
        row = int(wrong.argmax())
        raise table.fault(row, column, f"{numbers[row]:.15g} is not a time of day, as {example} is for 08:35. {remedy}")
    table.note(f"The numbers in {table.names[column]!r} were read as clock times: {example} is 08:35.")
    return hours * 3600 + minutes * 60 + seconds


def _counts_from_one(table: Table, column: int, numbers: np.ndarray, in_a_day: int) -> bool:
    """Whether minutes run from 1 to 1,440, or hours from 1 to 24."""
    if table.anywhere(("under one", column), numbers.min() < 1):
        return False
    if table.anywhere(("ends the day", column), (numbers == in_a_day).any()):
        return not table.anywhere(("past the day", column), numbers.max() > in_a_day)
    if in_a_day == 1440 and numbers.min() == 1:
        table.note(
            f"{table.names[column]!r} starts at 1, which was read as one minute past the start of the day or hour. "
            "If 1 means the first minute, subtract 1 from the column."
        )
    return False


def parse_clocks(table: Table, column: int, texts: list[str], codes: np.ndarray) -> Moments:
    """The time of day of each row, whose text is `texts[codes[row]]`."""
    parsed = [clock_time(text) for text in texts]
    times = [clock for clock in parsed if clock is not None]
    if len(times) < len(parsed):
        row = int(np.array([clock is None for clock in parsed])[codes].argmax())
        raise table.fault(row, column, f"{quoted(texts[codes[row]])} is not a time of day. Write it as in 08:00.")
    seconds = np.array([seconds for seconds, _ in times], np.int64)[codes]
    if table.anywhere("named zone", any(map(_OFFSET_AND_PLACE.search, texts))) and table.utc is None:
        table.utc = False
    if table.anywhere(("no offset", column), any(offset is None for _, offset in times)):
        return Moments(seconds, dated=False)
    return Moments(seconds, False, np.array([offset for _, offset in times], np.int32)[codes])
