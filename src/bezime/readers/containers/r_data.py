"""R's .rds and .RData files that hold a data frame, which the library rdata parses."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bezime.data.language.dates import DIFFTIME_UNITS
from bezime.errors import InputError, listed, suggestion
from bezime.readers.cells.table import Table
from bezime.readers.containers.frame import read_frame
from bezime.readers.containers.labels import apply_labels
from bezime.readers.files import File, parsing
from bezime.readers.format import Container
from bezime.readers.options import is_zone, option


class RData(Container):
    def claims(self, file: File) -> bool:
        return re.match(rb"(RDX\d\n)?X\n\x00", file.head()) is not None

    def read(self, file: File) -> Table:
        import rdata

        constructors = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "POSIXct": _stamps,
            "haven_labelled": _Labelled,
            "data.frame": _frame,
            "Date": lambda days, _: pd.to_datetime(_floats(days), unit="D"),
            "difftime": _durations,
        }
        # It warns of each class, such as a tibble's, that it takes for the more general one behind it.
        with parsing(file.name, "R data"), warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(bytes(file.content()), extension=".rds")
            found = rdata.conversion.convert(parsed, constructors, default_encoding=file.reading.options.encoding)
        frame = _choose(found if isinstance(found, dict) else {"": found}, file)
        with parsing(file.name, "R data"):
            apply_labels(frame, frame.attrs.pop("labels"), file)
            return read_frame(frame, file.reading, file.name)


class _Labelled(NamedTuple):
    """A column that haven has read from Stata or SPSS."""

    values: Any
    attributes: Mapping[str, Any]

    @property
    def labels(self) -> dict[Any, str]:
        codes = self.attributes.get("labels")
        return {} if codes is None else {code: str(label) for label, code in codes.to_series().items()}


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Without R's row names, which are nearly always numbers."""
    import rdata

    values = {str(name): it.values if isinstance(it, _Labelled) else it for name, it in columns.items()}
    frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](values, attributes).reset_index(drop=True)
    frame.attrs["labels"] = {str(name): it.labels for name, it in columns.items() if isinstance(it, _Labelled)}
    return frame


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, np.float64), np.nan)


def _durations(values: Any, attributes: Mapping[str, Any]) -> pd.TimedeltaIndex:
    return pd.to_timedelta(_floats(values) * DIFFTIME_UNITS[attributes["units"][0]], unit="s")


def _stamps(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """Without a zone of their own, R shows them in the computer's, which the file does not tell. They stay in UTC."""
    zone = str(next(iter(attributes.get("tzone", ())), ""))
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone if is_zone(zone) else "UTC")


def _choose(objects: Mapping[str, Any], file: File) -> pd.DataFrame:
    frames = {str(name): it for name, it in objects.items() if isinstance(it, pd.DataFrame)}
    if not frames:
        raise InputError(f"{file.name} is an R data file without a data frame. Save one with saveRDS or write.csv.")
    if len(frames) == 1:
        return frames.popitem()[1]
    if (name := file.reading.options.sheet) not in frames:
        advice = f"Choose with {option('sheet', min(frames))}." if name is None else suggestion(name, frames)
        raise InputError(f"{file.name} holds the data frames {listed(map(repr, frames), 12)}. {advice}")
    return frames[str(name)]
