"""Raw acceleration, which is refused with the name of a tool that makes epochs of it."""

import re
from typing import NoReturn

import numpy as np

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError
from bezime.readers.cells import names
from bezime.readers.cells.names import columns_with_role, plain_name
from bezime.readers.cells.table import Table, plain
from bezime.readers.files import File
from bezime.readers.format import Format, TableFormat

ACTIGRAPH_TOOLS = "ActiLife (as CSV or .agd), or Python's agcounts or stepcount"
GENEACTIV_TOOLS = "GENEActiv's own software (as CSV), R's GGIR or Python's stepcount"
_ANY_DEVICE_TOOLS = "R's GGIR, or Python's stepcount or accelerometer"
_TOOLS_BY_ENDING = {
    "gt3x": ACTIGRAPH_TOOLS,
    "cwa": _ANY_DEVICE_TOOLS,
    "datx": "PALanalysis or PALbatch (as a CSV of events or epochs)",
}
_ENDING = re.compile(rf"\.({'|'.join(_TOOLS_BY_ENDING)})(\.gz|\.bz2|\.xz)?$", re.I)
_TOOLS_BY_HEAD = {
    re.compile(rb"PK\x03\x04.{26}(log\.bin|activity\.bin)", re.S): ACTIGRAPH_TOOLS,
    re.compile(rb"MD\xfc\x03"): _ANY_DEVICE_TOOLS,
    re.compile(rb"\s*Device Identity\s+Device Unique Serial Code:"): GENEACTIV_TOOLS,
}
_AXIS = re.compile(r"(?:acc|accel|acceleration|accelerometer|a|axis)?([xyz])(?:acc|accel|axis|g)?")
_NUMBER = re.compile(r"-?\d+([.,]\d+)?(e[-+]?\d+)?", re.I)
_WHOLE_SECOND = re.compile(r".*?\d:\d\d:\d\d")
_ROWS_LOOKED_AT = 20
_MOST_COLUMNS = 20


def raw_acceleration(name: str, tools: str) -> InputError:
    return InputError(
        f"{name} holds raw acceleration, which bezime does not read. Summarise it in epochs first, with {tools}."
    )


class RawFile(Format):
    """ActiGraph's .gt3x, Axivity's .cwa, GENEActiv's .bin and activPAL's .datx."""

    streams = True

    def claims(self, file: File) -> bool:
        return _tools_for(file) is not None

    def read(self, file: File) -> NoReturn:
        raise raw_acceleration(file.name, _tools_for(file) or _ANY_DEVICE_TOOLS)


class RawTable(TableFormat):
    """Three axes, with several rows a second."""

    takes_pieces = True

    def claims(self, table: Table, stem: str) -> bool:
        axes = _find_axes(table) if len(table.names) <= _MOST_COLUMNS else []
        if not axes or columns_with_role(table, names.STEPS, names.COUNTS):
            return False
        # Counts are whole and never negative. Gravity makes raw acceleration otherwise, in whatever unit.
        if all(re.fullmatch(r"\d+(\.0)?|None", cell) for axis in axes for cell in _first_cells(table, axis)):
            return False
        dates, times = columns_with_role(table, names.DATE), columns_with_role(table, names.TIME)
        if not dates and not times and 0 in axes:
            return True
        cells = _first_cells(table, next(iter(times + dates), 0))
        if all(map(_NUMBER.fullmatch, cells)):
            # Beside a date, numbers are fractions of a day.
            return not dates and _numbers_within_seconds(cells)
        has_ids = columns_with_role(table, names.ID) or table.reading.options.id_column
        seconds = {match[0] for cell in cells if (match := _WHOLE_SECOND.match(cell))}
        # Rows of several subjects may share a stamp, but do not differ in its fraction.
        return 0 < 2 * len(seconds) <= len(set(cells) if has_ids else cells)

    def read(self, table: Table, stem: str) -> NoReturn:
        raise raw_acceleration(table.name, _ANY_DEVICE_TOOLS)


def _tools_for(file: File) -> str | None:
    if ending := _ENDING.search(file.name):
        return _TOOLS_BY_ENDING[ending[1].lower()]
    head = file.head()
    return next((tools for signature, tools in _TOOLS_BY_HEAD.items() if signature.match(head)), None)


def _find_axes(table: Table) -> list[int]:
    matches = enumerate(_AXIS.fullmatch(plain_name(name)) for name in table.names)
    axes = {match[1]: index for index, match in matches if match}
    if len(axes) == 3:
        return list(axes.values())
    # Axivity's CSV has no names, so its first row, a time and the three axes, stands in their place.
    is_row = len(table.names) > 3 and _WHOLE_SECOND.match(table.names[0])
    return [1, 2, 3] if is_row and all(map(_NUMBER.fullmatch, table.names[1:4])) else []


def _first_cells(table: Table, column: int) -> list[str]:
    return [str(cell).strip() for cell in plain(table.top(column).slice(0, _ROWS_LOOKED_AT))]


def _numbers_within_seconds(cells: list[str]) -> bool:
    """Whether each of these times is under a second after the one before."""
    times = np.array([float(cell.replace(",", ".")) for cell in cells]).clip(-1e30, 1e30)
    # Unix times in nanoseconds, microseconds or milliseconds; else a spreadsheet's days; else seconds.
    second = next((10**digits for digits in (9, 6, 3) if times[0] > 10 ** (8 + digits)), 1.0)
    if 30_000 < times[0] < 80_000:
        second = 1 / DAY_SECONDS
    steps = np.diff(times)
    return bool(steps.size and ((steps > 0) & (steps < 0.6 * second)).all())
