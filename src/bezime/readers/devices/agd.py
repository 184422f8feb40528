"""ActiLife's .agd: an SQLite database with a table of settings and a table of epochs."""

import itertools
import sqlite3
from contextlib import closing

import pyarrow as pa

from bezime.errors import InputError
from bezime.readers.cells.table import Table
from bezime.readers.devices.actilife import SYNONYMS, read_stamped, subject_in_name
from bezime.readers.files import File, damage, parsing
from bezime.readers.format import Format
from bezime.readers.layouts.long import find_value_column
from bezime.readers.rows import Rows

# .NET counts ten million ticks a second from the year 1.
_SECONDS = "(dataTimestamp + 5000000) / 10000000 - 62135596800"
_STEPS_BETWEEN_CHECKS = 1000
# Checking and reading a real file takes under one of SQLite's steps for each of its bytes.
_MOST_STEPS_PER_BYTE = 20


class Agd(Format):
    synonyms = SYNONYMS
    gives_amounts = True

    def claims(self, file: File) -> bool:
        return file.head().startswith(b"SQLite format 3\0")

    def read(self, file: File) -> list[Rows]:
        name = file.name
        with parsing(name, ".agd"), closing(sqlite3.connect(":memory:")) as database:
            _load(database, file)
            settings = dict(database.execute("SELECT lower(settingName), settingValue FROM settings"))
            channels = [column[1] for column in database.execute("PRAGMA table_info(data)")]
            table = Table(name, channels, pa.table({}), lambda row: f"{name}, epoch {row + 1:,}", file.reading)
            table.cells = pa.table({str(index): pa.array([], pa.float64()) for index in range(len(channels))})
            channel = channels[find_value_column(table)]
            escaped = channel.replace('"', '""')
            rows = database.execute(f'SELECT {_SECONDS}, "{escaped}" FROM data NOT INDEXED').fetchall()
            if not rows:
                raise InputError(f"{name} has no epochs. Export it from ActiLife again.")
            seconds, values = zip(*rows, strict=True)
            table.names = ["timestamp", channel]
            table.cells = pa.table({"0": pa.array(seconds, pa.timestamp("s")), "1": pa.array(values, pa.float64())})
        if (declared := str(settings.get("epochcount"))).isdecimal() and declared not in ("0", str(len(rows))):
            table.note(
                f"The settings list {declared[:20]} epochs, and the file holds {len(rows)}. It may have been edited."
            )
        return read_stamped(table, subject_in_name(file.stem, settings.get("epochlength")))


def _load(database: sqlite3.Connection, file: File) -> None:
    """SQLite gets a copy in memory, so it cannot lock or change the file, and only so many steps to read it in."""
    content = file.content()
    if len(content) % 512:
        raise damage(file.name, ".agd", "it ends in the middle of a page")
    for ending in ("-wal", "-journal"):
        if (log := file.path.with_name(file.path.name + ending)).is_file() and log.stat().st_size:
            raise InputError(f"{file.name} has unfinished changes in {log.name}. Open and close it in ActiLife first.")
    image = bytearray(content)
    # SQLite opens nothing in memory that is marked as having a write-ahead log.
    image[18:20] = b"\1\1"
    database.deserialize(image)
    checks, most = itertools.count(), _MOST_STEPS_PER_BYTE * len(content) // _STEPS_BETWEEN_CHECKS
    database.set_progress_handler(lambda: next(checks) > most, _STEPS_BETWEEN_CHECKS)
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 2**20)
    for setting in ("query_only = ON", "trusted_schema = OFF", "cell_size_check = ON"):
        database.execute(f"PRAGMA {setting}")
    # A view or a virtual table, which has no page of its own, would run the file's code.
    stored = database.execute("SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
    if not {("data",), ("settings",)} <= set(stored):
        raise InputError(f"{file.name} is an SQLite database, but not an .agd file. Save its table as CSV or Parquet.")
    if (verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise damage(file.name, ".agd", verdict.rpartition("\n")[2])
