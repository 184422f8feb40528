"""SAS and SPSS keep dates and times as plain numbers, which only a column's display format tells from others."""

import re
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bezime.data.grid.clock import DAY_SECONDS
from bezime.readers.files import File


class TimeUnit(NamedTuple):
    formats: str
    """A pattern for the formats' names, without their widths."""
    unit_seconds: int
    origin: str | None
    """None for a time of day or a length of time."""
    zone: str | None = None


_SAS_ORIGIN = "1960-01-01"
_ISO = "(?:[BE]|IS|ND)8601"
# The first that fits holds. DTDATE and E8601DN show only the date, but of a number of seconds.
SAS_SCALES = (
    TimeUnit(f"{_ISO}D[ZX]", 1, _SAS_ORIGIN, "UTC"),
    TimeUnit(
        f"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|{_ISO}(D[TN]|LX)|NLDATM[A-Z]*|EURDFDT",
        1,
        _SAS_ORIGIN,
    ),
    TimeUnit(
        f"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|{_ISO}DA"
        "|DAY|DOWNAME|JULDAY|MONNAME|MONTH|QTRR?|WEEKDAY|WEEK[UVW]|YEAR|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
        DAY_SECONDS,
        _SAS_ORIGIN,
    ),
    TimeUnit(f"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|{_ISO}(T[MZX]|LZ)|NLTIM(E|AP)", 1, None),
)
SPSS_SCALES = (
    TimeUnit("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1, "1582-10-14"),
    TimeUnit("[DM]?TIME", 1, None),
)
# SAS's formats for the time of day also take a whole time stamp, and show only its time.
_ALSO_FOR_STAMPS = ("TOD", "TIMEAMPM")
_CALENDAR = np.array(["0001-01-01", "9999-12-31T23:59:59"], "datetime64[s]").astype(np.int64)


def apply_date_formats(
    frame: pd.DataFrame, formats: Mapping[Hashable, str | None], scales: tuple[TimeUnit, ...], file: File
) -> None:
    """Turn the numbers that have a format of dates or times into those."""
    for name, format in formats.items():
        bare = (format or "").upper().rstrip("0123456789.")
        scale = next((scale for scale in scales if re.fullmatch(scale.formats, bare)), None) if bare else None
        if scale is None or frame[name].dtype.kind != "f":
            continue
        if bare in _ALSO_FOR_STAMPS and frame[name].max() > 366 * DAY_SECONDS:
            scale = scale._replace(origin=_SAS_ORIGIN)
        if (moments := _as_moments(frame[name].to_numpy(), scale)) is None:
            file.reading.note(
                f"{name!r} has the format {bare}, but stays numbers, because some are not valid dates.", file.name
            )
        else:
            frame[name] = pd.DatetimeIndex(moments, tz=scale.zone) if scale.zone else moments


def _as_moments(numbers: np.ndarray, scale: TimeUnit) -> np.ndarray | None:
    origin = np.datetime64(scale.origin or "1970", "s").astype(np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        seconds = numbers * scale.unit_seconds + origin
    if ((seconds < _CALENDAR[0]) | (seconds > _CALENDAR[1])).any():
        return None
    return np.rint(1000 * seconds).astype("datetime64[ms]" if scale.origin else "timedelta64[ms]")
