"""A date or a clock time as people write it, in a file of activity or in the subjects' table."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EPOCH = datetime.date(1970, 1, 1)
NOT_A_DATE = np.iinfo(np.int64).min
_CLOCK = re.compile(
    r"[\sT,_]*(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?=\s*[ap]))"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
    r"\s*(?P<utc>Z|UTC|GMT)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*"
    r'(?P<zone>[A-Z]{2,4}T|MSK|\b[A-Z]+(/[\w+-]+){1,2}|\[[A-Z]{2}[A-Z/][^\]]*\]|\([A-Z]{2}[A-Z/][^)]*\))?"?\s*',
    re.I,
)
_UTC_NAME = re.compile(r"[\[(]?(Etc/)?(UTC|GMT)[\])]?", re.I)


def name_number(word: str, names: Sequence[str]) -> int | None:
    """Where 'Mar', 'Sept' or 'march' stands among the names."""
    word = word.strip(" .").lower()
    return next((index for index, name in enumerate(names) if len(word) > 2 and name.startswith(word)), None)


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return NOT_A_DATE
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (datetime.date(century + int(year), int(month), int(day)) - _EPOCH).days
    except ValueError:
        return NOT_A_DATE


def day_readings(text: str) -> tuple[int, int, int]:
    """The days since 1970 that the text means under each of `DATE_ORDERS`."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|(\bat|t)[\s,]*$", "", text.lower())
    if compact := re.fullmatch(r"\s*(\d{4})(\d\d)(\d\d)\s*", text):
        text = "-".join(compact.groups())
    parts = [
        part for part in re.findall(r"[0-9]+|[a-z]+|[^\s,./_年月日-]", text) if name_number(part, WEEKDAYS) is None
    ]
    digits = [part for part in parts if re.fullmatch("[0-9]+", part)]
    months = [month + 1 for part in parts if (month := name_number(part, MONTHS)) is not None]
    if len(parts) == 3 and len(digits) == 2 and months:
        day_first, year_first = _day(digits[1], str(months[0]), digits[0]), _day(digits[0], str(months[0]), digits[1])
        if len(digits[0]) == 4:
            return (year_first,) * 3
        return day_first, day_first, year_first if len(digits[1]) < 4 and parts[1].isalpha() else day_first
    if len(parts) != 3 or len(digits) != 3:
        return (NOT_A_DATE,) * 3
    first, second, third = digits
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def possible_days(text: str) -> dict[str, int]:
    """Days since 1970, under each order that makes a date of the text."""
    return {order: day for order, day in zip(DATE_ORDERS, day_readings(text), strict=True) if day != NOT_A_DATE}


def looks_like_date(text: str) -> bool:
    return bool(possible_days(text))


def clock_time(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight and ahead of UTC, or None if the text is no clock time."""
    # A long run of spaces would take the pattern for ever to give up on.
    if not (match := _CLOCK.fullmatch(" ".join(text.split()))):
        return None
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = hour * 3600 + int(match["minute"] or 0) * 60 + round(float((match["second"] or "0").replace(",", ".")))
    offset = 0 if match["utc"] or _UTC_NAME.fullmatch(match["zone"] or "") else None
    if match["sign"]:
        offset = int(match["sign"] + "1") * (int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60)
    return (seconds, offset) if seconds <= DAY_SECONDS else None
