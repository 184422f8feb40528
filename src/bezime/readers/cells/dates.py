"""A column of written dates, and the choice between day first and month first."""

from collections.abc import Sequence

import numpy as np

from bezime.data.grid.written import DATE_ORDERS, NOT_A_DATE, day_readings, looks_like_date
from bezime.errors import InputError
from bezime.readers.cells.findings import DATE_ORDER, Findings, SubjectDates
from bezime.readers.cells.table import Table, quoted
from bezime.readers.options import option


class UndecidedDatesError(InputError):
    """More than one order fits the dates. Another file of the same call may settle it."""


def parse_dates(table: Table, column: int, texts: Sequence[str], codes: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Days since 1970 for each row, whose date is `texts[codes[row]]`."""
    readings, given, findings = _by_order(texts), table.reading.options.date_order, table.findings
    allowed = {given: readings[given]} if given else readings
    if findings is not None:
        allowed = {order: days for order, days in allowed.items() if ("misfit", column, order) not in findings.facts}

    def first(chosen: np.ndarray) -> tuple[int, str]:
        row = int(chosen[codes].argmax())
        return row, quoted(texts[codes[row]].strip(" T"))

    misfits = {order: (days == NOT_A_DATE).any() for order, days in allowed.items()}
    if all(misfits.values()):
        order = max(allowed, key=lambda order: np.count_nonzero(allowed[order][codes] != NOT_A_DATE))
        row, text = first(allowed[order] == NOT_A_DATE)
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
    return dict(zip(DATE_ORDERS, np.array([day_readings(text) for text in texts]).T, strict=True))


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
