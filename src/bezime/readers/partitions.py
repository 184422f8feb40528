"""Folders that hold one table in many files, with some columns in the subfolders' names: id=11/date=2024-03-13/."""

import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bezime.readers.cells.names import ID, has_role, plain_name
from bezime.readers.files import Content, File
from bezime.readers.options import Reading

_KEY_AND_VALUE = re.compile(r"([^=]+)=(.*)(?<!\.zip)")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# The names that Spark, Dask, Arrow, DuckDB, Polars and Hive make up. They say nothing of a subject.
_MADE_UP_NAME = re.compile(r"(part[-.]\d[\w-]*|data_\d+|[0-9a-f]{32}(-\d+)?|0{7}[0-9a-f]|0\d{5}_\d+)(\..*)?", re.I)


def is_partition(folder: Path) -> bool:
    return bool(_KEY_AND_VALUE.fullmatch(folder.name))


def keys_of(folder: Path) -> dict[str, str | None]:
    """The columns and values in the names of a folder and of those above it, as far up as they run unbroken."""
    keys: list[tuple[str, str | None]] = []
    for name in reversed(folder.parts):
        if not (match := _KEY_AND_VALUE.fullmatch(name)):
            break
        key, value = (unicodedata.normalize("NFC", unquote(text)) for text in match.groups())
        keys.append((key, None if value in (_NO_VALUE, "") else value))
    return dict(reversed(keys))


def folder_of_table(path: Path) -> Path:
    """The folder of the whole table that a file is a part of."""
    return next(folder for folder in path.parents if not is_partition(folder))


def has_made_up_name(path: Path) -> bool:
    return bool(_MADE_UP_NAME.fullmatch(path.name))


def names_ids(columns: Iterable[str], reading: Reading) -> bool:
    """Whether one of the columns would be taken for the ids."""
    if given := reading.options.id_column:
        return plain_name(given) in map(plain_name, columns)
    return any(has_role(name, reading, ID) for name in columns)


class PartitionedFolder(File):
    """A partitioned folder in the guise of one file, so that its parts are read as one table."""

    def __init__(self, path: Path, parts: list[File]) -> None:
        super().__init__(path, parts[0].reading)
        self.parts = parts

    @property
    def stem(self) -> str:
        return File(self.path.resolve(), self.reading).stem

    @contextmanager
    def opened(self) -> Iterator[io.BufferedReader]:
        """A folder has no bytes of its own. Formats are shown a single zero, which is no format's signature."""
        nothing: Any = io.BytesIO(b"\0")
        with io.BufferedReader(nothing) as stream:
            yield stream

    def _regular_size(self, stream: io.BufferedReader) -> None:
        return None

    def _as_stored(self, stream: io.BufferedReader) -> Content:
        return stream.read()
