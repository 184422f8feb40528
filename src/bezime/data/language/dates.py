"""Dates and durations. A file holds them as text, which is read as a date wherever a term compares or subtracts it."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bezime.data.grid.clock import DAY_SECONDS
from bezime.data.grid.written import DATE_ORDERS, NOT_A_DATE, clock_time, possible_days
from bezime.data.language.values import (
    State,
    TermError,
    as_column,
    is_column,
    is_text,
    kind_of,
    numbers,
    pointwise,
    uncoded,
)

_STAMP = re.compile(r"(?P<date>.*?)(?:[ T]+(?P<time>\d\d?:.*))?", re.S)
_YEAR_OR_MONTH = re.compile(r"\d{4}(-\d\d)?")
DIFFTIME_UNITS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY_SECONDS, "weeks": 7 * DAY_SECONDS}
_WRITE_ISO = "Write dates as in '2011-10-02', and leave unknown ones empty."
# Enough of a column's different values to tell whether it holds dates, even if some are words such as 'unknown'.
_SAMPLED = 20


def is_date_text(value: Any) -> bool:
    """Whether it is text among whose first values there is a date. Digits alone, as in 20110928, may be a code."""
    return any(not text.isdecimal() and _seconds_by_order(text) for text in _sample(value))


def is_all_dates(value: Any) -> bool:
    texts = pd.unique(np.asarray(uncoded(value), object).ravel()) if is_date_text(value) else [""]
    return all(_seconds_by_order(str(text)) for text in texts)


def is_time_text(value: Any) -> bool:
    """Whether it is text such as 7:30, which sorts after 10:00 unless it is read as a time."""
    return bool(sample := _sample(value)) and all(":" in text and clock_time(text) for text in sample)


def _sample(value: Any) -> list[str]:
    if isinstance(value, dict) or not is_text(values := np.asarray(uncoded(value))):
        return []
    return [text for text in pd.unique(values.ravel().astype(object))[:_SAMPLED] if isinstance(text, str)]


def as_dates(state: State, *operands: Any) -> list[Any]:
    """The operands, with any text as dates. What one of them shows of the order of day and month holds for the others.

    That order is kept in the `state`, since a few new subjects may not show it.
    """
    readings = {index: _readings(it) for index, it in enumerate(operands) if is_text(np.asarray(uncoded(it)))}
    shown = (next(iter(found)) for index, found in readings.items() if len(found) == 1 and is_column(operands[index]))
    order: str = state.setdefault("date_order", next(shown, ""))
    dates = list(operands)
    # Columns first, because their range can tell which date a constant means.
    for index in sorted(readings, key=lambda index: not is_column(operands[index])):
        found = readings[index]
        first, *others = found.values()
        if any(not np.array_equal(first, other, equal_nan=True) for other in others):
            order = state["date_order"] = order if order in found else _order_in_range(operands[index], found, dates)
        read = found.get(order, first)
        dates[index] = as_column(read) if is_column(operands[index]) else read[()]
    return dates


def _readings(value: Any) -> dict[str, np.ndarray]:
    """The dates that some text means, under each order of day and month that fits all of it."""
    values = np.asarray(uncoded(value), object)
    codes, texts = pd.factorize(values.ravel())
    parsed = [_seconds_by_order(str(text), partly=not is_column(value)) for text in texts]
    for index, text in enumerate(texts):
        if not parsed[index] and (not is_column(value) or re.search(r"\d", str(text))):
            raise TermError(f"meets {text!r} where a date is needed", _WRITE_ISO)
        # A word such as 'unknown' is undefined, which does no harm where the condition also leaves it out.
        parsed[index] = parsed[index] or dict.fromkeys(DATE_ORDERS, NOT_A_DATE)
    # A year of two digits is taken to come last, if it can.
    orders = [order for order in ("dmy", "mdy") if all(order in it for it in parsed)]
    if not orders and not all("ymd" in it for it in parsed):
        raise TermError("meets some dates with the day first, and others with the month first", _WRITE_ISO)
    readings = {order: np.array([*(it[order] for it in parsed), "NaT"], "datetime64[s]") for order in orders or ["ymd"]}
    _require_century(texts, next(iter(readings.values())))
    return {order: dates[codes].reshape(values.shape) for order, dates in readings.items()}


def _require_century(texts: Iterable[object], dates: np.ndarray) -> None:
    next_year = np.datetime64(datetime.date.today()) + 366
    for text, date in zip(texts, dates, strict=False):
        if date > next_year and not re.search(r"\d{4}", str(text)):
            raise TermError(f"meets {text!r}, whose year does not tell its century", _WRITE_ISO)


def require_whole_date(value: Any) -> None:
    for text in () if is_column(value) else _sample(value):
        if _YEAR_OR_MONTH.fullmatch(text):
            raise TermError(f"has {text!r} for a day", "Use < or >= with it, or write a date as in '2011-10-02'.")


def _seconds_by_order(text: str, partly: bool = False) -> dict[str, int]:
    """Since 1970. If `partly`, a year or a month such as 2011-10 stands for its first day."""
    if partly and _YEAR_OR_MONTH.fullmatch(text):
        text = f"{text}-01-01"[:10]
    parts = _STAMP.fullmatch(text.strip()[:100])
    if parts is None or (time := clock_time(parts["time"] or "0:00")) is None:
        return {}
    return {order: day * DAY_SECONDS + time[0] for order, day in possible_days(parts["date"]).items()}


def _order_in_range(text: Any, readings: dict[str, np.ndarray], operands: list[Any]) -> str:
    """The only order that puts a constant among the dates that it is compared with."""
    if is_column(text):
        raise TermError(
            f"meets dates such as {uncoded(text).iloc[0]!r}, which could have the day or the month first",
            "Say which, as in as.Date(k, '%d/%m/%Y') or as.Date(k, '%m/%d/%Y').",
        )
    for column in (uncoded(it) for it in operands if is_column(it) and kind_of(it) == "M"):
        inside = [order for order, it in readings.items() if np.all((column.min() <= it) & (it <= column.max()))]
        if len(inside) == 1:
            return inside[0]
    choices = " or ".join(repr(str(it.ravel()[0].astype("datetime64[D]"))) for it in readings.values())
    raise TermError("has a date that could have the day or the month first", f"Write {choices}.")


def as_durations(*operands: Any) -> list[Any]:
    """The operands, with any text as durations: 7:30 is seven and a half hours, and '30 days' is what it says."""

    def seconds(text: str) -> float:
        if time := clock_time(text):
            return time[0]
        if re.fullmatch(r"[\d.]+\s*(days?|hours?|min(ute)?s?|sec(ond)?s?)", text):
            return pd.Timedelta(re.sub("(?<=min|sec)s", "", text)).total_seconds()
        raise TermError(f"meets {text!r} where a length of time is needed", "Write it as in '7:30' or '30 days'.")

    def read(value: Any) -> np.ndarray:
        return np.vectorize(seconds, [np.int64])(np.asarray(uncoded(value))).astype("timedelta64[s]")

    return [pointwise(read, it) if is_text(np.asarray(uncoded(it))) else it for it in operands]


def as_date(state: State, x: Any, format: Any = None) -> Any:
    """R's `as.Date`, which drops any time of day. Without a format it reads any order that the dates show."""
    if kind_of(x) not in "OUM":
        raise TermError("turns a number into a date", "Give a column of dates, or a date in quotes.")

    def in_format(texts: Any) -> np.ndarray:
        values = np.asarray(uncoded(texts), object)
        dates = pd.to_datetime(values.ravel(), format=format, exact=False, errors="coerce")
        if dates.hasnans:
            raise TermError(f"meets {values.ravel()[dates.isna()][0]!r}, which is not in that format", _WRITE_ISO)
        _require_century(values.ravel(), dates.to_numpy())
        return dates.to_numpy().reshape(values.shape)

    dates = as_dates(state, x)[0] if format is None or kind_of(x) == "M" else pointwise(in_format, x)
    return pointwise(lambda it: np.asarray(it, "datetime64[D]").astype("datetime64[s]"), dates)


def difference(state: State, time1: Any, time2: Any, *, units: Any = "days") -> Any:
    """R's `difftime`, as a number."""
    sides = as_dates(state, time1, time2)
    if units not in DIFFTIME_UNITS or any(kind_of(side) != "M" for side in sides):
        raise TermError(
            "needs two dates and a unit", f"Write difftime(end, start, units=), with one of {[*DIFFTIME_UNITS]}."
        )
    return pointwise(lambda end, start: (numbers(end) - numbers(start)) * (DAY_SECONDS / DIFFTIME_UNITS[units]), *sides)


def shifted(date: Any, days: Any) -> np.ndarray:
    return np.asarray(uncoded(date)) + np.rint(days * DAY_SECONDS).astype("timedelta64[s]")
