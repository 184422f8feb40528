"""NHANES's PAXRAW files of 2003 to 2006: a row for each participant and minute, 75 million in all."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa

from bezime.data.grid.clock import DAY_SECONDS
from bezime.errors import InputError, counted, listed, naming
from bezime.readers.assembly.stamped import to_days
from bezime.readers.cells.keys import read_ids
from bezime.readers.cells.names import plain_name
from bezime.readers.cells.numbers import column_numbers
from bezime.readers.cells.table import Table, numbered_rows
from bezime.readers.containers import sas
from bezime.readers.files import File, damage
from bezime.readers.format import Format, TableFormat
from bezime.readers.layouts.long import find_value_column, read_values
from bezime.readers.rows import Rows, StampedRows

_DAY_MINUTES = 1440
_RANGES = {
    "seqn": (0, 10**9),
    "paxday": (1, 7),
    "paxn": (1, 366 * _DAY_MINUTES),
    "paxhour": (0, 23),
    "paxminut": (0, 59),
}
_FLAGS = {"paxstat": "data of doubtful reliability", "paxcal": "a monitor not known to be in calibration"}
_SYNONYMS = {"SEQN": "respondent id", "PAXDAY": "dow", "PAXSTEP": "steps", "PAXINTEN": "vertical axis"}
_HEAD_BYTES = 2**13


class PaxrawFile(Format):
    """The SAS transport file as it is published, zipped or not."""

    streams = True
    synonyms = _SYNONYMS
    gives_amounts = True

    def claims(self, file: File) -> bool:
        # A pipe can be read only once, so it is left to be read whole, as a table.
        if file.is_pipe():
            return False
        with closing(file.pieces(_HEAD_BYTES)) as pieces:
            head = next(pieces, b"").lower()
        is_transport = head.startswith(b"header record*******library")
        return is_transport and all(name.encode().ljust(8) in head for name in _RANGES)

    def read(self, file: File) -> list[Rows]:
        if parts := _read_chunks(_whole_subjects(file)):
            return parts
        raise InputError(f"{file.name} has no rows of data below its column names. Download it again.")


class PaxrawTable(TableFormat):
    """The same columns in any other container."""

    synonyms = _SYNONYMS
    gives_amounts = True

    def claims(self, table: Table, stem: str) -> bool:
        return _is_paxraw(table.names)

    def read(self, table: Table, stem: str) -> list[Rows]:
        return _read_chunks([table])


def _is_paxraw(names: Iterable[str]) -> bool:
    return _RANGES.keys() <= set(map(plain_name, names))


def _read_chunks(chunks: Iterable[Table]) -> list[Rows]:
    """Each chunk becomes compact days before the next is read."""
    parts: list[Rows] = []
    flagged: dict[str, dict[str, None]] = {flag: {} for flag in _FLAGS}
    size = 0
    for table in chunks:
        columns = {plain_name(name): index for index, name in enumerate(table.names)}
        rows = _read_minutes(table, columns)
        for part in to_days([rows], table.reading, 60):
            parts.append(part)
            size += part.values.nbytes
        table.reading.options.require_room(size, f"The days of {table.name}")
        for flag in flagged.keys() & columns.keys():
            subjects = np.unique(rows.subjects[column_numbers(table, columns[flag]).values > 1])
            flagged[flag].update(dict.fromkeys(rows.ids[subject] for subject in subjects))
    for flag, ids in flagged.items():
        if ids:
            table.note(
                f"{flag.upper()} marks {counted(len(ids), 'subject')} as having {_FLAGS[flag]}. "
                f"They were kept; most analyses leave them out.{naming(ids)}"
            )
    return parts


def _whole_subjects(file: File) -> Iterator[Table]:
    """Chunks that end where a subject does, so that no day comes in two halves."""

    def table(cells: pa.Table, first: int) -> Table:
        return Table(file.name, cells.column_names, cells, numbered_rows(file.name, first), file.reading)

    held, first = None, 0
    for chunk in sas.read_numbers_in_chunks(file):
        if not _is_paxraw(chunk.column_names):
            raise damage(
                file.name, "SAS transport", f"one of {listed(map(str.upper, _RANGES))} is not a column of numbers"
            )
        held = chunk if held is None else pa.concat_tables([held, chunk])
        ids = held.column(list(map(plain_name, held.column_names)).index("seqn")).to_numpy()
        changes = np.flatnonzero(ids[1:] != ids[:-1]) + 1
        if changes.size or len(ids) > _RANGES["paxn"][1]:
            cut = int(changes[-1]) if changes.size else len(ids)
            yield table(held.slice(0, cut), first)
            held, first = held.slice(cut), first + cut
    if held is not None and held.num_rows:
        yield table(held, first)


def _read_minutes(table: Table, columns: dict[str, int]) -> StampedRows:
    _, weekday, number, hour, minute = (_whole_numbers(table, columns[name], *_RANGES[name]) for name in _RANGES)
    ids, subjects = read_ids(table, columns["seqn"])
    minute += 60 * hour
    # PAXN counts minutes from the first midnight. The nearest whole day allows for a clock that was changed.
    days, slip = np.divmod(number - 1 - minute + _DAY_MINUTES // 2, _DAY_MINUTES)
    same_day = (days[1:] == days[:-1]) & (subjects[1:] == subjects[:-1])
    if (slip != _DAY_MINUTES // 2).any() or (same_day & (weekday[1:] != weekday[:-1])).any():
        table.note(
            "In some rows PAXN disagrees with PAXDAY, PAXHOUR or PAXMINUT. The time of day was taken from the last two."
        )
    if "paxstep" not in columns and table.reading.options.value is None:
        table.note("There are no steps (PAXSTEP), as in all of 2003-04, so the counts were read.")
    values, measure = read_values(table, find_value_column(table, tuple(columns[name] for name in _RANGES)), "")
    return StampedRows(
        name=table.name,
        place=table.place,
        ids=ids,
        subjects=subjects,
        values=values,
        measure=measure,
        dated=False,
        weekdays=((weekday - 2) % 7).astype(np.int8),
        seconds=(days + 1).astype(np.int64) * DAY_SECONDS + 60 * minute,
    )


def _whole_numbers(table: Table, column: int, least: int, most: int) -> np.ndarray:
    numbers = column_numbers(table, column).floats()
    # A file converted with pandas has 5.4e-79 for each zero.
    whole = np.rint(numbers)
    if not (fits := (whole >= least) & (whole <= most) & (np.abs(numbers - whole) < 1e-70)).all():
        row = int(fits.argmin())
        raise table.fault(
            row, column, f"{numbers[row]:g} is not a whole number from {least} to {most:,}. Download the file again."
        )
    return whole.astype(np.int32)
