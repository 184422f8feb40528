"""Times in UTC, moved to each person's own clock: by `time_zone`, or by a column of offsets or of zones."""

import re
from collections.abc import Sequence

import numpy as np

from bezime.errors import InputError
from bezime.readers.cells.keys import read_labels
from bezime.readers.cells.moments import Moments, offsets_in_zone
from bezime.readers.cells.names import plain_name, words_in
from bezime.readers.cells.table import COLUMNS_SEARCHED, Table, first_cell, quoted
from bezime.readers.options import is_zone, option

_ZONE_COLUMN = re.compile(
    r"(start)?(time)?(utc|gmt|tz|zone|local)?offset(fromutc|utc)?(in)?(h|hrs?|hours|mins?|minutes|s|secs?|seconds|ms|millis)?"
    r"|(tz|timezone)(name|id)?"
)
_WRITTEN_OFFSET = re.compile(r"(?:UTC|GMT)\s*([+-])(\d\d?):?(\d\d)?|([+-]?)(\d\d?):(\d\d)(?::00)?", re.I)
_FOUR_DIGITS = re.compile(r"([+-])(0\d|1[0-4])(00|30|45)")
_UNITS = {"hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 0.001}
_UNIT_WORDS = {
    **dict.fromkeys(("h", "hr", "hrs", "hours"), "hours"),
    **dict.fromkeys(("min", "mins", "minutes"), "minutes"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "seconds"),
    **dict.fromkeys(("ms", "millis"), "milliseconds"),
}
_REGION = re.compile(r"[A-Z][A-Za-z]+/[A-Z]")
_LARGEST_OFFSET = 14 * 3600
_QUARTER_HOUR = 900


def is_zone_column(name: str) -> bool:
    return bool(_ZONE_COLUMN.fullmatch(plain_name(name)))


def on_local_clock(table: Table, moments: Moments, ids: Sequence[str], subjects: np.ndarray) -> Moments:
    """Times in UTC, moved to the local clock if that is known. Any others are local already."""
    options = table.reading.options
    column = next((index for index, name in enumerate(table.names) if is_zone_column(name)), None)
    if not _in_utc(table, moments):
        if column is not None and moments.offsets is None and options.utc is None and table.utc is None:
            table.note(
                f"The times were taken as local, so {table.names[column]!r} was not added to them. "
                f"If they are in UTC, give {option('utc', True)}."
            )
        # Local times that are marked Z have no true offsets, and may repeat an hour.
        return moments._replace(offsets=None) if marked_utc(table, moments) else moments
    if moments.dated and options.time_zone is not None:
        table.reading.used.add("time_zone")
        offsets = _offsets_in_zones(moments.seconds, _zones_of(table, ids), subjects)
    elif moments.dated and (column := _column_of_zones(table) if column is None else column) is not None:
        offsets = _offsets_in_column(table, column, moments.seconds)
    else:
        needed = "the zone" if moments.dated else "dates in place of day numbers, and the zone"
        remedy = f"give {needed}, as in {option('time_zone', 'America/New_York')}"
        table.note(
            f"The times are {'in' if moments.offsets is None else 'marked as'} UTC and were taken as the local clock. "
            f"If the subjects live in another time zone, their curves are shifted: {remedy}."
        )
        return moments
    return Moments(moments.seconds + offsets, offsets=offsets)


def _column_of_zones(table: Table) -> int | None:
    """A column of any name that begins with one such as 'Asia/Tokyo'."""
    firsts = (first_cell(table.top(column)) for column in range(min(len(table.names), COLUMNS_SEARCHED)))
    return next((column for column, cell in enumerate(firsts) if _REGION.match(str(cell)) and is_zone(cell)), None)


def marked_utc(table: Table, moments: Moments) -> bool:
    """Whether every stamp of the table has a zero offset. Some would not be enough: London's are zero all winter."""
    return moments.offsets is not None and not table.anywhere("not in UTC", moments.offsets.any())


def _in_utc(table: Table, moments: Moments) -> bool:
    """Whether the times are in UTC. The option outranks the format, which outranks the stamps' own marks."""
    given = table.reading.options.utc
    table.reading.used.add("utc")
    if given and moments.offsets is not None and moments.offsets.any():
        raise InputError(
            f"{table.place(int((moments.offsets != 0).argmax()))}: the time has an offset from UTC, so it is local. "
            f"Leave out {option('utc')}."
        )
    said = table.utc if given is None else bool(given)
    return bool(said) if moments.offsets is None else said is not False and marked_utc(table, moments)


def _zones_of(table: Table, ids: Sequence[str]) -> list[str]:
    options = table.reading.options
    if isinstance(options.time_zone, str):
        return [options.time_zone] * len(ids)
    zones, known_as = [], table.reading.known_as or (lambda subject: (subject,))
    for aliases in map(known_as, ids):
        if not (known := [subject for subject in aliases if subject in options.zone_of_subject]):
            raise InputError(f"{table.name}: {option('time_zone')} has no zone for subject {aliases[0]}. Add one.")
        zones.append(options.zone_of_subject[known[0]])
    return zones


def _offsets_in_zones(seconds: np.ndarray, zones: Sequence[str | int], codes: np.ndarray) -> np.ndarray:
    """Seconds ahead of UTC, for rows in `zones[codes]`. A zone is a name, or an offset that never changes."""
    numbers: dict[str | int, int] = {}
    zone_of_row = np.array([numbers.setdefault(zone, len(numbers)) for zone in zones], np.int32)[codes]
    offsets = np.empty(len(seconds), np.int32)
    for zone, number in numbers.items():
        rows = slice(None) if len(numbers) == 1 else zone_of_row == number
        offsets[rows] = zone if isinstance(zone, int) else offsets_in_zone(seconds[rows], zone)
    return offsets


def _offsets_in_column(table: Table, column: int, seconds: np.ndarray) -> np.ndarray:
    labels, codes = read_labels(table, column)
    zones: list[str | int] = []
    for code, label in enumerate(labels):
        zone = _written_offset(label)
        zone = _counted_offset(table, column, label) if zone is None else zone
        if (zone is None and not is_zone(label)) or abs(zone or 0) > _LARGEST_OFFSET or (zone or 0) % _QUARTER_HOUR:
            raise table.fault(
                int((codes == code).argmax()),
                column,
                f"{quoted(label)} is not an offset from UTC or a time zone. Write it as in -05:00 or "
                f"America/New_York, or give {option('time_zone')}.",
            )
        zones.append(label if zone is None else zone)
    table.note(f"The times are in UTC, and were moved to the local clock by {table.names[column]!r}.")
    return _offsets_in_zones(seconds, zones, codes)


def _written_offset(label: str) -> int | None:
    """In seconds, from text such as '+01:00', '-0500' or 'UTC+1'."""
    if label.upper() in ("Z", "UTC", "GMT"):
        return 0
    if not (match := _WRITTEN_OFFSET.fullmatch(label) or _FOUR_DIGITS.fullmatch(label)):
        return None
    sign, hours, minutes = match.groups()[:3] if match[1] else match.groups()[3:]
    return int(sign + "1") * (int(hours) * 3600 + int(minutes or 0) * 60)


def _counted_offset(table: Table, column: int, label: str) -> int | None:
    """In seconds, from a number. Without a unit in the column's name, only one unit makes an offset of it."""
    if not re.fullmatch(r"[+-]?\d{1,9}([.,]\d+)?", label):
        return None
    number, name = float(label.replace(",", ".")), table.names[column]
    if not number:
        return 0
    named = next((_UNIT_WORDS[word] for word in words_in(name) if word in _UNIT_WORDS), None)
    fitting = (unit for unit, size in _UNITS.items() if 3600 <= abs(number * size) <= _LARGEST_OFFSET)
    if (unit := named or next(fitting, None)) is None:
        return None
    table.note(f"The numbers in {name!r} were read as {unit} ahead of UTC (negative in the Americas).")
    return round(number * _UNITS[unit])
