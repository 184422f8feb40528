"""What a format is. A new one subclasses one of three classes, and gets a line in `registry.FORMATS`.

- `Format`: a device's own kind of file, read into rows.
- `TableFormat`: a device's rules for a table, whichever container the table came in.
- `Container`: a kind of file that can hold any table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType

from bezime.readers.cells.table import Table
from bezime.readers.files import File
from bezime.readers.options import Reading
from bezime.readers.rows import Rows

Pieces = Callable[[], Generator[Table, None, None]]
"""A function that yields a table from the top, in pieces that are never empty. It may be called more than once."""


class BaseFormat:
    """The optional hooks, which all three kinds have."""

    synonyms: Mapping[str, str] = MappingProxyType({})
    """The format's own column names, each with the ordinary name in `cells/names.py` that it stands for.

    They hold in every table, since people keep a device's names in files of their own making. So list only names that
    can mean nothing else; `read` can rename the others.
    """

    gives_amounts: bool = False
    """Whether the format always gives each epoch's own amount. If so, the option `cumulative=True` is refused."""

    def choose_files(self, paths: list[Path], reading: Reading) -> list[Path]:
        """Choose which of a folder's files to read. For a folder that is not this format's, return them all."""
        return paths

    def pick_from_export(self, paths: list[Path], reading: Reading) -> list[Path]:
        """Pick what to read from all the files, at any depth, of an archive or of a folder with no data at its top.

        An account's export holds hundreds of files, few of them of activity. Return none for another format's.
        The paths may lie inside an archive, so look into them only through `archives.files_at`.
        """
        return []


class Format(BaseFormat, ABC):
    """A device's own kind of file."""

    streams: bool = False
    """Whether files can be too large to unpack whole, so that `claims` and `read` take them a piece at a time.

    Such formats are asked first, because another format's `claims` may unpack the whole file.
    """

    @abstractmethod
    def claims(self, file: File) -> bool:
        """Whether the file is of this format, usually told from `file.head()`."""

    @abstractmethod
    def read(self, file: File) -> Iterable[Rows]:
        """The file's rows, or an `InputError` that names the line and the remedy."""


class TableFormat(BaseFormat, ABC):
    """A device's table. `stem` is its file's name without endings, which may give an id that the table lacks."""

    takes_pieces: bool = False
    """Whether `read` can be given a large table a piece of its rows at a time. Otherwise the table is read whole.

    It can if it treats each row by itself, or goes by `table.top`. Either way `claims` may see only the first piece.
    """

    @abstractmethod
    def claims(self, table: Table, stem: str) -> bool:
        """Whether the table is this device's, usually told from `table.names`."""

    @abstractmethod
    def read(self, table: Table, stem: str) -> Iterable[Rows]:
        """The table's rows. Most devices apply their rules to the table, and then call `read_any_layout`."""


class Container(BaseFormat, ABC):
    """A kind of file that holds a table, be it of activity or of subjects."""

    @abstractmethod
    def claims(self, file: File) -> bool:
        """Whether the file is of this kind, usually told from `file.head()`."""

    @abstractmethod
    def read(self, file: File) -> Table:
        """The table's column names and cells, with no view on what they mean."""

    def pieces(self, file: File) -> Pieces | None:
        """For a table that is too large to `read` whole, a way to read it in pieces."""
        return None
