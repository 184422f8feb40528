"""Dates as people write them, and the choice between day first and month first."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from bezime.errors import InputError
from bezime.readers.cells.findings import DATE_ORDER, Findings, SubjectDates
from bezime.readers.cells.table import Table, quoted
from bezime.readers.options import DATE_ORDERS, option

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EPOCH = datetime.date(1970, 1, 1)
_NOT_A_DATE = np.iinfo(np.int64).min


class UndecidedDatesError(InputError):
    """More than one order fits the dates. Another file of the same call may settle it."""


def name_number(word: str, names: Sequence[str]) -> int | None:
    """Where 'Mar', 'Sept' or 'march' stands among the names."""
    word = word.strip(" .").lower()
    return next((index for index, name in enumerate(names) if len(word) > 2 and name.startswith(word)), None)


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return _NOT_A_DATE
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (datetime.date(century + int(year), int(month), int(day)) - _EPOCH).days
    except ValueError:
        return _NOT_A_DATE


def _readings(text: str) -> tuple[int, int, int]:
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
        return (_NOT_A_DATE,) * 3
    first, second, third = digits
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    return _day(third, second, first), _day(third, first, second), _day(first, second, third)


def possible_days(text: str) -> dict[str, int]:
    """Days since 1970, under each order that makes a date of the text."""
    return {order: day for order, day in zip(DATE_ORDERS, _readings(text), strict=True) if day != _NOT_A_DATE}


def looks_like_date(text: str) -> bool:
    return bool(possible_days(text))


def parse_dates(table: Table, column: int, texts: Sequence[str], codes: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Days since 1970 for each row, whose date is `texts[codes[row]]`."""
    readings, given, findings = _by_order(texts), table.reading.options.date_order, table.findings
    allowed = {given: readings[given]} if given else readings
    if findings is not None:
        allowed = {order: days for order, days in allowed.items() if ("misfit", column, order) not in findings.facts}

    def first(chosen: np.ndarray) -> tuple[int, str]:
        row = int(chosen[codes].argmax())
        return row, quoted(texts[codes[row]].strip(" T"))

    misfits = {order: (days == _NOT_A_DATE).any() for order, days in allowed.items()}
    if all(misfits.values()):
        order = max(allowed, key=lambda order: np.count_nonzero(allowed[order][codes] != _NOT_A_DATE))
        row, text = first(allowed[order] == _NOT_A_DATE)
        if not looks_like_date(texts[codes[row]]):
            raise table.fault(row, column, f"{text} is not a date. Write it as in 2024-03-13, or remove the row.")
        remedy = f"Change {option('date_order')}" if given else "Write it in the same order as the other dates"
        raise table.fault(row, column, f"{text} is not a date with the {DATE_ORDERS[order]}. {remedy}.")

    fitting = {
        order: days for order, days in allowed.items() if not table.anywhere(("misfit", column, order), misfits[order])
    }
    if findings is not None and len(fitting) > 1:
        dates, changes = findings.dates.setdefault(column, SubjectDates()), _changes(codes, subjects)
        if dates.neighbours is None:
            dates.add(findings.numbered(subjects[changes]), list(texts), codes[changes])
    order = next(iter(fitting))
    differing = np.any([days != fitting[order] for days in fitting.values()], axis=0)
    if differing.any():
        if findings is None:
            neighbours = _count_neighbours(fitting, codes, subjects)
        else:
            neighbours = _neighbours_in_all_pieces(findings, column, list(fitting))
        order = _choose_order(table, column, neighbours, *first(differing))
    elif len(fitting) == 1:
        table.reading.date_orders.add(order)
    return fitting[order][codes]


def _by_order(texts: Sequence[str]) -> dict[str, np.ndarray]:
    return dict(zip(DATE_ORDERS, np.array([_readings(text) for text in texts]).T, strict=True))


def _changes(codes: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """The rows whose subject or date is not that of the row before."""
    return np.flatnonzero(np.r_[True, (codes[1:] != codes[:-1]) | (subjects[1:] != subjects[:-1])])


def _count_neighbours(fitting: dict[str, np.ndarray], codes: np.ndarray, subjects: np.ndarray) -> dict[str, int]:
    """For each order that reads the dates differently, how often one of a subject's days follows another."""
    # With a month's name, day first and month first are the same reading.
    if "dmy" in fitting and "mdy" in fitting and np.array_equal(fitting["dmy"], fitting["mdy"]):
        fitting = {order: days for order, days in fitting.items() if order != "mdy"}
    changes = _changes(codes, subjects)
    owners, dates = subjects[changes].astype(np.int64) << 32, codes[changes]
    return {
        order: int(np.count_nonzero(np.diff(np.sort(owners + days[dates])) == 1)) for order, days in fitting.items()
    }


def _neighbours_in_all_pieces(findings: Findings, column: int, orders: list[str]) -> dict[str, int]:
    findings.wait_for(DATE_ORDER)
    dates = findings.dates[column]
    if dates.neighbours is None:
        readings, (subjects, codes) = _by_order(list(dates.texts)), dates.pairs()
        dates.neighbours = _count_neighbours({order: readings[order] for order in orders}, codes, subjects)
    return dates.neighbours


def _choose_order(table: Table, column: int, neighbours: dict[str, int], row: int, example: str) -> str:
    best, second = sorted(neighbours, key=neighbours.__getitem__, reverse=True)[:2]
    if (usual := table.usual_date_order) in neighbours and neighbours[best] <= 2 * neighbours[usual]:
        return usual
    elsewhere = table.reading.date_orders & set(neighbours)
    year_last = [order for order in neighbours if order != "ymd"]
    if neighbours[best] > 2 * neighbours[second]:
        order, reason = best, "only that order makes the days consecutive"
        table.reading.date_orders.add(order)
    elif len(elsewhere) == 1:
        order, reason = elsewhere.pop(), "the other files are written that way"
    elif len(year_last) == 1:
        order, reason = year_last[0], "a two-digit year usually comes last"
    else:
        raise undecided(f"{table.place(row)}, column {table.names[column]!r}", example)
    table.note(order_notice(order, reason))
    return order


def undecided(place: str, example: str) -> UndecidedDatesError:
    choices = " or ".join(f"{option('date_order', order)} for {DATE_ORDERS[order]}" for order in ("dmy", "mdy"))
    return UndecidedDatesError(
        f"{place}: {example} could have the day or the month first, and the other dates do not tell. Give {choices}."
    )


def order_notice(order: str, reason: str) -> str:
    return f"Dates were read {DATE_ORDERS[order]}, since {reason}. If that is wrong, give {option('date_order')}."
