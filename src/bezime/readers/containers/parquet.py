"""Parquet, read a column at a time, or if it is large a piece of its rows at a time."""

from collections.abc import Generator, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from bezime.errors import InputError
from bezime.progress import progress_bar
from bezime.readers.cells.names import DATE, TIME, find_column
from bezime.readers.cells.table import BATCH_CELLS, Table, numbered_rows
from bezime.readers.cells.zones import is_zone_column
from bezime.readers.containers.header import tidy_name
from bezime.readers.files import File, damage, parsing
from bezime.readers.format import Container, Pieces
from bezime.threads import ahead

PIECE_ROWS = 2**19
PIECE_CELLS = 2**23
# Without a buffer, Arrow reads all of a row group's column at once, however large the group.
_BUFFER_BYTES = 2**16


class _ParquetTable(Table):
    """It reads columns from the file as they are asked for, until something puts them all in `cells`."""

    def __init__(self, file: File, parquet: pyarrow.parquet.ParquetFile) -> None:
        self._parquet = parquet
        self._fields = parquet.schema_arrow.names
        name, names = file.name, [tidy_name(field) for field in self._fields]
        super().__init__(name, names, pa.table({}), numbered_rows(name), file.reading)
        if file.holds_activity and self._times_are_int96():
            # pandas can write local times as INT96 too, so a column of offsets moves them only if the caller says so.
            moved_unasked = file.reading.options.time_zone is None and any(map(is_zone_column, names))
            self.utc = None if moved_unasked else True

    def _times_are_int96(self) -> bool:
        """Spark and Hive write instants in UTC as INT96, a type that has no place to say so."""
        schema = self._parquet.schema
        stamps = {column.path for column in map(schema.column, range(len(schema))) if column.physical_type == "INT96"}
        if not stamps:
            return False
        named = "time_column" if self.reading.options.time_column else None
        column = find_column(self, TIME + DATE, named)
        return column is None or self._fields[column] in stamps

    def __len__(self) -> int:
        return self.cells.num_rows if self.cells.num_columns else self._parquet.metadata.num_rows

    def column(self, index: int) -> pa.ChunkedArray:
        if self.cells.num_columns:
            return super().column(index)
        with parsing(self.name, "Parquet"):
            cells = self._parquet.read([self._fields[index]]).column(0)
            cells.validate(full=True)
        self._require_all_rows(len(cells))
        return cells

    def batches(self, indices: Sequence[int]) -> Iterator[pa.Table]:
        if self.cells.num_columns:
            return super().batches(indices)
        return self._in_batches(indices, max(1, BATCH_CELLS // len(indices)))

    def pieces(self) -> Generator[Table, None, None]:
        first = 0
        for cells in self._in_batches(range(len(self.names)), rows_in_a_piece(len(self.names))):
            if cells.num_rows:
                yield Table(
                    self.name, list(self.names), cells, numbered_rows(self.name, first), self.reading, utc=self.utc
                )
            first += cells.num_rows

    def _in_batches(self, indices: Sequence[int], size: int) -> Iterator[pa.Table]:
        fields, rows = [self._fields[index] for index in indices], 0
        with parsing(self.name, "Parquet"):
            for batch in ahead(self._parquet.iter_batches(size, columns=fields)):
                batch.validate(full=True)
                rows += batch.num_rows
                if rows > len(self):
                    break
                yield pa.Table.from_batches([batch]).select(fields)
        self._require_all_rows(rows)

    def _require_all_rows(self, rows: int) -> None:
        if rows != len(self):
            raise damage(self.name, "Parquet", f"it lists {len(self):,} rows and holds {rows:,}")


class Parquet(Container):
    def claims(self, file: File) -> bool:
        return file.head().startswith(b"PAR1")

    def read(self, file: File) -> Table:
        table, size = _open(file, pa.BufferReader(pa.py_buffer(file.content())))
        file.reading.options.require_room(size, f"{file.name}, with {len(table):,} rows,")
        return table

    def pieces(self, file: File) -> Pieces | None:
        table, size, source_size = _open_for_pieces(file)
        if len(table) <= 2 * rows_in_a_piece(len(table.names)):
            return None
        file.reading.options.require_room(size, f"{file.name}, with {len(table):,} rows,", source_size)
        return lambda: _with_progress(table)


def rows_in_a_piece(columns: int) -> int:
    return max(min(PIECE_ROWS, PIECE_CELLS // max(columns, 1)), 1)


def read_pieces(file: File) -> Iterator[Table]:
    """A file of any size, with all its columns loaded."""
    table, size, source_size = _open_for_pieces(file)
    file.reading.options.require_room(size, f"{file.name}, with {len(table):,} rows,", source_size)
    return table.pieces()


def _with_progress(table: _ParquetTable) -> Generator[Table, None, None]:
    with progress_bar(len(table), "Reading rows", shown=True) as bar:
        for piece in table.pieces():
            rows = len(piece)
            yield piece
            bar.update(rows)


def _open_for_pieces(file: File) -> tuple[_ParquetTable, int, int]:
    """As `_open`, and the file's own size."""
    # Pages of a mapped file would count as memory. A packed file has to be unpacked whole, to reach its index.
    with parsing(file.name, "Parquet"):
        on_disk = file.is_large() and not file.is_packed()
        source = pa.OSFile(file.name) if on_disk else pa.BufferReader(pa.py_buffer(file.content()))
    return *_open(file, source, buffer_size=_BUFFER_BYTES, pre_buffer=False), source.size()


def _open(file: File, source: pa.NativeFile, **options: Any) -> tuple[_ParquetTable, int]:
    """The table, and about how many bytes it unpacks to."""
    with parsing(file.name, "Parquet"):
        parquet = pyarrow.parquet.ParquetFile(source, page_checksum_verification=True, **options)
        metadata, table = parquet.metadata, _ParquetTable(file, parquet)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    if metadata.num_rows < 0:
        raise damage(file.name, "Parquet", "it lists a negative number of rows")
    if len(set(table.names)) < len(table.names):
        raise InputError(f"{file.name} has two columns of the same name. Rename one.")
    # A run of equal values takes next to no room even in an unpacked page, so the cells are counted too.
    return table, max(unpacked, 4 * metadata.num_rows * metadata.num_columns)
